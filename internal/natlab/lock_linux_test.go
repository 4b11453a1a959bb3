package natlab

import (
	"context"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/trans-net/transnet/internal/wait"
)

// BenchmarkLockThroughFaults has twenty contenders go through b.N faults, and reports how many turns they had.
func BenchmarkLockThroughFaults(b *testing.B) {
	requireLab(b)
	b.ReportMetric(float64(lockThroughFaults(b, newInternet(b), release(b), 20, b.N)), "turns")
}

func contendedLock(t *testing.T, internet *machine, binary string) {
	lockThroughFaults(t, internet, binary, 5, 2)
}

// lockThroughFaults runs `lock` again and again through five nodes. In turn it cuts the holder's node off, and kills that.
// Every command notes its token for as long as it runs, so a token that falls would also show two holders at once.
func lockThroughFaults(t testing.TB, internet *machine, binary string, contenders, faults int) (turns int) {
	var nodes []*process
	var dirs []string
	for i := range 5 {
		var flags []string
		if dirs = append(dirs, t.TempDir()); i > 0 {
			flags = nodes[0].via(nodes[0].ip)
		}
		nodes = append(nodes, internet.public(70+i).runIn(dirs[i], binary, flags...))
	}
	within(t, time.Minute, "one ring", func() error { return oneRing(nodes...) })

	// A command that finds the file "stay" takes it, and runs until it is stopped.
	dir := t.TempDir()
	const script = `cd "$0"; note() { echo "$TRANSNET_LOCK_VERSION $1" >> tokens; }; note $1
		if mv stay "held by $1" 2>/dev/null; then trap '' TERM; while note $1; do sleep 0.1; done; fi; sleep 0.2; note $1`
	ctx, stop := context.WithCancel(t.Context())
	var running sync.WaitGroup
	for i := range contenders {
		p, index := nodes[i%len(nodes)], fmt.Sprint(i%len(nodes))
		running.Go(func() {
			for wait.For(ctx, 500*time.Millisecond+rand.N(time.Second)) == nil {
				_, _ = p.transnet(nil, "lock", "job", "--ttl", "6s", "--timeout", "10s", "--", "sh", "-c", script, dir, index)
			}
		})
	}
	defer func() {
		stop()
		for _, p := range nodes {
			p.kill()
		}
		running.Wait()
	}()
	tokens := func() (all []string) {
		text, _ := os.ReadFile(filepath.Join(dir, "tokens"))
		for line := range strings.Lines(string(text)) {
			all = append(all, line[:min(32, len(line))])
		}
		return slices.Compact(all)
	}
	awaitTurns := func(more int) {
		want := len(tokens()) + more
		within(t, 2*time.Minute, "the lock changes hands", func() error {
			if got := len(tokens()); got < want {
				return fmt.Errorf("there have been %d turns of %d", got, want)
			}
			return nil
		})
	}
	for fault := range faults {
		noError(t, os.WriteFile(filepath.Join(dir, "stay"), nil, 0o600))
		holder := -1
		within(t, 2*time.Minute, "a holder stays", func() error {
			for holder = range nodes {
				if os.Remove(filepath.Join(dir, fmt.Sprint("held by ", holder))) == nil {
					return nil
				}
			}
			return os.ErrNotExist
		})
		if fault%2 == 0 {
			split(nodes, nodes[holder:holder+1])
			awaitTurns(3)
			split(nodes, nil)
		} else {
			nodes[holder].kill()
			awaitTurns(3)
			nodes[holder] = nodes[holder].runAsGiven(dirs[holder], binary)
		}
		within(t, 2*time.Minute, "one ring", func() error { return oneRing(nodes...) })
	}
	all := tokens()
	if !slices.IsSorted(all) {
		t.Errorf("the tokens are %q", all)
	}
	return len(all)
}
