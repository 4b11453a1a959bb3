package client

import (
	"context"
	"errors"
	"hash/maphash"
	"iter"
	"maps"
	"slices"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/layout"
	"github.com/trans-net/transnet/store/internal/predicate"
	"github.com/trans-net/transnet/store/internal/record"
	"github.com/trans-net/transnet/store/internal/registry"
	"github.com/trans-net/transnet/store/internal/storeerr"
	"github.com/trans-net/transnet/store/internal/task"
)

// A scan of a point index would meet a point twice that moves ahead of it, and miss one that moves behind it.
// So it first takes a pin from every owner, and each page also names the entries that were deleted after the pin.
// Once all pins are taken, a point has an entry that has yet to be deleted. The scan finds that either way.

const (
	// maxPasses bounds the scans of one query. Another follows one whose pins did not hold.
	maxPasses   = 3
	pinsAtOnce  = 64
	movedAtOnce = 64
	// maxCounted bounds the memory of all of a node's censuses, in which a point that is listed takes listedSize.
	maxCounted = 256 << 20
	listedSize = 32
)

var (
	errOutpaced      = storeerr.Unavailable(errors.New("the points keep moving, and are too many to list before their old places are purged"))
	errTooManyPoints = storeerr.Invalidf(
		"this node's queries have reached their limit of %d points between them: ask for a smaller area, or read with --stale", maxCounted/listedSize)
)

// A census has the scans of one query list each point once. They use it one page at a time.
type census struct {
	client *Client
	index  *registry.Collection
	opts   ReadOptions

	passes  int
	pins    keyspace.Map[pin]
	begun   bool // the pass has had a page
	doubted bool // it may have missed a point

	seeds   [2]maphash.Seed
	listed  map[[2]uint64]bool // by the hashes of their IDs
	deleted map[string]bool    // the IDs of those that have been seen only to leave a place
	size    int64              // of those two, at their largest
}

type pin string

func (p pin) Equal(other pin) bool { return p == other }

func (cl *Client) newCensus(index *registry.Collection, opts ReadOptions) *census {
	seeds := [2]maphash.Seed{maphash.MakeSeed(), maphash.MakeSeed()}
	return &census{client: cl, index: index, opts: opts, seeds: seeds, listed: map[[2]uint64]bool{}, deleted: map[string]bool{}}
}

// begin returns the scanner of the next pass. Where one owner seems to have the whole box, its first page brings the pin.
func (c *census) begin(ctx context.Context, box *layout.Filter) (*scanner, error) {
	c.passes++
	c.pins, c.begun, c.doubted = keyspace.Map[pin]{}, false, false
	s := c.client.newScanner(c.index, keyspace.Everything, c.opts)
	s.filter, s.census = box, c
	if c.opts.Stale || c.passes == 1 && c.hasOneOwner(box) {
		return s, nil
	}
	pieces := slices.Collect(c.index.Layout().Cut(keyspace.Everything))
	pinned, err := task.Gather(ctx, pinsAtOnce, pieces, func(ctx context.Context, piece keyspace.Interval) ([]pinnedPart, error) {
		return c.pin(ctx, piece, box)
	})
	for _, part := range pinned {
		c.pins = c.pins.Set(part.Interval, part.pin)
	}
	if c.opts.PassOver(err) {
		c.passes, err = maxPasses, nil // another would do no better
	}
	c.begun = true
	return s, err
}

func (c *census) hasOneOwner(box *layout.Filter) bool {
	l := c.index.Layout()
	first, _ := box.Next("")
	known := c.client.owners.at(c.index.ID, first)
	if known.Assignment == nil {
		known.Interval = l.Piece(first)
	}
	_, goesOn := box.Next(known.To)
	return (known.Assignment != nil || l.Balanced()) && (known.To == "" || !goesOn)
}

type pinnedPart struct {
	keyspace.Interval
	pin pin
}

