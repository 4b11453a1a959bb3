package replica

import "time"

const (
	// idleAfter is how long nothing must have changed. The work that follows a change is done by then.
	idleAfter = 30 * time.Second
	// In a lull, work passes over one turn for each copiesPerTurn, and over at most mostTurns in a row.
	copiesPerTurn = 200
	mostTurns     = 11
)

// Changes rises after every change to an assignment, a record or a layout.
func (r *Replica) Changes() uint64 { return r.changes.Load() + r.db.Changes() }

// An IdleBackoff thins out the turns of work that goes over all copies, while there are many and none changes.
// So an idle node costs about the same with any number of collections. The zero value is ready for use.
type IdleBackoff struct {
	changes uint64
	since   time.Time
	passed  int
}

// Passes is called once for each turn, and reports whether the work may pass over this one.
func (l *IdleBackoff) Passes(r *Replica) bool {
	if changes := r.Changes(); changes != l.changes || l.since.IsZero() {
		*l = IdleBackoff{changes: changes, since: time.Now()}
	}
	r.mu.RLock()
	turns := min(len(r.copies)/copiesPerTurn, mostTurns)
	r.mu.RUnlock()
	if l.passed >= turns || time.Since(l.since) < idleAfter {
		l.passed = 0
		return false
	}
	l.passed++
	return true
}
