package store

import (
	"iter"

	"github.com/trans-net/transnet/store/internal/keyspace"
)

// SetAside yields the records that this node set aside on its return, because the network
// had purged whatever became of them meanwhile.
func (s *Store) SetAside(name string) iter.Seq2[Record, error] {
	return func(yield func(Record, error) bool) {
		c, err := s.resolve(s.ctx, name)
		for rest, more := everything, true; more && err == nil; {
			var page recordPage
			if page, err = s.setAsidePage(c, rest); !page.full() {
				more = false
			} else {
				rest.From = page.next()
			}
			for _, r := range page.records {
				if !yield(decodeRecord(c.layout(), r), nil) {
					return
				}
			}
		}
		if err != nil {
			yield(Record{}, err)
		}
	}
}

func (s *Store) setAsidePage(c *collection, iv keyspace.Interval) (page recordPage, err error) {
	if !s.enter() {
		return page, ErrClosed
	}
	defer s.exit()
	cursor := c.table.SetAsideCursor(iv)
	for r := cursor.Next(); r != nil && !page.add(r); {
		r = cursor.Next()
	}
	return page, cursor.Close()
}
