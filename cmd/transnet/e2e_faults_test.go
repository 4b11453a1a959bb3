//go:build unix

package main

import (
	"context"
	"fmt"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/trans-net/transnet/cmd/transnet/internal/api"
	"github.com/trans-net/transnet/cmd/transnet/internal/jsonform"
	"github.com/trans-net/transnet/internal/testenv"
	"github.com/trans-net/transnet/node"
)

func TestPutTellsTheTruthOnSmallRings(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 1)
	for size := 1; size <= node.Copies; size++ {
		writer := c.nodes[size-1]
		writer.expect(0, "stored, "+counted(size, "copy", "copies"), "put", fmt.Sprint("key", size), "value", "--min-copies", number(size))
		if size < node.Copies {
			writer.expect(exitFailure, "too few copies", "put", "refused", "value", "--min-copies", number(size+1))
			writer.expect(exitNotFound, "not found", "get", "refused")
		}
		for _, p := range c.nodes {
			if held := p.records(); held != int64(size) {
				t.Errorf("in a ring of %d, a node holds %d of the %d records", size, held, size)
			}
		}
		if size < node.Copies {
			c.grow(1)
		}
	}

	// A node that is alone by misfortune has no majority, and serves only stale reads.
	last := c.nodes[0]
	c.kill(c.nodes[2])
	c.kill(c.nodes[1])
	eventually(t, "the survivor knows that it is alone", func(ctx context.Context) error {
		if s, err := last.client.Status(ctx); err != nil || s.Successor != last.id {
			return fmt.Errorf("its successor is %s (%w)", s.Successor, err)
		}
		return nil
	})
	last.expect(exitFailure, "no majority", "put", "refused", "value", "--min-copies", "1")
	last.expect(0, "value", "get", "key3", "--stale")
	last.expect(exitNotFound, "not found", "get", "refused", "--stale")
	last.expect(exitUsage, "--yes", "accept-loss")
	last.expect(0, "accepted", "accept-loss", "--yes")
	last.expect(0, "stored, 1 copy", "put", "accepted", "value")
}

// A ledger writes steadily to keys all round the ring, and remembers the writes that were acknowledged.
type ledger struct {
	stop    func()
	writers sync.WaitGroup

	mu    sync.Mutex
	acked []string
}

// spreadKey strides through the keys of ring placement over 12 symbols, and repeats none.
func spreadKey(serial int64) string { return number(serial * 296_039_269 % 479_001_600) }

func openLedger(t *testing.T, through []*process) *ledger {
	ctx, stop := context.WithCancel(t.Context())
	l := &ledger{stop: stop}
	t.Cleanup(l.writers.Wait)
	for first, p := range through {
		l.writers.Go(func() {
			pace := time.NewTicker(20 * time.Millisecond)
			defer pace.Stop()
			for i := int64(first); ctx.Err() == nil; i += int64(len(through)) {
				key := spreadKey(i)
				record := node.Record{Key: []byte(key), Value: []byte(key)}
				if _, err := p.client.Put(ctx, "ledger", record, api.WriteOptions{}); err == nil {
					l.mu.Lock()
					l.acked = append(l.acked, key)
					l.mu.Unlock()
				}
				<-pace.C
			}
		})
	}
	return l
}

func (l *ledger) keys() []string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.acked
}

func (l *ledger) awaitWrites(t *testing.T) {
	want := len(l.keys()) + 50
	eventually(t, "more writes are acknowledged", func(context.Context) error {
		if got := len(l.keys()); got < want {
			return fmt.Errorf("%d of %d", got, want)
		}
		return nil
	})
}

func (l *ledger) check(t *testing.T, p *process) {
	t.Helper()
	acked, stored := l.keys(), map[string]string{}
	if _, err := p.client.Range(t.Context(), api.Query{Collection: "ledger"}, node.Span{}, func(r jsonform.Record) error {
		stored[*r.Key] = *r.Value
		return nil
	}); err != nil {
		t.Fatal(err)
	}
	for _, key := range acked {
		if stored[key] != key {
			t.Fatalf("key %s was acknowledged, and now has value %q", key, stored[key])
		}
	}
}

