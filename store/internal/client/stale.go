package client

import (
	"cmp"
	"context"
	"math"
	"math/rand/v2"
	"slices"
	"sort"
	"time"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/list"
)

// askToRead is ask for a get or a scan of some keys. Where those have no majority, a partial read becomes a stale one.
func (q *request) askToRead(ctx context.Context, keys keyspace.Interval) (Answer, error) {
	if q.read.Stale {
		return q.ask(ctx)
	}
	var a Answer
	err := q.client.settle(ctx, q.collection, keys)
	if err == nil {
		a, err = q.ask(ctx)
	}
	if !q.partial || !OutOfReach(err) {
		return a, err
	}
	q.read.Stale, q.fellBack = true, true
	return q.ask(ctx)
}

// caveats counts an answer as incomplete if it is stale though the caller did not ask for that.
func (q *request) caveats() caveats {
	return caveats{incomplete: q.fellBack, stale: q.read.Stale}
}

// inOrder returns a key's holders in the order in which to ask them: the owner first or, for a stale read, the nearest.
// A holder at an unknown distance comes early, so that it gets measured. Those that are about equally near are
// shuffled, to spread the reads of a popular key.
func (cl *Client) inOrder(holders []overlay.ID, read *storepb.Read) []overlay.ID {
	if !read.GetStale() {
		return holders
	}
	type holder struct {
		id       overlay.ID
		distance time.Duration
	}
	ordered := list.Map(holders, func(id overlay.ID) holder { return holder{id, cl.distance(id)} })
	slices.SortStableFunc(ordered, func(a, b holder) int { return cmp.Compare(a.distance, b.distance) })
	if len(ordered) > 1 && ordered[0].distance > 0 {
		least := ordered[0].distance
		alike := sort.Search(len(ordered), func(i int) bool { return ordered[i].distance-least > least/10+time.Millisecond })
		rand.Shuffle(alike, func(i, j int) { ordered[i], ordered[j] = ordered[j], ordered[i] })
	}
	return list.Map(ordered, func(h holder) overlay.ID { return h.id })
}

func (cl *Client) distance(id overlay.ID) time.Duration {
	switch {
	case id == cl.ring.Self:
		return -1
	case cl.ring.KnownGone(id):
		return math.MaxInt64
	}
	if measured := cl.caller.Distance(id); measured > 0 {
		return measured
	}
	return cl.ring.View().RoundTrip(id)
}
