//go:build unix

package main

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"
	"unicode/utf8"

	"github.com/trans-net/transnet/cmd/transnet/internal/api"
	"github.com/trans-net/transnet/internal/testenv"
	"github.com/trans-net/transnet/node"
)

// logged waits until a node's JSON log has a message, and requires it to be there once.
func (p *process) logged(message string) (member string) {
	p.t.Helper()
	count := 0
	eventually(p.t, "the log says "+message, func(context.Context) error {
		for line := range strings.Lines(p.log()) {
			var entry struct{ Level, TS, Logger, Msg, Member string }
			if json.Unmarshal([]byte(line), &entry) == nil && strings.HasPrefix(entry.Msg, message) && entry.TS != "" {
				count, member = count+1, entry.Member
			}
		}
		if count == 0 {
			return errors.New("it does not")
		}
		return nil
	})
	if count != 1 {
		p.t.Errorf("the log says %q %d times", message, count)
	}
	return member
}

func TestTroublesLeaveOneLineEachAndAcceptLossIsALastResort(t *testing.T) {
	testenv.SkipUnlessLong(t)
	t.Setenv("GOLOG_LOG_FMT", "json")
	c := newCluster(t, 3, "--max-storage", "1MB")
	first, second, third := c.nodes[0], c.nodes[1], c.nodes[2]
	first.run("put", "k", "v")

	c.kill(third)
	if member := first.logged("a member is missing"); member != third.id {
		t.Errorf("the log misses %q", member)
	}
	if said := first.try("doctor").stdout; !strings.Contains(said, third.id) || strings.Contains(said, "accept-loss") {
		t.Errorf("while all keys are served, doctor says:\n%s", said)
	}
	c.launch(third.dir)
	first.logged("a member is back")
	c.settle()

	second.signal(syscall.SIGSTOP)
	c.nodes[2].signal(syscall.SIGSTOP)
	first.logged("some keys have no majority")
	if said := first.try("doctor").stdout; !strings.Contains(said, "accept-loss") {
		t.Errorf("without a majority, doctor says:\n%s", said)
	}
	second.signal(syscall.SIGCONT)
	c.nodes[2].signal(syscall.SIGCONT)
	first.logged("all keys have a majority again")
	c.settle()

	for i := range 100 {
		record := node.Record{Key: fmt.Append(nil, i), Value: make([]byte, 20_000)}
		if _, err := first.client.Put(t.Context(), "default", record, api.WriteOptions{}); errors.Is(err, node.ErrFull) {
			break
		}
	}
	first.logged("the node is full")
}

func TestNodeTellsSystemd(t *testing.T) {
	dir := t.TempDir()
	systemd, err := net.ListenPacket("unixgram", filepath.Join(dir, "notify"))
	if err != nil {
		t.Fatal(err)
	}
	defer systemd.Close()
	t.Setenv("NOTIFY_SOCKET", systemd.LocalAddr().String())
	p := start(t, thisBuild, dir, "run", "--data-dir", filepath.Join(dir, "data"))
	_ = systemd.SetReadDeadline(time.Now().Add(time.Minute))
	message := make([]byte, 64)
	if n, _, err := systemd.ReadFrom(message); string(message[:n]) != "READY=1" {
		t.Fatalf("systemd got %q, %v", message[:n], err)
	}
	p.awaitAPI()
	p.expect(0, "founder", "status")
}

func TestNodeOutlastsAnUnreadLogAndAHangUp(t *testing.T) {
	founder := newCluster(t, 1).nodes[0]
	founder.signal(syscall.SIGHUP)
	eventually(t, "the log tells of the signal", func(context.Context) error {
		if !strings.Contains(founder.log(), "SIGHUP") {
			return errors.New("it does not")
		}
		return nil
	})

	unread, stderr, err := os.Pipe()
	if err != nil {
		t.Fatal(err)
	}
	defer unread.Close()
	defer stderr.Close()
	_ = stderr.SetWriteDeadline(time.Now().Add(50 * time.Millisecond))
	if _, err := stderr.Write(make([]byte, 2<<20)); !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Fatal("the pipe is not full:", err)
	}
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	joiner := command(ctx, thisBuild, "run", "--data-dir", t.TempDir(), "--bootstrap", founder.addr, "--log-level", "debug")
	joiner.Stderr = stderr
	stdout, err := joiner.StdoutPipe()
	if err := errors.Join(err, joiner.Start()); err != nil {
		t.Fatal(err)
	}
	for lines := bufio.NewScanner(stdout); lines.Scan() && !strings.HasPrefix(lines.Text(), "ready"); {
		t.Log(lines.Text())
	}
	if err := errors.Join(joiner.Process.Signal(syscall.SIGTERM), joiner.Wait()); err != nil {
		t.Error("the joiner did not start and stop cleanly:", err)
	}
}

func (p *process) request(method, path, body string) string {
	p.t.Helper()
	req, err := http.NewRequestWithContext(p.t.Context(), method, "http://"+p.api+path, strings.NewReader(body))
	if err != nil {
		p.t.Fatal(err)
	}
	req.Close = true
	resp, err := http.DefaultClient.Do(req)
	if err != nil {
		p.t.Fatal(err)
	}
	defer resp.Body.Close()
	answer, _ := io.ReadAll(resp.Body)
	return string(answer)
}

func TestImportOverHTTPNeedsNoTemporaryFolder(t *testing.T) {
	t.Setenv("TMPDIR", filepath.Join(t.TempDir(), "absent"))
	p := newCluster(t, 1).nodes[0]
	if answer := p.request(http.MethodPost, "/v1/import?key=id", "id,name\n1,a\n2,b\n"); !strings.Contains(answer, `"records":2`) {
		t.Error(answer)
	}
}

