package natlab

import (
	"bufio"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/trans-net/transnet/internal/testenv"
)

func TestSystemdAcceptsTheUnit(t *testing.T) {
	analyze := testenv.Tool(t, "systemd-analyze")
	unit, err := os.ReadFile("../../deploy/transnet.service")
	noError(t, err)
	// The check wants the program to exist.
	path := filepath.Join(t.TempDir(), "transnet.service")
	noError(t, os.WriteFile(path, []byte(strings.ReplaceAll(string(unit), "/usr/local/bin/transnet", analyze)), 0o644))
	if complaints := output(t, ".", nil, analyze, "verify", path); strings.Contains(complaints, "transnet.service") {
		t.Error(complaints)
	}
}

func TestANodeInTheImageTakesAnImport(t *testing.T) {
	testenv.SkipUnlessLong(t)
	if os.Geteuid() != 0 {
		testenv.Lacking(t, "running an image needs root")
	}
	storage, binary := t.TempDir(), release(t)
	buildah := []string{
		testenv.Tool(t, "buildah"), "--root", storage + "/root", "--runroot", storage + "/run", "--storage-driver", "vfs",
	}
	run := func(args ...string) string { return output(t, filepath.Dir(binary), nil, append(buildah, args...)...) }
	dockerfile, err := filepath.Abs("../../deploy/Dockerfile")
	noError(t, err)
	run("build", "--pull-never", "--isolation", "chroot", "-f", dockerfile, "-t", "transnet",
		"--build-arg", "ORIGIN=release", "--build-arg", "BINARY="+filepath.Base(binary), ".")
	run("from", "--pull-never", "--name", "node", "transnet")

	node := exec.Command(buildah[0], append(buildah[1:], "run", "--isolation", "chroot", "node", "--",
		"/transnet", "run", "--listen", "/ip4/127.0.0.1/tcp/0", "--api", "127.0.0.1:0")...)
	node.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}
	printed, err := node.StdoutPipe()
	noError(t, err)
	node.Stderr = node.Stdout
	noError(t, node.Start())
	t.Cleanup(func() {
		_ = syscall.Kill(-node.Process.Pid, syscall.SIGTERM)
		_ = node.Wait()
	})
	var api string
	for lines := bufio.NewScanner(printed); api == ""; {
		if !lines.Scan() {
			t.Fatal("the node ended before it named its API")
		}
		t.Log(lines.Text())
		api = regexp.MustCompile(`http://127\.0\.0\.1:\d+`).FindString(lines.Text())
	}

	response, err := http.Post(api+"/v1/import?key=id", "text/csv", strings.NewReader("id,name\n1,one\n2,two\n"))
	noError(t, err)
	defer response.Body.Close()
	if answer, _ := io.ReadAll(response.Body); !strings.Contains(string(answer), `"records":2`) {
		t.Errorf("the import gave %s: %s", response.Status, answer)
	}
}
