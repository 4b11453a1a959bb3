package store

import (
	"context"
	"maps"
	"slices"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/keyspace"
)

const (
	// maxSamples bounds the work and the size of one answer. Samples can be half full, and their keys 1 KiB.
	maxSamples = 1500
	// maxWeight is far more than one node can hold, and little enough to add up.
	maxWeight = 1 << 48
)

// A part is a stretch of a collection with one set of holders, as its owner measured it.
type part struct {
	keyspace.Interval
	answer // without a response if no node holds the stretch
}

// measure asks for the size of the first part of iv, and samples of the given grain if it is not 0.
func (s *Store) measure(ctx context.Context, c *collection, iv keyspace.Interval, grain int64) (answer, error) {
	req := &storepb.Request{Measure: &storepb.Measure{Interval: iv.Proto(), Grain: grain}}
	a, err := s.ask(ctx, &errand{c: c, key: iv.From, req: req, read: &storepb.Read{}})
	if err != nil {
		return a, err
	}
	absurd := func(weight int64) bool { return weight < 0 || weight > maxWeight }
	if len(a.Next) > 0 && string(a.Next) <= iv.From || absurd(a.Size.GetWeight()) || len(a.Samples) > 4*maxSamples ||
		slices.ContainsFunc(a.Samples, func(s *storepb.Sample) bool { return absurd(s.Weight) }) {
		return a, errGarbled
	}
	return a, nil
}

func (s *Store) serveMeasure(c *collection, m *storepb.Measure) *storepb.Response {
	iv := keyspace.FromProto(m.Interval)
	h, refusal := s.ownedHolding(c, iv.From)
	if refusal != nil {
		return refusal
	}
	iv = iv.Intersect(h.Interval)
	sum, err := c.table.Summary(iv)
	if err != nil {
		return outcome(err)
	}
	expired, err := c.table.Expired(iv, s.clock.now())
	resp := &storepb.Response{
		Size:  &storepb.Size{Records: sum.Live - expired, Bytes: sum.Bytes, Weight: sum.Weight()},
		Next:  []byte(iv.To),
		Final: s.inPlace(c, holding{iv, h.Mark}),
		Owner: uint64(s.ring.View().Self.Position),
	}
	// Counting data where it should be keeps the planner from sending it to a full node again and again.
	if route, ok := s.ring.View().Route(c.layout().Position(iv.From)); ok {
		resp.Owner = uint64(route.Owner.Position)
	}
	if err == nil && m.Grain > 0 {
		err = addSamples(resp, c, iv, max(m.Grain, sum.Weight()/maxSamples))
	}
	if err != nil {
		return outcome(err)
	}
	return h.answer(resp, 0)
}

func addSamples(resp *storepb.Response, c *collection, iv keyspace.Interval, grain int64) error {
	samples, err := c.table.Samples(iv, grain)
	for _, sample := range samples {
		resp.Samples = append(resp.Samples, &storepb.Sample{From: []byte(sample.From), Weight: sample.Weight})
	}
	return err
}

// survey measures a whole collection. Every owner that it asks learns the current layout.
func (s *Store) survey(ctx context.Context, c *collection, grain int64) ([]part, error) {
	var parts []part
	for rest, more := everything, true; more; {
		piece := rest.Intersect(c.layout().Piece(rest.From))
		a, err := s.measure(ctx, c, piece, grain)
		if err == nil {
			piece.To = string(a.Next)
		} else if isIncomplete(err) {
			piece.To, err = s.gapEnd(ctx, c, piece.From)
		}
		if err != nil {
			return nil, err
		}
		parts = append(parts, part{piece, a})
		rest, more = rest.Rest(piece.To)
	}
	return parts, nil
}

// gapEnd returns where a stretch that no node answers for ends, as far as the ring's owner of its start knows.
func (s *Store) gapEnd(ctx context.Context, c *collection, key string) (string, error) {
	l := c.layout()
	route, err := s.lookup(ctx, l.Position(key))
	if err != nil {
		return "", unavailable(err)
	}
	end := l.Segment(key, route).To
	resp, err := s.tell(ctx, route.Owner.ID, c, &storepb.Request{Get: &storepb.Get{Key: []byte(key), Read: &storepb.Read{KeysOnly: true}}}, steady)
	if to := string(resp.GetMark().GetInterval().GetTo()); err == nil && to > key {
		end = keyspace.MinEnd(end, to)
	}
	return end, nil
}

// Loads returns how much of a collection each of its holders has, in ring order.
func (s *Store) Loads(ctx context.Context, name string) ([]Load, error) {
	collections, err := s.withIndex(ctx, name)
	if err != nil {
		return nil, err
	}
	loads := map[nodeID]Load{}
	for i, c := range collections {
		parts, err := s.survey(ctx, c, 0)
		if err != nil {
			return nil, err
		}
		for _, p := range parts {
			if p.Response == nil {
				return nil, incompletef("no node holds a part of %v; bring its nodes back, or run accept-loss", c)
			}
			for rank, id := range p.holding.Holders {
				load := loads[id]
				load.Node, load.Bytes = s.cfg.Space.Place(id), load.Bytes+p.Size.GetBytes()
				if records := p.Size.GetRecords(); i > 0 {
					load.IndexEntries += records
				} else if load.Records += records; rank == 0 {
					load.Owned += records
				}
				loads[id] = load
			}
		}
	}
	return slices.SortedFunc(maps.Values(loads), func(a, b Load) int { return a.Node.Compare(b.Node) }), nil
}

// withIndex returns the collection of a name as the catalog has it now, and after it its point index if it has one.
func (s *Store) withIndex(ctx context.Context, name string) ([]*collection, error) {
	entry, err := s.lookUpName(ctx, name)
	if err != nil || !entry.c.layout().HoldsPoints() {
		return []*collection{entry.c}, err
	}
	index, err := s.indexOf(ctx, entry.c)
	return []*collection{entry.c, index}, err
}
