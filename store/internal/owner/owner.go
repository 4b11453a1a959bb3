// Package owner serves gets, scans and writes on the node that owns their keys. It gives out versions, copies writes to
// the other holders, and updates point indexes. It reaches the disk only through package replica. It calls client to
// confirm a term and to write to an index, and has no callbacks.
//
// # Invariants
//
//   - A key has one group of writes in flight at a time, which builds one record for it and succeeds or fails as
//     a whole. Its lock is held from reading the old version until a majority has the new one,
//     and is released before the index is updated, which takes locks of its own.
//   - A write is acknowledged only once a majority of its term's holders has synced it. The owner shows it last.
//   - Once a write has gone to one holder it goes to all, whether or not its caller still waits.
//     The index update may be cut short, since the record on disk lists it as pending.
//   - The owner shows only committed writes. A write that may have reached only a minority suspends
//     the holding before its lock is released, and nothing is shown unless a majority has confirmed the term
//     since the request was made.
package owner

import (
	"fmt"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/assign"
	"github.com/trans-net/transnet/store/internal/client"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/replica"
	"github.com/trans-net/transnet/store/internal/rules"
)

// Owned returns the holding that contains key if this node owns it and may serve it, or else the refusal.
func Owned(self overlay.ID, c *replica.Copy, key string) (assign.Holding, *storepb.Response) {
	h, access := c.Access(key)
	if access != rules.Granted {
		return h, refusalFor(self, c, key, h, access)
	}
	return h, nil
}

// Serving is like Owned, but also refuses if the collection is being dropped. It is for requests about records.
func Serving(self overlay.ID, c *replica.Copy, key string) (assign.Holding, *storepb.Response) {
	h, refusal := Owned(self, c, key)
	if refusal == nil && c.Layout().Sealed {
		refusal = h.Refuse(storepb.Code_BUSY, "%v is being dropped", c)
	}
	return h, refusal
}

// refusalFor tells a sender why this node does not serve a key.
func refusalFor(self overlay.ID, c *replica.Copy, key string, h assign.Holding, why rules.Access) *storepb.Response {
	switch why {
	case rules.NotOwner:
		return h.Sign(&storepb.Response{Code: storepb.Code_NOT_OWNER}, 0)
	case rules.Fenced:
		return h.Refuse(storepb.Code_BUSY, "node %s is handing the keys over", self)
	case rules.NoMajority:
		cause := "since holders have lost their disks"
		if absent := h.Absentees(); len(absent) > 0 {
			cause = fmt.Sprintf("without the nodes %v", absent)
		}
		return h.Refuse(storepb.Code_INCOMPLETE, "this part of %v has no majority %s: %s", c, cause, client.Remedies(c.Collection))
	}
	return elsewhere(c, key, h)
}

// elsewhere names the nodes to try instead: one that is driving a hand-over there, and the last known holders.
func elsewhere(c *replica.Copy, key string, h assign.Holding) *storepb.Response {
	hint := &storepb.Assignment{Interval: h.Interval.Proto()}
	if driver, ok := c.Claimant(keyspace.Only(key)); ok {
		hint.Holders = append(hint.Holders, []byte(driver))
	}
	if h.Assignment != nil {
		hint.Holders = append(hint.Holders, assign.IDsToProto(h.Holders)...)
	}
	return &storepb.Response{Code: storepb.Code_ELSEWHERE, Assignment: hint}
}

// ServeHolds says what this node has of an interval. c is nil if it has no copy of the collection.
func ServeHolds(self overlay.ID, c *replica.Copy, iv keyspace.Interval) *storepb.Response {
	if c == nil || c.Dropped() {
		return &storepb.Response{Held: new(storepb.Held)}
	}
	var gap keyspace.Interval
	for part, m := range c.Assignments().All() {
		switch {
		case !m.HeldBy(self):
		case part.Overlaps(iv):
			return &storepb.Response{Held: &storepb.Held{Holders: assign.IDsToProto(m.Holders), Steady: m.Steady(), Interval: part.Proto()}}
		case part.From < iv.From:
			gap.From = part.To
		default:
			gap.To = keyspace.MinEnd(gap.To, part.From)
		}
	}
	orphans, err := c.Records().Summary(iv)
	if err != nil {
		return storepb.Outcome(err)
	}
	_, claimed := c.Claimant(iv)
	return &storepb.Response{Held: &storepb.Held{Interval: gap.Proto(), Orphans: orphans.Count > 0 || claimed}}
}