func (c *census) pin(ctx context.Context, piece keyspace.Interval, box *layout.Filter) (parts []pinnedPart, _ error) {
	s := c.client.newScanner(c.index, piece, ReadOptions{})
	s.query.Pin = true
	for from := piece.From; !s.done; from = s.rest.From {
		next, found := box.Next(from)
		if !found || !piece.Contains(next) {
			break
		}
		s.rest.From = next
		p, _ := s.next(ctx)
		if p.err != nil {
			return nil, p.err
		}
		parts = append(parts, pinnedPart{keyspace.Interval{From: from, To: keyspace.MinEnd(s.last.Holding.To, piece.To)}, pin(p.pin)})
	}
	return parts, nil
}

// bound keeps the request for a page to keys that have one pin.
func (c *census) bound(query *storepb.Scan, rest keyspace.Interval) {
	iv, since := c.pins.At(rest.From)
	query.Interval, query.Since = rest.Intersect(iv).Proto(), []byte(since)
}

// count returns the entries of a page whose points are new. A nearest search gets all, to keep the nearer place.
func (c *census) count(query *storepb.Scan, a Answer) ([]*storepb.Record, error) {
	switch {
	case c.opts.Stale:
		return a.Page.Records, nil
	case query.Read.Stale:
	case !c.begun:
		c.pins = c.pins.Set(a.Holding.Interval, pin(a.Page.Pin))
	case len(query.Since) == 0 || a.Page.Purged:
		c.doubted = true
	}
	c.begun = true
	l := c.index.Layout()
	entries := slices.DeleteFunc(a.Page.Records, func(entry *storepb.Record) bool {
		_, id := l.SplitIndexKey(entry.Key)
		return len(query.Near) == 0 && !c.list(id)
	})
	grown := int64(len(entries)) * listedSize
	for _, id := range a.Page.Deleted {
		if !c.listed[c.hash(id)] && !c.deleted[string(id)] {
			c.deleted[string(id)] = true
			grown += int64(len(id) + record.Overhead)
		}
	}
	if c.size += grown; c.client.counted.Add(grown) > maxCounted {
		return nil, errTooManyPoints
	}
	return entries, nil
}

func (c *census) release() { c.client.counted.Add(-c.size) }

// list reports whether a point has not been listed before.
func (c *census) list(id []byte) bool {
	before := len(c.listed)
	c.listed[c.hash(id)] = true
	delete(c.deleted, string(id))
	return len(c.listed) > before
}

func (c *census) hash(id []byte) [2]uint64 {
	return [2]uint64{maphash.Bytes(c.seeds[0], id), maphash.Bytes(c.seeds[1], id)}
}

// inDoubt follows a pass, and reports whether another is needed.
func (c *census) inDoubt() (bool, error) {
	if c.doubted && c.passes >= maxPasses && !c.opts.PassOver(errOutpaced) {
		return false, errOutpaced
	}
	return c.doubted && c.passes < maxPasses, nil
}

// moved yields present entries of the points that were seen only to leave a place, if they meet the predicate.
func (c *census) moved(ctx context.Context) iter.Seq2[[]*storepb.Record, error] {
	return func(yield func([]*storepb.Record, error) bool) {
		for ids := range slices.Chunk(slices.Sorted(maps.Keys(c.deleted)), movedAtOnce) {
			entries, err := c.entriesOf(ctx, ids)
			if c.opts.PassOver(err) || !yield(entries, err) || err != nil {
				return
			}
		}
	}
}

func (c *census) entriesOf(ctx context.Context, ids []string) ([]*storepb.Record, error) {
	l := c.index.Layout()
	wanted, err := predicate.Parse(l, c.opts.Predicate)
	if err != nil {
		return nil, storeerr.Invalid(err)
	}
	points, err := c.client.partOf(ctx, c.index, storepb.Schema_RECORDS)
	if err != nil {
		return nil, err
	}
	return task.Gather(ctx, movedAtOnce, ids, func(ctx context.Context, id string) ([]*storepb.Record, error) {
		r, err := c.client.Get(ctx, points, []byte(id), ReadOptions{})
		if r == nil || !wanted.Admits(r.Point, r.Value) {
			return nil, err
		}
		entry := r.Only((&storepb.Read{KeysOnly: c.opts.KeysOnly}).Fields() &^ storepb.PointField)
		entry.Key = l.IndexKey(r.Point, r.Key)
		return []*storepb.Record{entry}, nil
	})
}
