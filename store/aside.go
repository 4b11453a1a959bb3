package store

import (
	"iter"
	"time"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/disk"
	"github.com/trans-net/transnet/store/internal/layout"
	"github.com/trans-net/transnet/store/internal/replica"
)

// SetAside yields the values that this node has taken out of service: those that it had on its return, though
// the network had purged whatever became of them meanwhile, and then those of Conflicts.
func (s *Store) SetAside(name string) iter.Seq2[Record, error] {
	return func(yield func(Record, error) bool) {
		more := true
		visit := func(l *layout.Layout, r *storepb.Record) bool {
			more = r.Deleted || yield(decodeRecord(l, r), nil)
			return more
		}
		err := s.eachSetAside(name, disk.Purged, visit)
		if err == nil && more {
			err = s.eachSetAside(name, disk.Overruled, visit)
		}
		if err != nil && more {
			yield(Record{}, err)
		}
	}
}

// Conflicts yields the puts and deletes on this node that were overruled when two copies were merged.
func (s *Store) Conflicts(name string) iter.Seq2[Conflict, error] {
	return func(yield func(Conflict, error) bool) {
		err := s.eachSetAside(name, disk.Overruled, func(l *layout.Layout, r *storepb.Record) bool {
			return yield(Conflict{decodeRecord(l, r), r.Deleted, time.Unix(0, int64(r.Clock))}, nil)
		})
		if err != nil {
			yield(Conflict{}, err)
		}
	}
}

// DiscardSetAside removes what this node has set aside from a collection, or from all if the name is empty.
// It returns how many records that was.
func (s *Store) DiscardSetAside(name string) (int64, error) {
	p := s.parts()
	if name == "" {
		return p.replica.DiscardSetAside(func(*replica.Copy) bool { return true })
	}
	collection, err := p.names.Resolve(p.life.Context(), name)
	if err != nil {
		return 0, err
	}
	l := collection.Layout()
	index := layout.ID(l.Name, layout.WithRole(l.Schema, storepb.Schema_INDEX))
	return p.replica.DiscardSetAside(func(c *replica.Copy) bool { return c.ID == l.ID || c.ID == index })
}

func (s *Store) eachSetAside(name string, cause disk.Cause, visit func(*layout.Layout, *storepb.Record) bool) error {
	p := s.parts()
	c, err := p.names.Resolve(p.life.Context(), name)
	if err != nil {
		return err
	}
	return p.replica.EachSetAside(c.ID, cause, func(r *storepb.Record) bool { return visit(c.Layout(), r) })
}
