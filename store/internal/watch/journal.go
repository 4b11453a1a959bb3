package watch

import (
	"bytes"
	"sync"
	"sync/atomic"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/record"
	"github.com/trans-net/transnet/store/internal/task"
)

// maxJournal is the size at which a journal drops its changes, so that every subscription starts afresh.
const maxJournal = 8 << 20

// maxKeptValue is the size from which a value is not copied to the journal, and is assumed to meet all conditions.
const maxKeptValue = 8 << 10

// A journal keeps a copy's changes until they are matched with subscriptions. That is all that a writer
// does for watchers, however many they are.
type journal struct {
	grown       task.Signal
	conditional atomic.Int64 // how many conditions on values the subscriptions have

	mu         sync.Mutex
	changes    []change
	size       int
	overflowed bool
}

// A change is a key's state before and after a write, as far as selections need it.
type change struct {
	key           string
	before, after presence
}

type presence struct {
	exists bool
	point  []byte
	value  []byte // nil if it was not kept
}

func presenceOf(r *storepb.Record) presence {
	return presence{exists: r != nil && !r.Deleted, point: r.GetPoint()}
}

// Changed notes that r has replaced old. Either may be nil.
func (j *journal) Changed(old, r *storepb.Record) {
	if old != nil && r != nil && old.Deleted == r.Deleted && old.CompareVersion(r) == 0 {
		return // only its pending index updates have changed
	}
	c := change{string(r.GetKey()), presenceOf(old), presenceOf(r)}
	if r == nil {
		c.key = string(old.Key)
	}
	c.before.point, c.after.point = bytes.Clone(c.before.point), bytes.Clone(c.after.point)
	if j.conditional.Load() > 0 && max(len(old.GetValue()), len(r.GetValue())) < maxKeptValue {
		c.before.value, c.after.value = bytes.Clone(old.GetValue()), bytes.Clone(r.GetValue())
	}

	defer j.grown.Raise()
	j.mu.Lock()
	defer j.mu.Unlock()
	j.size += len(c.key) + 2*len(c.after.point) + len(c.before.value) + len(c.after.value) + record.Overhead
	if j.size > maxJournal {
		j.changes, j.overflowed = nil, true
		return
	}
	j.changes = append(j.changes, c)
}

// take empties the journal, and reports whether it had all the changes.
func (j *journal) take() (changes []change, all bool) {
	j.mu.Lock()
	defer j.mu.Unlock()
	changes, all = j.changes, !j.overflowed
	j.changes, j.size, j.overflowed = nil, 0, false
	return changes, all
}
