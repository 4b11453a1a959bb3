package disk

import (
	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/keyspace"
)

// maxRecent bounds the summaries that a table caches.
const maxRecent = 256

// A Sample is the weight of the records from a key up to the next sample.
type Sample struct {
	From   string
	Weight int64
}

// Summary adds up the records of iv.
func (t *Table) Summary(iv keyspace.Interval) (Summary, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	sum, known := t.recent[iv]
	if known {
		return sum, nil
	}
	for i, j := t.buckets.span(iv); i < j; i++ {
		extent := t.buckets.extent(i, i+1)
		if t.buckets[i].Count == 0 || iv.Covers(extent) {
			sum.include(t.buckets[i].Summary)
			continue
		}
		part, err := t.read(extent.Intersect(iv))
		if err != nil {
			return Summary{}, err
		}
		sum.include(part)
	}
	if t.recent == nil || len(t.recent) >= maxRecent {
		t.recent = map[keyspace.Interval]Summary{}
	}
	t.recent[iv] = sum
	return sum, nil
}

// Samples cuts iv into stretches of about the given weight. The first starts at iv.From.
func (t *Table) Samples(iv keyspace.Interval, grain int64) ([]Sample, error) {
	grain = max(grain, 1)
	out := []Sample{{From: iv.From}}
	for rest, more := iv, true; more; {
		// The lock is held for one bucket at a time, so that writes go on.
		t.mu.Lock()
		i := t.buckets.find(rest.From)
		extent, parts := t.buckets.extent(i, i+1), []bucket{t.buckets[i]}
		t.mu.Unlock()
		if !rest.Covers(extent) || parts[0].Weight() > grain/2 {
			var err error
			parts, err = t.divide(extent.Intersect(rest), max(grain/4, 1))
			if err != nil {
				return nil, err
			}
		}
		for _, part := range parts {
			if w := out[len(out)-1].Weight; w > 0 && part.Count > 0 && w+part.Weight() > grain {
				out = append(out, Sample{From: part.from})
			}
			out[len(out)-1].Weight += part.Weight()
		}
		rest, more = rest.Rest(extent.To)
	}
	return out, nil
}

// Expired counts the records of iv that Summary calls live but that expired by now.
func (t *Table) Expired(iv keyspace.Interval, now int64) (count int64, err error) {
	for _, stretch := range t.Expiring(iv, now) {
		err = t.Each(stretch, func(r *storepb.Record) bool {
			if !r.Deleted && !r.Live(now) {
				count++
			}
			return true
		})
		if err != nil {
			break
		}
	}
	return count, err
}

// Expiring returns stretches of iv, each small enough to read at once, that hold all its values that expired by now.
func (t *Table) Expiring(iv keyspace.Interval, now int64) []keyspace.Interval {
	return t.stretches(iv, func(s Summary) bool { return s.expiresBy(now) })
}

// Unindexed returns stretches of iv, each small enough to read at once, that hold all its pending index updates.
func (t *Table) Unindexed(iv keyspace.Interval) []keyspace.Interval {
	return t.stretches(iv, func(s Summary) bool { return s.Unindexed > 0 })
}

// stretches returns the parts of iv that lie in the buckets that match.
func (t *Table) stretches(iv keyspace.Interval, match func(Summary) bool) []keyspace.Interval {
	t.mu.Lock()
	defer t.mu.Unlock()
	var out []keyspace.Interval
	for i, j := t.buckets.span(iv); i < j; i++ {
		if match(t.buckets[i].Summary) {
			out = append(out, t.buckets.extent(i, i+1).Intersect(iv))
		}
	}
	return out
}

// Outline returns up to count keys that cut the start of iv into stretches of at most limit bytes, counting overhead
// extra bytes for each record. It reads nothing from the disk, so it cuts only between buckets, and a stretch of large
// records may exceed the limit.
func (t *Table) Outline(iv keyspace.Interval, limit, overhead int64, count int) (cuts []string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	var size int64
	for _, b := range t.buckets[t.buckets.find(iv.From):] {
		if len(cuts) == count || b.from > iv.From && !iv.Contains(b.from) {
			break
		}
		more := b.Bytes + b.Count*overhead
		if size > 0 && size+more > limit {
			cuts, size = append(cuts, b.from), 0
		}
		size += more
	}
	return cuts
}
