package overlay_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/trans-net/transnet/overlay"
)

// switchboard connects runners by calling straight into them, the hardest case for their locking.
type switchboard struct {
	space   overlay.Space
	runners sync.Map
}

type line struct {
	board *switchboard
	self  overlay.ID
}

func (l line) Send(to overlay.ID, m overlay.Message) {
	if r, ok := l.board.runners.Load(to); ok {
		r.(*overlay.Runner).Deliver(l.self, m)
	} else if r, ok := l.board.runners.Load(l.self); ok {
		r.(*overlay.Runner).Unreachable(to)
	}
}

func (b *switchboard) start(t testing.TB, cfg overlay.Config) *overlay.Runner {
	cfg.Space = b.space
	r := overlay.Start(cfg, line{b, cfg.Self})
	b.runners.Store(cfg.Self, r)
	t.Cleanup(r.Close)
	return r
}

func (b *switchboard) ring(t testing.TB, size int) []*overlay.Runner {
	var runners []*overlay.Runner
	for i := range size {
		r := b.start(t, overlay.Config{Self: overlay.ID(fmt.Sprint(i)), Found: i == 0})
		r.Meet("0")
		runners = append(runners, r)
	}
	slices.SortFunc(runners, func(a, b *overlay.Runner) int { return a.View().Self.Compare(b.View().Self) })
	return runners
}

func TestRunnersAnswerConcurrentLookups(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		runners := (&switchboard{space: newSpace(t, 20)}).ring(t, 40)
		time.Sleep(3 * second)
		var wg sync.WaitGroup
		for _, asker := range runners {
			wg.Go(func() {
				for _, owner := range runners {
					want := owner.View().Self
					if route, err := asker.Lookup(t.Context(), want.Position, overlay.Hybrid); err != nil || route.Owner != want {
						t.Errorf("the lookup of %v gave %+v, %v", want, route, err)
					}
				}
			})
		}
		wg.Wait()
	})
}

func TestRunnerReportsADeath(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		runners := (&switchboard{space: newSpace(t, 20)}).ring(t, 4)
		time.Sleep(3 * second)
		dead, changed, start := runners[1].View().Self, runners[0].Changed(), time.Now()
		runners[1].Close()
		<-changed
		if took, v := time.Since(start), runners[0].View(); took < 3*second || took > 6*second || len(v.Successors) != 2 {
			t.Errorf("after %v the successors are %v", took, v.Successors)
		}
		if !slices.Contains(runners[0].Remembered(), dead.ID) {
			t.Error("the lost peer is not remembered")
		}
	})
}

func TestRunnerWithoutTicksIsNotFresh(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ticks := make(chan time.Time)
		r := (&switchboard{space: newSpace(t, 20)}).start(t, overlay.Config{Self: "a", Found: true, Ticks: ticks})
		changed, before := r.Changed(), r.Standing()
		time.Sleep(5 * second)
		during := r.Standing()
		ticks <- time.Now()
		<-changed
		if after := r.Standing(); !before.Fresh || during.Fresh || after != (overlay.Standing{Fresh: true, Pauses: 1}) {
			t.Errorf("before %+v, during %+v, after %+v", before, during, after)
		}
	})
}

func TestRunnerLookupErrors(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		board := &switchboard{space: newSpace(t, 20)}
		if _, err := board.start(t, overlay.Config{Self: "alone"}).Lookup(t.Context(), 0, overlay.Hybrid); !errors.Is(err, overlay.ErrNotJoined) {
			t.Errorf("before joining: %v", err)
		}
		runners := board.ring(t, 2)
		time.Sleep(second)
		runners[1].Close()
		silent := runners[1].View().Self.Position

		ctx, cancel := context.WithTimeout(t.Context(), time.Millisecond)
		defer cancel()
		if _, err := runners[0].Lookup(ctx, silent, overlay.Hybrid); !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("past its deadline: %v", err)
		}
		time.AfterFunc(time.Millisecond, runners[0].Close)
		for range 2 {
			if _, err := runners[0].Lookup(t.Context(), silent, overlay.Hybrid); !errors.Is(err, overlay.ErrClosed) {
				t.Errorf("on a closed runner: %v", err)
			}
		}
	})
}

func BenchmarkRunnerLookup(b *testing.B) {
	space := newSpace(b, 20)
	runners := (&switchboard{space: space}).ring(b, 100)
	time.Sleep(2 * second)
	b.ReportAllocs()
	for i := uint64(0); b.Loop(); i++ {
		if _, err := runners[i%100].Lookup(b.Context(), overlay.Position(i*0x9e3779b97f4a7c15%space.Size()), overlay.Hybrid); err != nil {
			b.Fatal(err)
		}
	}
}