func TestAlertRulesAreValidAndNameSeriesThatANewNodeHas(t *testing.T) {
	const file = "../../deploy/alerts.yml"
	rules, err := os.ReadFile(file)
	if err != nil {
		t.Fatal(err)
	}
	scraped := newCluster(t, 1).nodes[0].request(http.MethodGet, "/metrics", "")
	wanted := append(regexp.MustCompile(`transnet_\w+`).FindAllString(string(rules), -1),
		`transnet_operation_seconds_count{operation="put",outcome="failed"} 0`, `transnet_build_info{version="`+buildVersion())
	for _, series := range wanted {
		if !strings.Contains(scraped, "\n"+series) {
			t.Errorf("there is no series %s", series)
		}
	}
	if said, err := exec.CommandContext(t.Context(), testenv.Tool(t, "promtool"), "check", "rules", "--lint-fatal", file).CombinedOutput(); err != nil {
		t.Errorf("%v: %s", err, said)
	}
}

func TestRingFitsAHundredColumns(t *testing.T) {
	long := strings.Repeat("é", 128)
	widest := api.Member{Peer: api.Peer{Name: long}, Version: long}
	widest.Records, widest.Bytes, widest.Capacity, widest.Zone, widest.Fault = 999_999_999_999, 1023<<40, 1023<<40, long, long
	var table strings.Builder
	align(&table, [][]string{ringHeading, memberRow(widest)})
	for line := range strings.Lines(table.String()) {
		if utf8.RuneCountInString(line) > 100 {
			t.Errorf("this is too wide:\n%s", line)
		}
	}
}

func TestConfigFileGivesTheFlagsThatAreNotSet(t *testing.T) {
	dir := t.TempDir()
	file := filepath.Join(dir, "transnet.toml")
	configure := func(text string) {
		if err := os.WriteFile(file, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	configure(fmt.Sprintf("\ufeffdata-dir = %q\r\nopen = true\r\nzone = 'file'\r\nsymbols = 9\r\napi-origin = ['https://a.example', 'https://b.example']\r\n", dir+"/data"))
	p := start(t, thisBuild, dir, "run", "--config", file, "--zone", "flag")
	p.awaitAPI()
	p.expect(0, "9 symbols, hybrid routing, open to any peer", "status")
	p.expect(0, `"zone":"flag"`, "status", "--json")

	for text, want := range map[string]string{
		"swarm_key = 'k'":      `"swarm_key" is not a flag of`,
		"zone = ['a', 'b']":    `"zone" takes one value`,
		"repair-after = 'ten'": `"repair-after" cannot be "ten"`,
		"[run]\nopen = true":   "a value must be text",
		"zone = frankfurt":     "line 1",
	} {
		configure(text)
		p.expect(exitUsage, want, "run", "--config", file, "--data-dir", dir+"/other")
	}
}

func TestShellsCompleteCommandsAndFlagsAndRunNone(t *testing.T) {
	// Each script prints what its shell would offer at the end of the line in $1.
	for shell, script := range map[string]string{
		"bash": `source <(transnet completion bash); COMP_WORDS=(transnet $1); COMP_CWORD=$((${#COMP_WORDS[@]} - 1))
			_transnet; echo "${COMPREPLY[@]}"`,
		"zsh": `autoload -Uz compinit; compinit -u; source <(transnet completion zsh)
			words=(transnet $=1); COMP_WORDS=($words); COMP_CWORD=$(($#words - 1))
			all=($(compgen -F _transnet -- $words[-1])); echo ${(M)all:#$words[-1]*}`,
		"fish": `transnet completion fish | source; echo (complete -C "transnet $argv[1]" | cut -f 1)`,
	} {
		t.Run(shell, func(t *testing.T) {
			t.Setenv("HOME", t.TempDir()) // where zsh and fish keep their caches
			for line, want := range map[string]string{
				"ri":                    "ring",
				"collection cr":         "create",
				"run --data":            "--data-dir",
				"--api x put k v --if-": "--if-absent --if-version",
				"swarm-key --api nope":  "",
			} {
				args := []string{"-c", script, shell, line}
				if shell == "fish" {
					args = []string{"-c", script, "--", line} // fish has no $0
				}
				got, err := exec.CommandContext(t.Context(), testenv.Tool(t, shell), args...).CombinedOutput()
				if strings.TrimSpace(string(got)) != want || err != nil {
					t.Errorf("%q is completed with %q, %v", line, got, err)
				}
			}
		})
	}
}

func TestManyBadRowsAreCountedAndErrorsNameMembers(t *testing.T) {
	authority := save(t, "authority-key")
	c := newCluster(t, 1, "--found", "--max-storage", "1MB", "--invite", save(t, "invite", "first", "--authority", authority))
	file := filepath.Join(t.TempDir(), "rows.csv")
	if err := os.WriteFile(file, []byte("id,name\n1,good\n"+strings.Repeat(",no key\n", shownBadRows+5)), 0o600); err != nil {
		t.Fatal(err)
	}
	said := c.nodes[0].expect(0, "skipped 5 more bad rows", "import", file, "--key", "id", "--skip-bad-rows").stderr
	if named := strings.Count(said, "skipped line"); named != shownBadRows {
		t.Errorf("%d rows are named:\n%s", named, said)
	}

	_, err := c.nodes[0].client.Put(t.Context(), "default", node.Record{Key: []byte("k"), Value: make([]byte, node.MaxValueSize)}, api.WriteOptions{})
	if want := c.nodes[0].id + ` ("first")`; err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("a put that does not fit gave %v, which lacks %s", err, want)
	}
}
