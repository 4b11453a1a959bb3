package client

import (
	"context"

	"google.golang.org/protobuf/proto"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/layout"
	"github.com/trans-net/transnet/store/internal/peers"
	"github.com/trans-net/transnet/store/internal/record"
	"github.com/trans-net/transnet/store/internal/registry"
	"github.com/trans-net/transnet/store/internal/storeerr"
)

// A scanner walks an interval page by page. Its only state is the key that comes next,
// so it carries on whatever happens to the ring between pages.
type scanner struct {
	client     *Client
	collection *registry.Collection
	query      *storepb.Scan
	filter     *layout.Filter // nil for every key
	partial    bool
	amongMany  bool        // see request
	pointQuery *pointQuery // nil unless it lists points
	snapshot   *Snapshot   // nil to read what is there now

	rest      keyspace.Interval
	done      bool
	last      Answer            // the last answer, without its response
	successor overlay.ID        // the owner of the next keys, if the last answer named it
	outline   []*storepb.Sample // where the pages after the last one start
}

// A page is one step of a scan.
type page struct {
	records []*storepb.Record
	from    overlay.ID
	hops    int
	pin     []byte
	caveats
	err error
}

func (cl *Client) newScanner(c *registry.Collection, iv keyspace.Interval, opts ReadOptions) *scanner {
	read := &storepb.Read{KeysOnly: opts.KeysOnly, Stale: opts.Stale}
	query := &storepb.Scan{Read: read, Limit: uint64(opts.Limit), Reverse: opts.Reverse, Predicate: opts.Predicate}
	return &scanner{client: cl, collection: c, query: query, partial: opts.Partial, rest: iv, done: iv.Empty()}
}

// next returns the next page, or false at the end.
func (s *scanner) next(ctx context.Context) (page, bool) {
	if !s.done && s.filter != nil {
		from, ok := s.filter.Next(s.rest.From)
		s.rest.From, s.done = from, !ok
	}
	if s.done {
		return page{}, false
	}
	s.query.Interval = s.rest.Proto()
	if s.pointQuery != nil {
		s.pointQuery.bound(s.query, s.rest)
	}
	s.query.Outline = s.divisible() && !s.query.Read.KeysOnly
	q := &request{
		client:     s.client,
		collection: s.collection,
		key:        s.front(),
		req:        &storepb.Request{Scan: s.query},
		read:       s.query.Read,
		partial:    s.partial,
		amongMany:  s.amongMany,
		hint:       s.likelyNext(),
		previous:   s.last.From,
	}
	a, err := s.ask(ctx, q)
	if err == nil && !s.movesOn(a.Page.Next, q.key) {
		err = q.failure(storeerr.ErrGarbled)
	}
	if err != nil {
		return s.skip(ctx, err), true
	}
	s.last = Answer{Holding: a.Holding, From: a.From}
	s.outline, s.successor = a.Page.Outline, overlay.ID(a.Page.Successor)
	records := a.Page.Records
	if s.pointQuery != nil {
		if records, err = s.pointQuery.addPage(s.query, a); err != nil {
			return s.skip(ctx, err), true
		}
	}
	s.advance(string(a.Page.Next))
	if limit := s.query.Limit; limit > 0 && len(s.query.Near) == 0 {
		records = records[:min(uint64(len(records)), limit)]
		s.query.Limit -= uint64(len(records))
		s.done = s.done || s.query.Limit == 0
	}
	return page{records: records, from: a.From, hops: q.hops, pin: a.Page.Pin, caveats: q.caveats()}, true
}

func (s *scanner) ask(ctx context.Context, q *request) (Answer, error) {
	if s.snapshot != nil {
		return s.snapshot.ask(ctx, q)
	}
	return q.askToRead(ctx, s.rest)
}

// front returns the key whose holders have the next page.
func (s *scanner) front() string {
	if s.query.Reverse {
		return s.rest.Last()
	}
	return s.rest.From
}

