package replica

import (
	"maps"
	"sync"

	"github.com/trans-net/transnet/store/internal/task"
)

// A TermSet lists terms that call for a hand-over. Whoever notices the need adds one, and the hand-over resolves it.
type TermSet struct {
	changed task.Signal

	mu    sync.Mutex
	terms map[uint64]bool
}

func newTermSet(changed task.Signal) *TermSet {
	return &TermSet{changed: changed, terms: map[uint64]bool{}}
}

// Add asks for a hand-over of the intervals that are in a term.
func (s *TermSet) Add(term uint64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.terms[term] = true
	s.changed.Raise()
}

// Terms returns the set, which is the caller's to change.
func (s *TermSet) Terms() map[uint64]bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return maps.Clone(s.terms)
}

// Has reports whether a term is in the set.
func (s *TermSet) Has(term uint64) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.terms[term]
}

// Resolve takes some terms out.
func (s *TermSet) Resolve(terms ...uint64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, term := range terms {
		delete(s.terms, term)
	}
}
