package store

import (
	"encoding/binary"
	"iter"
	"maps"
	"slices"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/trans-net/transnet/internal/storepb"
)

// auditInterval is how often fellow holders compare everything that they share, in one small message.
const auditInterval = 10 * time.Second

// holdings yields every interval that this node holds.
func (s *Store) holdings() iter.Seq2[*collection, holding] {
	return func(yield func(*collection, holding) bool) {
		for _, c := range s.registry.all() {
			for iv, m := range c.marks().All() {
				if m.HeldBy(s.self) && !yield(c, holding{iv, m}) {
					return
				}
			}
		}
	}
}

// audit finds what no request would: a write that reached only some holders, or a hand-over that this node missed.
func (s *Store) audit() {
	s.recheckIncomplete()
	fellows := map[nodeID]bool{}
	for _, h := range s.holdings() {
		for _, id := range h.Holders {
			fellows[id] = true
		}
	}
	delete(fellows, s.self)
	inParallel(slices.Collect(maps.Keys(fellows)), func(id nodeID) error {
		err := s.auditWith(id)
		if err != nil {
			log.Debugw("audit failed", "node", s.self, "fellow", id, "err", err)
		}
		return err
	})
}

// recheckIncomplete looks for the nodes that incomplete intervals are waiting for.
func (s *Store) recheckIncomplete() {
	for _, h := range s.holdings() {
		if h.OwnedBy(s.self) && len(h.Awaited) > 0 {
			s.upkeep.recheck(h.Term)
		}
	}
}

func (s *Store) auditWith(fellow nodeID) error {
	theirs, err := s.call(s.ctx, fellow, &storepb.Request{Audit: &storepb.Audit{Fellow: []byte(s.self)}}, steady)
	if err != nil {
		return err
	}
	mine := s.serveAudit(&storepb.Audit{Fellow: []byte(fellow)})
	if len(theirs.Digests) != 2 || len(mine.Digests) != 2 {
		return errGarbled
	}
	s.clock.observe(theirs.TermClock)
	sameMarks, sameData := mine.Digests[0].EqualVT(theirs.Digests[0]), mine.Digests[1].EqualVT(theirs.Digests[1])
	for c, h := range s.holdings() {
		switch {
		case !h.HeldBy(fellow):
		case !sameMarks:
			s.upkeep.recheck(h.Term)
		case !sameData && h.OwnedBy(s.self) && h.Steady():
			x := &exchange{Store: s, c: c, peer: fellow, pull: true, push: true}
			if err := x.run(s.ctx, h.Interval); err != nil {
				return err
			}
		}
	}
	return nil
}

func (s *Store) serveAudit(audit *storepb.Audit) *storepb.Response {
	var marks, data storepb.Digest
	for c, h := range s.holdings() {
		if !h.HeldBy(nodeID(audit.Fellow)) {
			continue
		}
		sum, err := c.table.Summary(h.Interval)
		if err != nil {
			return outcome(err)
		}
		identity := binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(nil, c.id), h.Term)
		marks.Count++
		marks.Hash += xxhash.Sum64(append(append(identity, h.From...), h.To...))
		data.Count += uint64(sum.Count)
		data.Hash += sum.Hash
	}
	return &storepb.Response{Digests: []*storepb.Digest{&marks, &data}, TermClock: s.clock.term()}
}
