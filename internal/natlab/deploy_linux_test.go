package natlab

import (
	"bufio"
	"errors"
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
	buildah, binary := buildahIn(t), release(t)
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

// TestSecretsStayOutOfCommitsImagesAndUploads puts files where the README's commands would, beside each ignore file.
func TestSecretsStayOutOfCommitsImagesAndUploads(t *testing.T) {
	checkout := t.TempDir()
	for _, name := range []string{
		"authority.key", "second.invite", "backup.jsonl", "deploy/next.key", "data/store/000002.log",
		"one/identity.key.replaced", "store/store.go",
	} {
		file := filepath.Join(checkout, name)
		noError(t, errors.Join(os.MkdirAll(filepath.Dir(file), 0o700), os.WriteFile(file, nil, 0o600)))
	}
	root, err := filepath.Abs("../..")
	noError(t, err)
	wantOnlySource := func(ignoreFile, taken string) {
		if taken != "store/store.go" {
			t.Errorf("%s lets through:\n%s", ignoreFile, taken)
		}
	}
	git := []string{testenv.Tool(t, "git"), "--git-dir", t.TempDir(), "--work-tree", checkout}
	output(t, checkout, nil, append(git, "init", "--quiet")...)
	for _, name := range []string{".gitignore", ".testgroundignore"} { // they have one syntax
		wantOnlySource(name, output(t, checkout, nil, append(git, "ls-files", "--others", "--exclude-from", filepath.Join(root, name))...))
	}

	buildah, recipe := buildahIn(t), filepath.Join(t.TempDir(), "Dockerfile")
	noError(t, os.WriteFile(recipe, []byte("FROM scratch\nCOPY . .\n"), 0o600))
	image := t.TempDir()
	output(t, checkout, nil, append(buildah, "build", "--pull-never", "--isolation", "chroot", "-f", recipe,
		"--ignorefile", filepath.Join(root, ".dockerignore"), "--output", image, ".")...)
	wantOnlySource(".dockerignore", output(t, image, nil, "find", ".", "-type", "f", "-printf", "%P\n"))
}

// buildahIn returns the command line of a buildah with storage of its own.
func buildahIn(t *testing.T) []string {
	testenv.SkipUnlessLong(t)
	if os.Geteuid() != 0 {
		testenv.Lacking(t, "building and running an image needs root")
	}
	storage := t.TempDir()
	return []string{testenv.Tool(t, "buildah"), "--root", storage + "/root", "--runroot", storage + "/run", "--storage-driver", "vfs"}
}
