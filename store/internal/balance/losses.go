package balance

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/assign"
	"github.com/trans-net/transnet/store/internal/catalog"
	"github.com/trans-net/transnet/store/internal/client"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/layout"
	"github.com/trans-net/transnet/store/internal/member"
	"github.com/trans-net/transnet/store/internal/peers"
	"github.com/trans-net/transnet/store/internal/registry"
	"github.com/trans-net/transnet/store/internal/storeerr"
	"github.com/trans-net/transnet/store/internal/task"
)

const collectionsAtOnce = 64

// A Loss is an interval that does not serve because holders are gone, as in package store.
type Loss struct {
	Collection string
	From, To   []byte
	Index      bool
	Awaited    []overlay.ID
	Records    int64
	LastCopy   bool
	DiskLost   bool
}

// Losses finds the intervals that have lost their majority, and can make the remaining holders count as one.
type Losses struct {
	ring     *peers.Ring
	registry *registry.Registry
	client   *client.Client
	roster   *member.Roster
	offers   *catalog.Offers
}

// NewLosses returns a finder of losses that measures through the given client.
func NewLosses(
	ring *peers.Ring, known *registry.Registry, cl *client.Client, roster *member.Roster, offers *catalog.Offers,
) *Losses {
	return &Losses{ring: ring, registry: known, client: cl, roster: roster, offers: offers}
}

// Find returns the losses of the catalog and of every collection, and accepts each if told to.
// With an error it returns those found until then.
func (l *Losses) Find(ctx context.Context, accept bool) ([]Loss, error) {
	collections, err := l.knownCollections(ctx)
	if err != nil {
		return nil, err
	}
	all, err := l.findAmong(ctx, []*registry.Collection{l.registry.Catalog()}, accept)
	if err != nil {
		return all, err
	}
	if accept && len(all) > 0 {
		// The catalog now serves, so it must be given back the descriptors that it lost.
		for _, c := range collections {
			if err := l.offers.Offer(ctx, c, true); err != nil {
				return all, err
			}
		}
	}
	for batch := range slices.Chunk(collections, collectionsAtOnce) {
		found, err := l.findAmong(ctx, batch, accept)
		all = append(all, found...)
		if err != nil {
			return all, err
		}
	}
	return all, nil
}

// findAmong measures the collections together, since each that lacks a majority takes some heartbeats to say so.
func (l *Losses) findAmong(ctx context.Context, collections []*registry.Collection, accept bool) (found []Loss, _ error) {
	type measured struct {
		parts []client.Measurement
		err   error
	}
	results := task.InParallel(collections, func(c *registry.Collection) (m measured) {
		m.parts, m.err = l.client.MeasureAll(ctx, c, 0)
		return m
	})
	for i, c := range collections {
		if c.Dropped() {
			continue
		}
		if err := results[i].err; err != nil {
			return found, err
		}
		for _, m := range results[i].parts {
			loss, lost := lossIn(c.Layout(), m)
			if lost {
				found = append(found, loss)
			}
			if !lost || !accept {
				continue
			}
			if err := l.accept(ctx, c, m.Interval); err != nil {
				return found, storeerr.Unavailable(err)
			}
		}
	}
	return found, nil
}

// knownCollections asks every member for its collections, since the catalog itself may have lost some.
func (l *Losses) knownCollections(ctx context.Context) ([]*registry.Collection, error) {
	members, err := l.roster.Members(ctx)
	if err != nil {
		return nil, err
	}
	known := map[*registry.Collection]bool{}
	for _, m := range members {
		descriptors, err := l.roster.Descriptors(ctx, m.Peer.ID)
		if err != nil {
			return nil, storeerr.Unavailable(errors.Join(err, errors.New("try again when the ring has declared it dead")))
		}
		collections, err := l.registry.AdoptAll(descriptors)
		if err != nil {
			return nil, err
		}
		for _, c := range collections {
			known[c] = true
		}
	}
	return slices.SortedFunc(maps.Keys(known), func(a, b *registry.Collection) int {
		x, y := a.Layout(), b.Layout()
		return cmp.Or(cmp.Compare(x.Name, y.Name), cmp.Compare(x.Schema.Role, y.Schema.Role))
	}), nil
}

func lossIn(l *layout.Layout, m client.Measurement) (Loss, bool) {
	loss := Loss{Collection: l.Name, Index: l.Schema.Role == storepb.Schema_INDEX}
	if l.Schema.Role == storepb.Schema_RECORDS {
		loss.From, loss.To = l.UserKey([]byte(m.Interval.From)), l.UserKey([]byte(m.To))
	}
	h, size := m.Holding, m.GetMeasured()
	if m.NoMajority != nil {
		_, h.Assignment = assign.FromProto(m.NoMajority.Assignment)
		size = m.NoMajority.Measured
	}
	if h.Assignment == nil {
		return loss, true
	}
	loss.DiskLost, loss.Awaited = slices.Contains(h.Lacking, assign.LostDisk), h.Absentees()
	loss.Records = size.GetRecords()
	loss.LastCopy = m.Held() && len(h.Holders) == 1 && !h.Alone && m.Measured.Settled
	return loss, loss.LastCopy || !m.Held()
}

func (l *Losses) accept(ctx context.Context, c *registry.Collection, iv keyspace.Interval) error {
	segments, unplaced := l.ring.Segments(ctx, c.Layout(), iv)
	for _, s := range segments {
		if err := l.client.Establish(ctx, c, s, true); err != nil {
			return err
		}
	}
	return unplaced
}
