package replica

import (
	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/record"
	"github.com/trans-net/transnet/store/internal/storeerr"
)

// EachSetAside calls visit with the records of a collection that have been set aside, until it returns false.
// It holds a page of them at a time, and none of the database while visit runs.
func (r *Replica) EachSetAside(collection uint64, visit func(*storepb.Record) bool) error {
	for rest := keyspace.Everything; ; {
		page, err := r.setAsidePage(collection, rest)
		for _, found := range page.Records {
			if !visit(found) {
				return nil
			}
		}
		if err != nil || !page.Full() {
			return err
		}
		rest.From = page.Next()
	}
}

func (r *Replica) setAsidePage(collection uint64, iv keyspace.Interval) (page record.Page, err error) {
	if !r.life.Enter() {
		return page, storeerr.ErrClosed
	}
	defer r.life.Exit()
	c := r.Find(collection)
	if c == nil {
		return page, nil
	}
	cursor := c.table.SetAsideCursor(iv)
	for found := cursor.Next(); found != nil && page.Add(found); {
		found = cursor.Next()
	}
	return page, cursor.Close()
}
