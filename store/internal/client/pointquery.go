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

// A plain scan of a point index would list a point twice if it moved ahead of the scan, and miss it if it moved behind.
// So a query first takes a pin (a term and clock) from every owner, and each page also names the entries deleted after
// that pin. Every point has a live entry once all pins are taken, so the scan sees that entry or its deletion.

const (
	// maxPasses bounds the scans of one query. A scan is repeated if it may have missed a deletion.
	maxPasses   = 3
	pinsAtOnce  = 64
	movedAtOnce = 64
	// maxPointQueryBytes bounds the memory of all of a node's point queries. Each listed point takes listedSize.
	maxPointQueryBytes = 256 << 20
	listedSize         = 32
)

var (
	errOutpaced      = storeerr.Unavailable(errors.New("the points keep moving, and are too many to list before their old places are purged"))
	errTooManyPoints = storeerr.Invalidf(
		"this node's queries have reached their limit of %d points between them: ask for a smaller area, or read with --stale", maxPointQueryBytes/listedSize)
)

// A pointQuery makes the scans of one box or nearest search list each point once. It takes one page at a time.
type pointQuery struct {
	client *Client
	index  *registry.Collection
	opts   ReadOptions

	passes  int
	pins    keyspace.Map[pin]
	begun   bool // the pins of this pass are set
	doubted bool // this pass may have missed a point

	seeds   [2]maphash.Seed
	listed  map[[2]uint64]bool // the points returned so far, by the hashes of their IDs
	deleted map[string]bool    // the IDs of points that have been seen only as deleted entries
	size    int64              // the bytes charged for listed and deleted
}

type pin string

func (p pin) Equal(other pin) bool { return p == other }

func (cl *Client) newPointQuery(index *registry.Collection, opts ReadOptions) *pointQuery {
	seeds := [2]maphash.Seed{maphash.MakeSeed(), maphash.MakeSeed()}
	return &pointQuery{client: cl, index: index, opts: opts, seeds: seeds, listed: map[[2]uint64]bool{}, deleted: map[string]bool{}}
}

// begin returns the scanner of the next pass. If one owner seems to have the whole box, its first page brings the pin.
func (c *pointQuery) begin(ctx context.Context, box *layout.Filter) (*scanner, error) {
	c.passes++
	c.pins, c.begun, c.doubted = keyspace.Map[pin]{}, false, false
	s := c.client.newScanner(c.index, keyspace.Everything, c.opts)
	s.filter, s.pointQuery = box, c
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
		c.passes, err = maxPasses, nil // another pass would do no better
	}
	c.begun = true
	return s, err
}

func (c *pointQuery) hasOneOwner(box *layout.Filter) bool {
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

func (c *pointQuery) pin(ctx context.Context, piece keyspace.Interval, box *layout.Filter) (parts []pinnedPart, _ error) {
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

// bound limits the request for a page to keys that share one pin, and adds that pin to it.
func (c *pointQuery) bound(query *storepb.Scan, rest keyspace.Interval) {
	iv, since := c.pins.At(rest.From)
	query.Interval, query.Since = rest.Intersect(iv).Proto(), []byte(since)
}

// addPage returns the entries of points not yet listed. A nearest search gets all, and keeps each point's nearer place.
func (c *pointQuery) addPage(query *storepb.Scan, a Answer) ([]*storepb.Record, error) {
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
	if c.size += grown; c.client.pointQueryBytes.Add(grown) > maxPointQueryBytes {
		return nil, errTooManyPoints
	}
	return entries, nil
}

func (c *pointQuery) release() { c.client.pointQueryBytes.Add(-c.size) }

// list records a point as listed, and reports whether it is new.
func (c *pointQuery) list(id []byte) bool {
	before := len(c.listed)
	c.listed[c.hash(id)] = true
	delete(c.deleted, string(id))
	return len(c.listed) > before
}

func (c *pointQuery) hash(id []byte) [2]uint64 {
	return [2]uint64{maphash.Bytes(c.seeds[0], id), maphash.Bytes(c.seeds[1], id)}
}

// inDoubt reports whether the pass that has just ended must be repeated.
func (c *pointQuery) inDoubt() (bool, error) {
	if c.doubted && c.passes >= maxPasses && !c.opts.PassOver(errOutpaced) {
		return false, errOutpaced
	}
	return c.doubted && c.passes < maxPasses, nil
}

// moved yields the current entries of the points that were seen only as deleted, if they meet the predicate.
func (c *pointQuery) moved(ctx context.Context) iter.Seq2[[]*storepb.Record, error] {
	return func(yield func([]*storepb.Record, error) bool) {
		for ids := range slices.Chunk(slices.Sorted(maps.Keys(c.deleted)), movedAtOnce) {
			entries, err := c.entriesOf(ctx, ids)
			if c.opts.PassOver(err) || !yield(entries, err) || err != nil {
				return
			}
		}
	}
}

func (c *pointQuery) entriesOf(ctx context.Context, ids []string) ([]*storepb.Record, error) {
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
