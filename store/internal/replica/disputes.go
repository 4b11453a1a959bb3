package replica

import (
	"maps"
	"sync"

	"github.com/trans-net/transnet/store/internal/task"
)

// Disputes are the terms on which this node's fellow holders may not agree with it.
// Whoever notices a sign of that adds one, and a hand-over, which compares their marks, resolves it.
type Disputes struct {
	changed task.Signal

	mu    sync.Mutex
	terms map[uint64]bool
}

// Add asks for the holders of a term to compare their marks.
func (d *Disputes) Add(term uint64) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.terms[term] = true
	d.changed.Raise()
}

// Terms returns the set of disputed terms, which is the caller's to change.
func (d *Disputes) Terms() map[uint64]bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	return maps.Clone(d.terms)
}

// Has reports whether a term is disputed.
func (d *Disputes) Has(term uint64) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.terms[term]
}

// Resolve ends the disputes over some terms.
func (d *Disputes) Resolve(terms ...uint64) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, term := range terms {
		delete(d.terms, term)
	}
}