func TestKillsLoseNoAcknowledgedWrite(t *testing.T) {
	t.Parallel()
	size, survivors := 12, 6
	if !testenv.Long() {
		size, survivors = 5, 4
	}
	c := newCluster(t, size, "--symbols", "12", "--repair-after", "1s")
	c.nodes[0].run("collection", "create", "ledger", "--placement", "ring")
	l := openLedger(t, c.nodes[:4])
	for len(c.nodes) > survivors {
		l.awaitWrites(t)
		c.kill(c.nodes[len(c.nodes)-1])
		c.settle()
		l.check(t, c.nodes[0])
	}
	l.awaitWrites(t)
	c.restart(syscall.SIGKILL)
	l.stop()
	l.writers.Wait()
	l.check(t, c.nodes[1])
	t.Logf("all %d acknowledged writes survived", len(l.keys()))
}

var failures = map[string]syscall.Signal{"stopped": syscall.SIGTERM, "killed": syscall.SIGKILL, "frozen": syscall.SIGSTOP}

// failOver stops a key's owner with sig, and waits until the key can be read and written.
func failOver(c *cluster, sig syscall.Signal) *process {
	c.nodes[0].run("put", "key", "before")
	owner, other := c.owner(api.DefaultCollection, "key")
	other.expect(0, "before", "get", "key")
	owner.signal(sig)
	c.drop(owner)
	eventually(c.t, "the key is readable", func(context.Context) error {
		switch r := other.try("get", "key"); {
		case r.status == exitFailure:
			return fmt.Errorf("get: %s", r.stderr)
		case r.stdout != "before":
			c.t.Fatalf("get gave %+v", r)
		}
		return nil
	})
	eventually(c.t, "the key is writable", func(context.Context) error {
		if r := other.try("put", "key", "after"); r.status != 0 {
			return fmt.Errorf("put: %s", r.stderr)
		}
		return nil
	})
	return owner
}

func TestKeysOutliveTheirOwner(t *testing.T) {
	t.Parallel()
	for name, sig := range failures {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			c := newCluster(t, 3)
			owner := failOver(c, sig)
			if sig == syscall.SIGSTOP {
				// The owner wakes with a stale copy, and must neither serve it nor lose a write.
				owner.signal(syscall.SIGCONT)
				if r := owner.try("get", "key"); r.status != exitFailure && r.stdout != "after" {
					t.Errorf("the resumed owner gave %+v", r)
				}
				if owner.try("put", "woken", "yes").status == 0 {
					c.nodes[0].expect(0, "yes", "get", "woken")
				}
				c.nodes = append(c.nodes, owner)
			}
			c.settle()
			for _, p := range c.nodes {
				p.expect(0, "after", "get", "key")
			}
		})
	}
}

func TestANodeThatCannotJoinSaysWhy(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 1)
	founder := c.nodes[0]
	founder.expect(exitFailure, "in use", "run", "--api", "127.0.0.1:0", "--data-dir", filepath.Join(founder.dir, "data"))

	founder.signal(syscall.SIGINT)
	if status := founder.wait(); status != 0 {
		t.Errorf("SIGINT gave exit status %d", status)
	}
	c.launch(t.TempDir())
	joiner := c.nodes[1]
	joiner.expect(0, `"ready":false`, "status", "--json")
	joiner.expect(exitFailure, "bootstrap", "doctor")
	joiner.expect(exitFailure, "", "put", "key", "value")
	joiner.signal(syscall.SIGTERM)
	if status, log := joiner.wait(), joiner.log(); status != 0 || strings.Contains(log, "\nready") || !strings.Contains(log, "bootstrap") {
		t.Errorf("the node exited with status %d, having printed:\n%s", status, log)
	}
}

func TestDemoServes(t *testing.T) {
	t.Parallel()
	p := start(t, thisBuild, t.TempDir(), "demo", "--serve", "--nodes", "4")
	p.awaitAPI()
	p.await("ready")
	p.expect(0, "stored, 3 copies", "put", "key", "value", "--min-copies", "3")
	p.signal(syscall.SIGINT)
	if status := p.wait(); status != 0 {
		t.Errorf("SIGINT gave exit status %d", status)
	}
}
