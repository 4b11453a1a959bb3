package client

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/registry"
)

const (
	// unsettledFor is far longer than a request can be on its way.
	unsettledFor = 5 * time.Minute
	maxUnsettled = 4096
)

// unsettled lists the writes of one key to strict collections that this node gave up on. One may still be on its way
// to the owner, who cannot know. So it is called off before this node next looks at its key.
type unsettled struct {
	mu     sync.Mutex
	writes []abandoned // oldest first
}

type abandoned struct {
	collection, session, id uint64
	key                     string
	at                      time.Time
}

func (u *unsettled) add(w abandoned) {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.writes = append(u.writes[max(len(u.writes)+1-maxUnsettled, 0):], w)
}

func (u *unsettled) within(collection uint64, iv keyspace.Interval) (found []abandoned) {
	u.mu.Lock()
	defer u.mu.Unlock()
	for len(u.writes) > 0 && time.Since(u.writes[0].at) > unsettledFor {
		u.writes = u.writes[1:]
	}
	for _, w := range u.writes {
		if w.collection == collection && iv.Contains(w.key) {
			found = append(found, w)
		}
	}
	return found
}

func (u *unsettled) remove(settled abandoned) {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.writes = slices.DeleteFunc(u.writes, func(w abandoned) bool { return w == settled })
}

func (cl *Client) settle(ctx context.Context, c *registry.Collection, key []byte) error {
	if !c.Strict() {
		return nil
	}
	return cl.settleSpan(ctx, c, keyspace.Only(string(key)))
}

// settleSpan sees to it that the writes to iv which this node gave up on have taken effect, or never will.
// Its failure is never uncertain, since that is a word on the caller's own write.
func (cl *Client) settleSpan(ctx context.Context, c *registry.Collection, iv keyspace.Interval) error {
	if !c.Strict() {
		return nil
	}
	for _, w := range cl.unsettled.within(c.ID, iv) {
		key := []*storepb.Record{{Key: []byte(w.key), Deleted: true}}
		callOff := &storepb.Write{Records: key, Session: w.session, Id: w.id, CallOff: true, MinCopies: 1}
		if _, err := cl.AskOwner(ctx, c, w.key, &storepb.Request{Write: callOff}); err != nil {
			return err
		}
		cl.unsettled.remove(w)
	}
	return nil
}
