package replica

import (
	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/disk"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/record"
)

// EachSetAside calls visit with a collection's records that have been set aside for a cause, until it returns false.
// It holds a page of them at a time, and none of the database while visit runs.
func (r *Replica) EachSetAside(collection uint64, cause disk.Cause, visit func(*storepb.Record) bool) error {
	for rest := keyspace.Everything; ; {
		page, err := r.setAsidePage(collection, cause, rest)
		if page.Full() {
			rest.From = page.Next()
		}
		for _, found := range page.Records {
			found.Key = cause.UserKey(found)
			if !visit(found) {
				return nil
			}
		}
		if err != nil || !page.Full() {
			return err
		}
	}
}

func (r *Replica) setAsidePage(collection uint64, cause disk.Cause, iv keyspace.Interval) (record.Page, error) {
	var page record.Page
	if !r.life.Enter() {
		return page, r.life.Err()
	}
	defer r.life.Exit()
	c := r.Find(collection)
	if c == nil {
		return page, nil
	}
	cursor := c.table.SetAsideCursor(cause, iv)
	for found := cursor.Next(); found != nil && page.Add(found); {
		found = cursor.Next()
	}
	return page, cursor.Close()
}

// DiscardSetAside removes the records that the chosen copies have set aside, and returns how many there were.
func (r *Replica) DiscardSetAside(chosen func(*Copy) bool) (total int64, err error) {
	if !r.life.Enter() {
		return 0, r.life.Err()
	}
	defer r.life.Exit()
	for _, c := range r.Copies() {
		if !chosen(c) {
			continue
		}
		count, err := c.table.DiscardSetAside()
		total += count
		if err != nil {
			return total, err
		}
	}
	return total, r.db.Sync()
}
