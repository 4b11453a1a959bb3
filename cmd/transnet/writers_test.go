//go:build unix

package main

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

// writers change the keys of a reference at a steady pace, one writer through each node.
type writers struct {
	t       *testing.T
	ref     *reference
	acked   map[*process]*atomic.Int64
	running sync.WaitGroup
	done    chan struct{}
	stop    func() // lets the writes in flight finish, so that their outcome is known
}

func startWriters(t *testing.T, ref *reference, through []*process) *writers {
	w := &writers{t: t, ref: ref, acked: map[*process]*atomic.Int64{}, done: make(chan struct{})}
	w.stop = sync.OnceFunc(func() {
		close(w.done)
		w.running.Wait()
	})
	t.Cleanup(w.stop)
	for _, p := range through {
		w.add(p)
	}
	return w
}

// add writes through a node until it exits.
func (w *writers) add(p *process) {
	acked := new(atomic.Int64)
	w.acked[p] = acked
	w.running.Go(func() {
		pace := time.NewTicker(20 * time.Millisecond)
		defer pace.Stop()
		for {
			select {
			case <-w.done:
				return
			case <-p.exited:
				return
			case <-pace.C:
			}
			if w.ref.write(w.t.Context(), p.client) == nil {
				acked.Add(1)
			}
		}
	})
}

// awaitWrites returns when each node has acknowledged so many more writes.
func (w *writers) awaitWrites(through []*process, more int64) {
	w.t.Helper()
	want := map[*process]int64{}
	for _, p := range through {
		want[p] = w.acked[p].Load() + more
	}
	eventually(w.t, "every node acknowledges writes", func(context.Context) error {
		for p, count := range want {
			if got := w.acked[p].Load(); got < count {
				return fmt.Errorf("%s has acknowledged %d of %d; %v", p.id, got, count, w.ref)
			}
		}
		return nil
	})
}
