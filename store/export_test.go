package store

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/layout"
)

// SetTombstoneGrace shortens the wait before a purge.
func (c *Config) SetTombstoneGrace(d time.Duration) { c.tombstoneGrace = d }

// ImposeLayout makes this node believe in a next layout of a collection, or of its point index,
// as a planner would that is cut off or in a race. The node then offers it to the catalog.
func (s *Store) ImposeLayout(ctx context.Context, name string, index bool, pieces []layout.Piece) error {
	c, err := s.resolve(ctx, name)
	if err == nil && index {
		c, err = s.indexOf(ctx, c)
	}
	if err != nil {
		return err
	}
	next, err := c.layout().Next(pieces)
	if err == nil {
		_, err = s.adopt(next)
	}
	if err == nil {
		err = s.offerDescriptor(ctx, c, true)
	}
	return err
}

// Stored returns what this node's own disk has for a key, tombstone or not, or nil.
func (s *Store) Stored(name, key string) *storepb.Record {
	for _, c := range s.registry.all() {
		if l := c.layout(); l.Name == name && l.Schema.Role == storepb.Schema_RECORDS {
			stored, _ := l.Key([]byte(key))
			if r, _ := c.table.Get(stored); r != nil {
				return r
			}
		}
	}
	return nil
}

// Forget takes a key off this node's disk, as if the node had missed its write.
func (s *Store) Forget(name, key string) error {
	c, err := s.resolve(s.ctx, name)
	if err != nil {
		return err
	}
	stored, err := c.layout().Key([]byte(key))
	if err != nil {
		return err
	}
	return c.table.Drop(keyspace.Interval{From: string(stored), To: keyspace.After(string(stored))})
}

// Marks describes this node's marks, for the report of a failed test.
func (s *Store) Marks() string {
	var b strings.Builder
	for _, c := range s.registry.all() {
		for iv, m := range c.marks().All() {
			fmt.Fprintf(&b, "  %v epoch %d %v held=%v %+v\n", c, c.layout().Epoch, iv, m.HeldBy(s.self), *m)
		}
	}
	return b.String()
}
