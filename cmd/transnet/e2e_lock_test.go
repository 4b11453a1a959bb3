//go:build unix

package main

import (
	"context"
	"errors"
	"syscall"
	"testing"
)

func TestLockStopsItsCommandAndPassesSignalsOn(t *testing.T) {
	t.Parallel()
	p := newCluster(t, 1).nodes[0]
	// The output ends only once the process that the shell has started has gone too.
	hold := func(name, script string) *watcher {
		w := p.follow(t, "lock", name, "--ttl", "6s", "--", "sh", "-c", script+`; sleep 1000 & echo $TRANSNET_LOCK_VERSION; wait`)
		w.want("[0-9a-f]{32}")
		return w
	}
	wantEnd := func(w *watcher, status int, text string) {
		t.Helper()
		if w.lines.Scan() {
			t.Errorf("the command goes on with %q", w.lines.Text())
		}
		w.wantExit(status, text)
	}

	first := hold("job", `trap 'exit 7' TERM`)
	p.expect(exitUnmet, "is held", "lock", "job", "--no-wait", "--", "true")
	eventually(t, "a wait ends with the lock held", func(context.Context) error { // a slow node may not have said so yet
		if got := p.try("lock", "job", "--timeout", "500ms", "--", "true"); got.status != exitUnmet {
			return errors.New(got.stderr)
		}
		return nil
	})
	next := p.follow(t, "lock", "job", "--", "sh", "-c", "echo next; kill -USR1 $$")
	_ = first.cmd.Process.Signal(syscall.SIGTERM)
	wantEnd(first, 7, "")
	next.want("next")
	wantEnd(next, 128+int(syscall.SIGUSR1), "")

	killed, deleted, cutOff := hold("killed", ":"), hold("deleted", ":"), hold("cut off", `trap '' TERM`)
	_ = killed.cmd.Process.Kill()
	wantEnd(killed, -1, "")
	p.run("del", "deleted")
	wantEnd(deleted, exitFailure, "the lock is lost")
	p.signal(syscall.SIGKILL)
	wantEnd(cutOff, exitFailure, "could not be renewed in time")
}
