package storetest

import (
	"fmt"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/assign"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/layout"
	"github.com/trans-net/transnet/store/internal/replica"
	"github.com/trans-net/transnet/store/internal/rules"
)

// Space returns the space of every test network.
func Space() overlay.Space { return Must(overlay.NewSpace("test", 20)) }

// Layout returns a published, balanced layout that puts every key at one position. dims is 0 for plain keys.
func Layout(name string, dims uint32, role storepb.Schema_Role, at overlay.Position) *layout.Layout {
	first := Must(layout.First(Space(), name, &storepb.Schema{Dims: dims, Role: role}))
	moving := Must(first.Next([]layout.Piece{{Position: at}}))
	return Must(moving.Next(nil))
}

// Plain returns the Layout of a collection "c" of plain keys whose home is the given node.
func Plain(owner *Node) *layout.Layout { return Layout("c", 0, storepb.Schema_RECORDS, owner.Position) }

// Holding returns an assignment in a new term, without telling the holders.
func Holding(iv keyspace.Interval, holders ...*Node) assign.Holding {
	term := holders[0].Clock.NextTerm()
	m := &assign.Assignment{Term: term, Alone: len(holders) == 1}
	for _, n := range holders {
		m.Holders = append(m.Holders, n.ID)
	}
	return assign.Holding{Interval: iv, Assignment: m}
}

// Fence returns the message by which a driver fences an interval for the given holding.
func Fence(h assign.Holding) rules.Prepare {
	promise := &assign.Promise{Term: h.Term, Holders: h.Holders}
	return rules.Prepare{Interval: h.Interval, Driver: h.Holders[0], Promise: promise}
}

// Hold makes some nodes the holders of a whole collection, the first of them its owner.
func Hold(l *layout.Layout, holders ...*Node) assign.Holding {
	for _, n := range holders {
		Must(n.Copy(l).Prepare(rules.Prepare{Driver: holders[0].ID})) // a survey: the term must exceed all incarnations
		holders[0].Clock.Observe(n.Clock.Term())
	}
	h := Holding(keyspace.Everything, holders...)
	for _, n := range holders {
		Must(n.Copy(l).Prepare(Fence(h)))
		Check(n.net.t, n.Copy(l).Commit(rules.Commit{Holding: h}))
	}
	return h
}

// Records returns a record for each key, with the given clock and the value "key@clock".
func Records(clock uint64, keys ...string) (records []*storepb.Record) {
	for _, key := range keys {
		value := fmt.Appendf(nil, "%s@%d", key, clock)
		records = append(records, &storepb.Record{Key: []byte(key), Clock: clock, Value: value})
	}
	return records
}

// Values returns the values of a copy's records in key order. A tombstone's value is empty.
func Values(c *replica.Copy) (values []string) {
	err := c.Records().Each(keyspace.Everything, func(r *storepb.Record) bool {
		values = append(values, string(r.Value))
		return true
	})
	return Must(values, err)
}
