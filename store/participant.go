package store

import (
	"errors"
	"slices"
	"time"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/mark"
)

const (
	claimLife = 3 * time.Second
	maxClaims = 1024
)

// A claim notes that a node is driving a hand-over. Claims keep drivers out of each other's
// way and tell clients where the data still is. Safety does not rest on them.
type claim struct {
	keyspace.Interval
	driver  nodeID
	expires time.Time
}

// claimant returns a node that is driving a hand-over within iv.
func (c *collection) claimant(iv keyspace.Interval) (nodeID, bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.claimantLocked(iv)
}

func (c *collection) claimantLocked(iv keyspace.Interval) (nodeID, bool) {
	now := time.Now()
	c.claims = slices.DeleteFunc(c.claims, func(cl claim) bool { return now.After(cl.expires) })
	for _, cl := range c.claims {
		if cl.Overlaps(iv) {
			return cl.driver, true
		}
	}
	return "", false
}

// claim lets the driver with the lowest ID have its way. The caller holds c.mu.
func (c *collection) claim(iv keyspace.Interval, driver nodeID) bool {
	now := time.Now()
	if slices.ContainsFunc(c.claims, func(cl claim) bool { return cl.Overlaps(iv) && cl.driver < driver && now.Before(cl.expires) }) {
		return false
	}
	c.claims = slices.DeleteFunc(c.claims, func(cl claim) bool { return cl.Overlaps(iv) || now.After(cl.expires) })
	if len(c.claims) >= maxClaims {
		return false
	}
	c.claims = append(c.claims, claim{iv, driver, now.Add(claimLife)})
	return true
}

// servePrepare reports this node's marks to a driver and, given a promise, stops writes in the interval.
func (s *Store) servePrepare(c *collection, p *storepb.Prepare) *storepb.Response {
	// The driver may have just restarted, and know less of the ring than this node does.
	if i := slices.IndexFunc(p.Absent, func(id []byte) bool { return s.listed(nodeID(id)) }); i >= 0 {
		return refuse(storepb.Code_BUSY, "node %s has not declared %s dead", s.self, nodeID(p.Absent[i]))
	}
	iv := keyspace.FromProto(p.Interval)
	resp := s.prepare(c, iv, nodeID(p.Driver), p.Promise)
	resp.TermClock = s.clock.term()
	if resp.Code != storepb.Code_OK {
		return resp
	}
	size, err := c.table.Summary(iv)
	if err == nil && p.Promise != nil {
		err = s.db.Sync()
	}
	if err != nil {
		return outcome(err)
	}
	resp.Size, resp.Room, resp.Leaving = &storepb.Size{Bytes: size.Bytes}, new(s.room()), !s.ring.View().Member
	return resp
}

func (s *Store) prepare(c *collection, iv keyspace.Interval, driver nodeID, promise *storepb.Promise) *storepb.Response {
	fresh := s.fresh()
	c.mu.Lock()
	defer c.mu.Unlock()
	if !c.claim(iv, driver) {
		return refuse(storepb.Code_BUSY, "node %s is in another hand-over", s.self)
	}
	resp, marks := &storepb.Response{}, c.marks()
	if promise != nil { // a request that comes twice is answered as the first time
		marks = marks.Update(iv, func(m *mark.Mark) *mark.Mark { return m.Release(promise.Term) })
	}
	for at, m := range marks.Within(iv) {
		if promise != nil && promise.Term <= max(m.Latest(), s.standing.voidTerm.Load()) {
			return &storepb.Response{Code: storepb.Code_STALE}
		}
		if !fresh {
			m = m.Doubt(s.self, false)
		}
		if m != nil {
			resp.Marks = append(resp.Marks, m.Proto(at))
		}
	}
	if promise == nil {
		return resp
	}
	s.clock.observe(promise.Term)
	made := mark.Promise{Term: promise.Term, Holders: mark.IDsFromProto(promise.Holders)}
	if err := s.setMarks(c, marks.Update(iv, func(m *mark.Mark) *mark.Mark { return m.Promise(made) })); err != nil {
		return outcome(err)
	}
	s.upkeep.wake.raise() // to take over if the driver dies
	return resp
}

func (s *Store) serveRelease(c *collection, p *storepb.Prepare) *storepb.Response {
	iv, driver := keyspace.FromProto(p.Interval), nodeID(p.Driver)
	c.mu.Lock()
	defer c.mu.Unlock()
	c.claims = slices.DeleteFunc(c.claims, func(cl claim) bool { return cl.Overlaps(iv) && cl.driver == driver })
	if p.Promise == nil {
		return outcome(nil)
	}
	return outcome(s.setMarks(c, c.marks().Update(iv, func(m *mark.Mark) *mark.Mark { return m.Release(p.Promise.Term) })))
}

func (s *Store) serveCommit(c *collection, commit *storepb.Commit) *storepb.Response {
	if n := len(commit.Mark.GetHolders()); n == 0 || n > Copies || commit.Mark.Term == 0 {
		return refuse(storepb.Code_INVALID, "a commit needs a term and 1 to %d holders", Copies)
	}
	iv, m := mark.FromProto(commit.Mark)
	err := s.commit(c, iv, m, commit.Keep)
	if errors.Is(err, errStaleTerm) {
		return &storepb.Response{Code: storepb.Code_STALE}
	}
	if err == nil {
		err = s.db.Sync() // of the mark, and of the records that came before it
	}
	s.upkeep.wake.raise()
	return outcome(err)
}

func (s *Store) commit(c *collection, iv keyspace.Interval, next *mark.Mark, keep bool) error {
	s.fresh()
	c.mu.Lock()
	defer c.mu.Unlock()
	if _, m := c.marks().At(iv.From); m == nil && !next.HeldBy(s.self) || m != nil && m.Term == next.Term {
		return nil // the request came twice
	}
	for _, m := range c.marks().Within(iv) {
		if m.Latest() != next.Term || next.Term <= s.standing.voidTerm.Load() {
			return errStaleTerm
		}
	}
	c.claims = slices.DeleteFunc(c.claims, func(cl claim) bool { return cl.Overlaps(iv) })
	if next.HeldBy(s.self) {
		return s.setMarks(c, c.marks().Set(iv, next))
	}

	// The mark goes before the data, so that no crash leaves a mark without its data.
	err := s.setMarks(c, c.marks().Update(iv, func(m *mark.Mark) *mark.Mark { return m.HandedTo(next) }))
	if err != nil || keep {
		return err
	}
	held, err := c.table.Summary(iv)
	if err != nil || held.Count == 0 || held.Owing > 0 {
		return err // debts to the index may be known only here; the records go as strays once they are paid
	}
	return c.table.Drop(iv)
}
