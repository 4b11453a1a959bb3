package group_test

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/trans-net/transnet/store/internal/group"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/task"
)

const (
	maxSize  = 10
	linger   = time.Millisecond
	patience = time.Minute
)

type (
	change struct {
		kind, size int
		keys       []string
		runs       int
	}
	queue = group.Queue[int, *change]
)

func newQueue() *queue {
	return group.NewQueue[int, *change](task.NewLife(), maxSize, patience)
}

func do(t *testing.T, q *queue, c *change, run func([]*change)) error {
	entry := group.Entry[int, *change]{Kind: c.kind, Keys: c.keys, Size: c.size, Change: c, Linger: linger}
	return q.Do(t.Context(), entry, run)
}

func TestEachChangeRunsOnceInAGroupThatHasItsKeysToItself(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		q, random := newQueue(), rand.New(rand.NewPCG(1, 1))
		var mu sync.Mutex
		inUse, groups := map[string]*change{}, 0
		run := func(changes []*change) {
			first, size := changes[0], 0
			mu.Lock()
			groups++
			for _, c := range changes {
				c.runs++
				size += c.size
				for _, key := range c.keys {
					if holder := inUse[key]; holder != nil && holder != first || c.kind != first.kind {
						t.Errorf("%+v is in the group of %+v, and %+v has %s", c, first, holder, key)
					}
					inUse[key] = first
				}
			}
			mu.Unlock()
			if size > maxSize && len(changes) > 1 {
				t.Errorf("a group has the size %d", size)
			}
			time.Sleep(3 * linger)
			mu.Lock()
			defer mu.Unlock()
			for _, c := range changes {
				for _, key := range c.keys {
					delete(inUse, key)
				}
			}
		}
		const count = 500
		var callers sync.WaitGroup
		for range count {
			c := &change{kind: random.IntN(2), size: 1 << random.IntN(5) / 4}
			for range 1 + random.IntN(2) {
				c.keys = append(c.keys, fmt.Sprint(random.IntN(30)))
			}
			callers.Go(func() {
				if err := do(t, q, c, run); err != nil || c.runs != 1 {
					t.Errorf("%+v: %v", c, err)
				}
			})
			time.Sleep(time.Duration(random.Int64N(int64(linger / 4))))
		}
		callers.Wait()
		if groups > count*3/4 {
			t.Errorf("%d changes took %d groups", count, groups)
		}
	})
}

func TestASlowGroupHoldsUpOnlyItsOwnKeys(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		q, began := newQueue(), time.Now()
		type outcome struct {
			after time.Duration
			err   error
		}
		keys := []string{"slow", "slow too", "other"}
		got := task.InParallel(keys, func(name string) (o outcome) {
			time.Sleep(time.Duration(slices.Index(keys, name)))
			o.err = do(t, q, &change{keys: []string{name[:4]}}, func([]*change) {
				o.after = time.Since(began)
				time.Sleep(2 * patience)
			})
			return o
		})
		if got[0] != (outcome{}) || !errors.Is(got[1].err, group.ErrBusy) || got[2] != (outcome{after: linger}) {
			t.Errorf("%q gave %v", keys, got)
		}
	})
}

func TestAwaitCoversAChangeThatIsStillLingering(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		q := newQueue()
		var callers sync.WaitGroup
		defer callers.Wait()
		lingering := &change{keys: []string{"k"}}
		for _, c := range []*change{{keys: []string{"other"}}, lingering} {
			callers.Go(func() {
				_ = do(t, q, c, func([]*change) {
					time.Sleep(time.Second)
					c.runs++
				})
			})
			synctest.Wait()
		}
		if err := q.Await(t.Context(), 0, keyspace.Only("k")); err != nil || lingering.runs != 1 {
			t.Errorf("the change has run %d times: %v", lingering.runs, err)
		}
	})
}
