package store

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/disk"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/layout"
	"github.com/trans-net/transnet/store/internal/list"
	"github.com/trans-net/transnet/store/internal/rules"
)

// SetTombstoneGrace shortens the wait before a purge.
func (c *Config) SetTombstoneGrace(d time.Duration) { c.tombstoneGrace = d }

// Operations returns the names of the table's rows.
func Operations() (names []string) {
	for _, op := range operations {
		names = append(names, op.name)
	}
	return names
}

// OperationOf returns the name of a request's row.
func OperationOf(req *storepb.Request) string {
	op, _ := operationOf(req)
	return op.name
}

// Contents describes all that this node stores and knows of collections, so that a test can see any change.
func (s *Store) Contents() string {
	var lines []string
	p := s.parts()
	for _, c := range p.registry.All() {
		lines = append(lines, fmt.Sprint(c, c.Layout().Stamp))
	}
	for _, c := range p.replica.Copies() {
		sum, err := c.Records().Summary(keyspace.Everything)
		_, claimed := c.Claimant(keyspace.Everything)
		lines = append(lines, fmt.Sprint(c, sum, err, claimed))
	}
	lines = append(lines, strings.Split(s.Assignments(), "\n")...)
	return strings.Join(slices.Sorted(slices.Values(lines)), "\n")
}

// ImposeLayout makes this node believe in a next layout of a collection, or of its point index,
// as a planner would that is cut off or in a race. The node then offers it to the catalog.
func (s *Store) ImposeLayout(ctx context.Context, name string, index bool, pieces []layout.Piece) error {
	p := s.parts()
	c, err := p.names.Resolve(ctx, name)
	if err == nil && index {
		c, err = p.client.IndexOf(ctx, c)
	}
	if err != nil {
		return err
	}
	next, err := c.Layout().Next(pieces)
	if err == nil {
		_, err = p.registry.Adopt(next)
	}
	if err == nil {
		err = p.offers.Offer(ctx, c, true)
	}
	return err
}

// Stored returns what this node's own disk has for a key, tombstone or not, or nil.
func (s *Store) Stored(name, key string) *storepb.Record {
	for _, c := range s.parts().replica.Copies() {
		if l := c.Layout(); l.Name == name && c.HoldsRecords() {
			stored, _ := l.Key([]byte(key))
			if r, _ := c.Records().Get(stored); r != nil {
				return r
			}
		}
	}
	return nil
}

// ID returns the identity of the collection that has a name, or 0.
func (s *Store) ID(name string) uint64 {
	p := s.parts()
	if c, err := p.names.Resolve(p.life.Context(), name); err == nil {
		return c.ID
	}
	return 0
}

// CopiesNamed counts this node's copies of collections and indexes of a name.
func (s *Store) CopiesNamed(name string) (count int) {
	for _, c := range s.parts().replica.Copies() {
		if c.Layout().Name == name {
			count++
		}
	}
	return count
}

// Forget takes a key out of this node's records, as if the node had missed its write.
func (s *Store) Forget(name, key string) error {
	p := s.parts()
	c, err := p.names.Resolve(p.life.Context(), name)
	if err != nil {
		return err
	}
	stored, err := c.Layout().Key([]byte(key))
	local := p.replica.Find(c.ID)
	if err != nil || local == nil {
		return err
	}
	return local.Records().(*disk.Table).Drop(keyspace.Only(string(stored)))
}

// Plant stores a record on this node alone, owing its index nothing.
func (s *Store) Plant(name string, r Record) error {
	local := s.parts().replica.Find(s.ID(name))
	encoded, err := encodeRecord(local.Layout(), r)
	if err != nil {
		return err
	}
	return local.Write(local.HoldingAt(string(encoded.Key)).Term, []*storepb.Record{encoded})
}

// Assignments describes this node's assignments, for the report of a failed test.
func (s *Store) Assignments() string {
	var b strings.Builder
	p := s.parts()
	for _, c := range p.replica.Copies() {
		for iv, m := range c.Assignments().All() {
			fmt.Fprintf(&b, "  %v epoch %d %v held=%v %+v\n", c, c.Layout().Epoch, iv, m.HeldBy(p.self), *m)
		}
	}
	return b.String()
}

// Descriptor returns that of the collection that has a name, or nil.
func (s *Store) Descriptor(name string) *storepb.Descriptor {
	p := s.parts()
	if c, err := p.names.LookUp(p.life.Context(), name); err == nil {
		return c.Layout().Descriptor
	}
	return nil
}

// HandOver has this node drive a hand-over of some keys to the given nodes.
func (s *Store) HandOver(ctx context.Context, name string, keys keyspace.Interval, holders []overlay.ID) error {
	p := s.parts()
	return p.handovers.Reach(ctx, p.replica.Find(s.ID(name)), rules.Goal{Interval: keys, Wanted: holders})
}

// PassOn has this node give another its copy of the keys from one to the end of their holding, and reports whether it has.
func (s *Store) PassOn(ctx context.Context, name, from string, to overlay.ID) bool {
	p := s.parts()
	for c, h := range p.replica.Holdings() {
		if c.Layout().Name == name && c.HoldsRecords() && h.Contains(from) && !h.HeldBy(to) && p.life.Enter() {
			defer p.life.Exit()
			ctx, cancel := p.life.WithTimeout(ctx, time.Minute)
			defer cancel()
			goal := rules.Goal{Interval: keyspace.Interval{From: from, To: h.To}, Known: h.Holders, MostFill: 1}
			goal.Wanted = append(list.Without(h.Holders, p.self), to)
			return p.handovers.Reach(ctx, c, goal) == nil
		}
	}
	return false
}
