package client

import (
	"sync"

	"github.com/trans-net/transnet/store/internal/assign"
	"github.com/trans-net/transnet/store/internal/keyspace"
)

// The cache is emptied when it reaches either bound, which only costs some lookups.
const (
	maxCachedIntervals   = 2048 // of one collection
	maxCachedCollections = 1024
)

// An ownerCache remembers who answered for the intervals of collections.
type ownerCache struct {
	enabled bool

	mu          sync.RWMutex
	assignments map[uint64]assign.Map
}

func newOwnerCache(enabled bool) *ownerCache {
	return &ownerCache{enabled: enabled, assignments: map[uint64]assign.Map{}}
}

// at returns the cached holding that contains key, or else the uncached gap round it, with a nil assignment.
func (o *ownerCache) at(collection uint64, key string) assign.Holding {
	o.mu.RLock()
	defer o.mu.RUnlock()
	iv, m := o.assignments[collection].At(key)
	return assign.Holding{Interval: iv, Assignment: m}
}

func (o *ownerCache) set(collection uint64, iv keyspace.Interval, m *assign.Assignment) {
	if !o.enabled {
		return
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	assignments, known := o.assignments[collection]
	if !known && len(o.assignments) >= maxCachedCollections {
		clear(o.assignments)
	}
	if assignments.Len() >= maxCachedIntervals {
		assignments = assign.Map{}
	}
	o.assignments[collection] = assignments.Set(iv, m)
}
