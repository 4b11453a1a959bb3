//go:build unix

package main

import (
	"cmp"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
)

const (
	lastNight    = "last night's backup\n"
	streamStart  = `{"transnet_export":1}` + "\n" + `{"key":"a","value":"1"}` + "\n"
	streamEnd    = `{"complete":true,"count":1,"transnet_export":1}` + "\n"
	streamOfPart = streamStart + `{"complete":false,"count":1}` + "\n"
)

// shellLine prepares a shell line in a folder that holds an earlier backup, with a node that answers as told.
func shellLine(t *testing.T, line string, node http.HandlerFunc) *exec.Cmd {
	server := httptest.NewServer(node)
	t.Cleanup(server.Close)
	if node == nil {
		server.Close()
	}
	cmd := command(t.Context(), "sh", "-c", "umask 022; "+line)
	cmd.Dir, cmd.Env = t.TempDir(), append(cmd.Environ(), "TRANSNET_API="+server.URL)
	if err := os.WriteFile(filepath.Join(cmd.Dir, "backup"), []byte(lastNight), 0o644); err != nil {
		t.Fatal(err)
	}
	return cmd
}

func answering(stream string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, stream) }
}

func wantOnlyLastNight(t *testing.T, cmd *exec.Cmd) {
	t.Helper()
	files, _ := os.ReadDir(cmd.Dir)
	if text, err := os.ReadFile(filepath.Join(cmd.Dir, "backup")); string(text) != lastNight || len(files) != 1 {
		t.Errorf("%q left the files %v, and the backup %.60q (%v)", cmd.Args, files, text, err)
	}
}

func TestAFailedExportLeavesTheEarlierBackup(t *testing.T) {
	t.Parallel()
	large := streamStart + strings.Repeat(`{"key":"b","value":"2"}`+"\n", 1000) + streamEnd
	for _, c := range []struct {
		line   string
		node   http.HandlerFunc
		status int
		want   string
	}{
		{"transnet export --all backup", nil, exitFailure, "no node"},
		{"transnet export backup", answering(streamStart), exitFailure, "no whole answer"},
		{"transnet export backup --partial", answering(streamOfPart), exitFailure, "give it a new name"},
		{"ulimit -f 1; transnet export backup", answering(large), exitFailure, "file too large"},
		{"transnet export .", answering(large), exitUsage, "is a folder"},
		{"transnet export new/", answering(large), exitUsage, "is a folder"},
		{"transnet export new/backup", answering(large), exitUsage, "in the folder new"},
		{"transnet export ''", answering(large), exitUsage, "empty"},
	} {
		cmd := shellLine(t, c.line, c.node)
		if out, _ := cmd.CombinedOutput(); cmd.ProcessState.ExitCode() != c.status || !strings.Contains(string(out), c.want) {
			t.Errorf("%s gave %v and %q, want %d and %s", c.line, cmd.ProcessState, out, c.status, c.want)
		}
		wantOnlyLastNight(t, cmd)
	}
}

func TestALesserExportReplacesNoBackup(t *testing.T) {
	t.Parallel()
	const ofAll = `{"collections":1}` + "\n" + `{"collection":"c","schema":{}}` + "\n" + `{"key":"a","value":"1"}` + "\n" + `{"complete":true,"count":1}` + "\n"
	const ofNothing = `{"collections":0}` + "\n" + `{"complete":true,"count":0}` + "\n"
	for _, c := range []struct{ earlier, flags, next, refusal string }{
		{ofAll, "--all", ofNothing, "has no records"},
		{ofAll, "", streamStart + streamEnd, "without --all"},
		{ofAll, "--all", ofAll, ""},
		{ofNothing, "--all", ofNothing, ""},
		{streamStart + streamEnd, "--all", ofAll, ""},
	} {
		for name, pack := range map[string]string{"old": "cat", "old.gz": "gzip"} {
			line := fmt.Sprintf("%s >%s; cp %[2]s copy; transnet export %s %[2]s || cmp copy %[2]s", pack, name, c.flags)
			cmd := shellLine(t, line, answering(c.next))
			cmd.Stdin = strings.NewReader(c.earlier)
			out, err := cmd.CombinedOutput()
			if err != nil || !strings.Contains(string(out), cmp.Or(c.refusal, "exported")) {
				t.Errorf("%s, with %q over %q, gave %q, %v", line, c.next, c.earlier, out, err)
			}
		}
	}
}

func TestASignalledExportLeavesTheEarlierBackup(t *testing.T) {
	t.Parallel()
	asked := make(chan struct{}, 1)
	cmd := shellLine(t, "exec transnet export backup", func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/v1/export" {
			fmt.Fprint(w, streamStart)
			asked <- struct{}{}
			<-r.Context().Done()
		}
	})
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	<-asked
	if err := cmd.Process.Signal(syscall.SIGTERM); err != nil {
		t.Fatal(err)
	}
	if err := cmd.Wait(); cmd.ProcessState.ExitCode() != exitFailure {
		t.Errorf("the command ended with %v", err)
	}
	wantOnlyLastNight(t, cmd)
}

func TestACommandThatWaitsForInputStopsOnASignal(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		args   string
		status int
		want   string
	}{
		{"import pipe --key id", exitFailure, "signal received\nNothing was written"},
		{"run --data-dir data --invite pipe", exitFailure, "signal received"},
		{"box --polygon pipe", exitUsage, "signal received"},
	} {
		cmd := shellLine(t, "exec transnet "+c.args, nil)
		pipe := filepath.Join(cmd.Dir, "pipe")
		var stderr strings.Builder
		cmd.Stderr = &stderr
		if err := cmp.Or(syscall.Mkfifo(pipe, 0o600), cmd.Start()); err != nil {
			t.Fatal(err)
		}
		input, err := os.OpenFile(pipe, os.O_WRONLY, 0) // returns once the command has opened its end
		if err != nil {
			t.Fatal(err)
		}
		defer input.Close()
		if err := cmd.Process.Signal(syscall.SIGTERM); err != nil {
			t.Fatal(err)
		}
		if err := cmd.Wait(); cmd.ProcessState.ExitCode() != c.status || !strings.Contains(stderr.String(), c.want) {
			t.Errorf("%s ended with %v: %s", c.args, err, &stderr)
		}
	}
}

func TestAnExportIsPrivateWhereverItGoes(t *testing.T) {
	t.Parallel()
	for line, c := range map[string]struct{ file, before string }{
		"transnet export backup": {file: "backup"},
		"transnet export > new":  {file: "new"},
		"ln -s backup link && transnet export link && test -L link":       {file: "backup"},
		"mkdir d && ln -s ../new d/link && transnet export d/link":        {file: "new"},
		"transnet export /dev/stdout >> backup":                           {file: "backup", before: lastNight},
		"transnet export x.gz && umask 077 && gunzip < x.gz > new":        {file: "new"},
		"mkfifo p; umask 077; cat p > new & transnet export p && wait $!": {file: "new"},
	} {
		cmd := shellLine(t, line, answering(streamStart+streamEnd))
		out, err := cmd.CombinedOutput()
		text, errRead := os.ReadFile(filepath.Join(cmd.Dir, c.file))
		info, errStat := os.Stat(filepath.Join(cmd.Dir, c.file))
		if err := cmp.Or(err, errRead, errStat); err != nil {
			t.Errorf("%s gave %v: %s", line, err, out)
		} else if string(text) != c.before+streamStart+streamEnd || info.Mode().Perm() != 0o600 {
			t.Errorf("%s wrote %q with mode %v", line, text, info.Mode())
		}
	}
}
