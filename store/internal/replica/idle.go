package replica

import "time"

const (
	// idleAfter is how long nothing must change before the backoff starts. The work after a change is done by then.
	idleAfter = 30 * time.Second
	// While idle, periodic work skips one turn in a row for every copiesPerTurn copies, up to mostTurns.
	copiesPerTurn = 200
	mostTurns     = 11
)

// Changes rises after every change to an assignment, a record or a layout.
func (r *Replica) Changes() uint64 { return r.changes.Load() + r.db.Changes() }

// An IdleBackoff makes periodic work over all copies run less often while there are many copies and none changes.
// So an idle node costs about the same with any number of collections. The zero value is ready for use.
type IdleBackoff struct {
	changes uint64
	since   time.Time
	passed  int
}

// Passes is called once for each turn of the work, and reports whether to skip that turn.
func (b *IdleBackoff) Passes(r *Replica) bool {
	if changes := r.Changes(); changes != b.changes || b.since.IsZero() {
		*b = IdleBackoff{changes: changes, since: time.Now()}
	}
	r.mu.RLock()
	turns := min(len(r.copies)/copiesPerTurn, mostTurns)
	r.mu.RUnlock()
	if b.passed >= turns || time.Since(b.since) < idleAfter {
		b.passed = 0
		return false
	}
	b.passed++
	return true
}
