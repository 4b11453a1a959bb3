package disk

import (
	"cmp"
	"slices"
	"sort"

	"github.com/cockroachdb/pebble/v2"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/keyspace"
)

// bucketWeight is the weight to which a bucket is filled. A bucket is split at twice this weight, which bounds how much
// must be read at each end of an interval to summarise it.
const bucketWeight = 256 << 10

// A bucket summarises the records from a key up to the next bucket. The first starts at the empty key.
type bucket struct {
	from string
	Summary
}

// A bucketList is sorted, and covers all keys.
type bucketList []bucket

func (l bucketList) find(key string) int {
	return sort.Search(len(l), func(i int) bool { return l[i].from > key }) - 1
}

// span returns the buckets [i, j) that iv touches.
func (l bucketList) span(iv keyspace.Interval) (i, j int) {
	i, j = l.find(iv.From), len(l)
	if iv.To != "" {
		j = sort.Search(j, func(j int) bool { return l[j].from >= iv.To })
	}
	return i, max(j, i+1)
}

// extent returns the interval of the buckets [i, j).
func (l bucketList) extent(i, j int) keyspace.Interval {
	iv := keyspace.Interval{From: l[i].from}
	if j < len(l) {
		iv.To = l[j].from
	}
	return iv
}

// An edit is a change to a table's buckets.
type edit struct {
	updated    []update // at most one for each bucket
	start, end int
	spliced    []bucket // replace the buckets [start, end)
}

// An update is the new summary of the bucket at an index.
type update struct {
	index int
	Summary
}

// applyTo returns the buckets after the edit, and the records and bytes that they have gained.
func (e edit) applyTo(buckets []bucket) (_ []bucket, gained Summary) {
	for _, u := range e.updated {
		gained.Count += u.Count - buckets[u.index].Count
		gained.Bytes += u.Bytes - buckets[u.index].Bytes
		buckets[u.index].Summary = u.Summary
	}
	added, removed := sumOf(e.spliced), sumOf(buckets[e.start:e.end])
	gained.Count += added.Count - removed.Count
	gained.Bytes += added.Bytes - removed.Bytes
	return slices.Replace(buckets, e.start, e.end, e.spliced...), gained
}

func sumOf(buckets []bucket) (total Summary) {
	for _, b := range buckets {
		total.include(b.Summary)
	}
	return total
}

// editFor returns the edit that changes to records make to their buckets. Its updates are sorted by index.
func (l bucketList) editFor(changes [][2]*storepb.Record) (e edit) {
	for _, change := range changes {
		old, r := change[0], change[1]
		i := l.find(string(cmp.Or(r, old).Key))
		at, touched := slices.BinarySearchFunc(e.updated, i, func(u update, i int) int { return u.index - i })
		if !touched {
			e.updated = slices.Insert(e.updated, at, update{i, l[i].Summary})
		}
		if old != nil {
			e.updated[at].remove(old)
		}
		if r != nil {
			e.updated[at].add(r)
		}
	}
	return e
}

// splice returns the edit that replaces the buckets [i, j). An empty replacement is merged into the previous bucket.
func splice(i, j int, fresh ...bucket) edit {
	if i > 0 && fresh[0].Count == 0 {
		fresh = nil
	}
	return edit{start: i, end: j, spliced: fresh}
}

// commit applies a batch and its edit of the buckets atomically. Every change to a table's records goes through it.
func (t *Table) commit(batch *pebble.Batch, e edit) error {
	next, err := t.journal.append(batch, t.buckets, e)
	if err != nil {
		return err
	}
	size := batch.Len()
	if err := batch.Commit(pebble.NoSync); err != nil {
		return err
	}
	t.db.Space.NoteWrite(size)
	buckets, gained := e.applyTo(t.buckets)
	t.buckets, t.journal, t.recent = buckets, next, nil
	t.db.count(gained)
	return nil
}

// splitHeavy divides the buckets that a committed edit has made too heavy. The edit's updates must be sorted.
func (t *Table) splitHeavy(e edit) error {
	for _, u := range slices.Backward(e.updated) { // backwards, because a split shifts the later indexes
		if u.Weight() <= 2*bucketWeight || u.Count <= 1 {
			continue
		}
		if err := t.rebuild(u.index); err != nil {
			return err
		}
	}
	return nil
}

// rebuild replaces a bucket by reading its records.
func (t *Table) rebuild(i int) error {
	fresh, err := t.divide(t.buckets.extent(i, i+1), bucketWeight)
	if err != nil {
		return err
	}
	return t.editBuckets(splice(i, i+1, fresh...))
}

func (t *Table) editBuckets(e edit) error {
	batch := t.db.pebble.NewBatch()
	defer batch.Close()
	return t.commit(batch, e)
}

// divide reads iv and cuts it into one or more buckets of about the given weight.
func (t *Table) divide(iv keyspace.Interval, weight int64) ([]bucket, error) {
	d := divider{weight: weight, buckets: []bucket{{from: iv.From}}}
	err := t.Each(iv, func(r *storepb.Record) bool {
		d.add(r)
		return true
	})
	return d.buckets, err
}

// A divider takes records in key order, and groups them into buckets of about equal weight.
type divider struct {
	weight  int64
	buckets []bucket
	lastKey []byte
}

func (d *divider) add(r *storepb.Record) {
	if d.buckets[len(d.buckets)-1].Weight() >= d.weight {
		d.buckets = append(d.buckets, bucket{from: keyspace.Separator(string(d.lastKey), string(r.Key))})
	}
	d.buckets[len(d.buckets)-1].add(r)
	d.lastKey = append(d.lastKey[:0], r.Key...)
}

// read adds up the records of iv without the help of buckets.
func (t *Table) read(iv keyspace.Interval) (sum Summary, err error) {
	err = t.Each(iv, func(r *storepb.Record) bool {
		sum.add(r)
		return true
	})
	return sum, err
}
