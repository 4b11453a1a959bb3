package client

import (
	"context"
	"slices"
	"sort"
	"sync"
	"time"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/registry"
)

const (
	// unsettledFor is far longer than a request can be on its way.
	unsettledFor = 5 * time.Minute
	// maxUnsettled counts keys, and has room for all the requests of a batch that are under way at once.
	maxUnsettled = 1 << 17
	// writeFloor is the fewest keys that a write counts as, which keeps short the list that every request searches.
	writeFloor = 32
)

// unsettled lists the writes that this node gave up on. Such a write may still be on its way to the owner, so this node
// calls it off before it next reads or writes those keys.
type unsettled struct {
	mu     sync.Mutex
	writes []*abandoned // oldest first
	size   int
}

type abandoned struct {
	collection, session, id uint64
	keys                    []string // sorted; guarded by unsettled.mu
	size                    int
	at                      time.Time
}

// within returns the range of indexes in w.keys that lie in iv.
func (w *abandoned) within(iv keyspace.Interval) (i, j int) {
	i, _ = slices.BinarySearch(w.keys, iv.From)
	return i, i + sort.Search(len(w.keys)-i, func(n int) bool { return !iv.Contains(w.keys[i+n]) })
}

func (u *unsettled) add(collection uint64, w *storepb.Write) {
	gone := &abandoned{collection: collection, session: w.Session, id: w.Id, size: max(len(w.Records), writeFloor), at: time.Now()}
	for _, r := range w.Records {
		gone.keys = append(gone.keys, string(r.Key))
	}
	u.mu.Lock()
	defer u.mu.Unlock()
	u.writes, u.size = append(u.writes, gone), u.size+gone.size
	u.forgetOldest()
}

// forgetOldest is called with u.mu held.
func (u *unsettled) forgetOldest() {
	for len(u.writes) > 0 && (u.size > maxUnsettled || time.Since(u.writes[0].at) > unsettledFor) {
		u.writes, u.size = u.writes[1:], u.size-u.writes[0].size
	}
}

// next returns an abandoned write that has keys in iv, and the request that calls it off for those keys, or else nils.
func (u *unsettled) next(collection uint64, iv keyspace.Interval, before time.Time) (*abandoned, *storepb.Write) {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.forgetOldest()
	for _, w := range u.writes {
		i, j := w.within(iv)
		if w.collection != collection || i == j || w.at.After(before) {
			continue
		}
		callOff := &storepb.Write{Session: w.session, Id: w.id, CallOff: true, MinCopies: 1}
		for _, key := range w.keys[i:j] {
			callOff.Records = append(callOff.Records, &storepb.Record{Key: []byte(key), Deleted: true})
		}
		return w, callOff
	}
	return nil, nil
}

func (u *unsettled) remove(w *abandoned, iv keyspace.Interval) {
	u.mu.Lock()
	defer u.mu.Unlock()
	i, j := w.within(iv)
	w.keys = slices.Delete(w.keys, i, j)
}

// settle makes sure that the writes to iv which this node has given up on have taken effect, or never will. Its error
// never wraps ErrUncertain, which the caller would take to be about its own write.
func (cl *Client) settle(ctx context.Context, c *registry.Collection, iv keyspace.Interval) error {
	for began := time.Now(); ; {
		w, callOff := cl.unsettled.next(c.ID, iv, began)
		if w == nil {
			return nil
		}
		callOff.Points = c.Layout().HoldsPoints()
		if _, err := cl.writeRun(ctx, c, callOff, nil); err != nil {
			return err
		}
		cl.unsettled.remove(w, iv)
	}
}