func (s *scanner) movesOn(next []byte, front string) bool {
	if s.query.Reverse {
		return string(next) <= front
	}
	return movesOn(next, front)
}

// movesOn reports whether an answer that starts at a key ends after it.
func movesOn(next []byte, from string) bool { return len(next) == 0 || string(next) > from }

func (s *scanner) advance(to string) {
	rest, more := s.rest.Rest(to)
	if s.query.Reverse {
		rest, more = s.rest.Before(to)
	}
	s.rest, s.done = rest, !more
}

// divisible reports whether parts of the scan can be fetched at once. With a limit or a filter, each page decides what
// to ask for next. In reverse, owners do not say where pages start.
func (s *scanner) divisible() bool { return s.query.Limit == 0 && s.filter == nil && !s.query.Reverse }

// splitAt takes the keys before end off the scan, and returns a scanner for them.
func (s *scanner) splitAt(end string) *scanner {
	part := s.splitRest()
	part.rest.To = keyspace.MinEnd(s.rest.To, end)
	s.advance(part.rest.To)
	return part
}

func (s *scanner) splitRest() *scanner {
	part := *s
	part.query, part.outline = proto.CloneOf(s.query), nil
	s.done = true
	return &part
}

// splitPiece takes the next piece off the scan, or all of it if it cannot be divided.
func (s *scanner) splitPiece() *scanner {
	if !s.divisible() {
		return s.splitRest()
	}
	return s.splitAt(s.collection.Layout().Piece(s.rest.From).To)
}

// splitByOutline moves the rest of the scan to new scanners, one for each page that the last answer outlined.
func (s *scanner) splitByOutline() (parts []*scanner) {
	for _, start := range s.outline[:min(len(s.outline), record.PagesAhead)] {
		if key := string(start.From); !s.done && s.divisible() && key > s.rest.From {
			parts = append(parts, s.splitAt(key))
		}
	}
	if !s.done {
		parts = append(parts, s.splitRest())
	}
	return parts
}

// likelyNext guesses who has the next page, to save a lookup: the same node or, under ring placement, its successor.
func (s *scanner) likelyNext() overlay.ID {
	switch h := s.last.Holding; {
	case h.Assignment == nil:
		return ""
	case h.Contains(s.front()):
		return s.last.From
	case !s.query.Reverse && h.To == s.rest.From:
		return s.successor
	}
	return ""
}

// skip ends the scan with err or, if it is partial, passes over what is out of reach.
func (s *scanner) skip(ctx context.Context, err error) page {
	if s.partial && OutOfReach(err) {
		gap, gapErr := s.client.gapAround(ctx, s.collection, s.front())
		if gapErr == nil {
			s.advance(s.farEnd(gap))
			return page{caveats: caveats{incomplete: true}}
		}
		err = gapErr
	}
	s.done = true
	return page{err: err}
}

// farEnd returns the bound by which the scan leaves an interval.
func (s *scanner) farEnd(iv keyspace.Interval) string {
	if s.query.Reverse {
		return iv.From
	}
	return iv.To
}

// gapAround returns the interval round a key that no node answers for, as far as its home can find out.
func (cl *Client) gapAround(ctx context.Context, c *registry.Collection, key string) (keyspace.Interval, error) {
	l := c.Layout()
	route, err := cl.ring.LookUp(ctx, l.Position(key))
	if err != nil {
		return keyspace.Interval{}, storeerr.Unavailable(err)
	}
	gap := l.Segment(key, route)
	req := &storepb.Request{Get: &storepb.Get{Key: []byte(key), Read: &storepb.Read{KeysOnly: true}}}
	req.Locate = &storepb.Locate{Key: req.Get.Key, Afresh: true}
	resp, err := cl.caller.CallWithLayout(ctx, route.Owner.ID, c, req, peers.Normal)
	if assigned := keyspace.FromProto(resp.GetAssignment().GetInterval()); err == nil && assigned.Contains(key) {
		gap = gap.Intersect(assigned)
	}
	return gap, nil
}
