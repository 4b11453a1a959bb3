package replica

import (
	"maps"
	"sync"

	"github.com/trans-net/transnet/store/internal/task"
)

// A Need is why a term calls for a hand-over. Several can be combined.
type Need uint8

// The needs.
const (
	Disputed Need = 1 << iota // the other holders may not agree with this node, or a purge is due
	Demanded                  // a write needs the missing copy, so replacing an absent holder must not be put off
	Lapsed                    // so many values have expired that a read cannot wait for their tombstones
)

// Needs lists terms that call for a hand-over. Whoever notices the need adds one, and the hand-over resolves it.
type Needs struct {
	changed task.Signal

	mu    sync.Mutex
	terms map[uint64]Need
}

// Add asks for a hand-over of the intervals that are in a term.
func (n *Needs) Add(term uint64, why Need) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.terms[term] |= why
	n.changed.Raise()
}

// All returns a copy of the needs, by term.
func (n *Needs) All() map[uint64]Need {
	n.mu.Lock()
	defer n.mu.Unlock()
	return maps.Clone(n.terms)
}

// Has reports whether a term has any of the given needs.
func (n *Needs) Has(term uint64, why Need) bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.terms[term]&why != 0
}

// Resolve takes some needs off some terms.
func (n *Needs) Resolve(why Need, terms ...uint64) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, term := range terms {
		if n.terms[term] &^= why; n.terms[term] == 0 {
			delete(n.terms, term)
		}
	}
}
