package store

import (
	"errors"
	"iter"
	"slices"
	"time"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/disk"
	"github.com/trans-net/transnet/store/internal/layout"
	"github.com/trans-net/transnet/store/internal/replica"
)

// SetAside yields the values that this node has taken out of service: first those that are missing from the history
// with which the other holders went on, and then the values among Conflicts.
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

// Conflicts yields the puts and deletes on this node that were overruled when two histories met.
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
	copies, err := p.copiesNamed(name)
	if err != nil {
		return 0, err
	}
	return p.replica.DiscardSetAside(func(c *replica.Copy) bool { return slices.Contains(copies, c) })
}

// DroppedWithSetAside returns the names of the dropped collections from which this node has set anything aside.
func (s *Store) DroppedWithSetAside() (names []string) {
	for _, c := range s.parts().replica.Copies() {
		if c.Dropped() && c.HoldsRecords() {
			names = append(names, c.Layout().Name)
		}
	}
	return slices.Compact(slices.Sorted(slices.Values(names)))
}

func (s *Store) eachSetAside(name string, cause disk.Cause, visit func(*layout.Layout, *storepb.Record) bool) error {
	p := s.parts()
	copies, err := p.copiesNamed(name)
	more := true
	for _, c := range copies {
		if c.HoldsRecords() && more && err == nil {
			err = p.replica.EachSetAside(c.ID, cause, func(r *storepb.Record) bool {
				more = visit(c.Layout(), r)
				return more
			})
		}
	}
	return err
}

// copiesNamed returns this node's copies of the named collection, its index, and dropped collections of that name.
func (p *parts) copiesNamed(name string) ([]*replica.Copy, error) {
	current, err := p.names.Resolve(p.life.Context(), name)
	copies := slices.DeleteFunc(p.replica.Copies(), func(c *replica.Copy) bool {
		l := c.Layout()
		isCurrent := err == nil && current.ID == layout.ID(l.Name, layout.WithRole(l.Schema, storepb.Schema_RECORDS))
		wasDropped := l.Dropped() && l.Name == name
		return !isCurrent && !wasDropped
	})
	if len(copies) > 0 && errors.Is(err, ErrUnknownCollection) {
		err = nil
	}
	return copies, err
}
