package client

import (
	"sync"

	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/mark"
)

// Past either bound the cache starts afresh, which costs only lookups.
const (
	maxCachedIntervals   = 2048 // of one collection
	maxCachedCollections = 1024
)

// An ownerCache remembers who answered for the intervals of collections.
type ownerCache struct {
	enabled bool

	mu    sync.RWMutex
	marks map[uint64]mark.Map
}

func newOwnerCache(enabled bool) *ownerCache {
	return &ownerCache{enabled: enabled, marks: map[uint64]mark.Map{}}
}

// at returns the cached holding round key, or else the gap there without a mark.
func (o *ownerCache) at(collection uint64, key string) mark.Holding {
	o.mu.RLock()
	defer o.mu.RUnlock()
	iv, m := o.marks[collection].At(key)
	return mark.Holding{Interval: iv, Mark: m}
}

func (o *ownerCache) set(collection uint64, iv keyspace.Interval, m *mark.Mark) {
	if !o.enabled {
		return
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	marks, known := o.marks[collection]
	if !known && len(o.marks) >= maxCachedCollections {
		clear(o.marks)
	}
	if marks.Len() >= maxCachedIntervals {
		marks = mark.Map{}
	}
	o.marks[collection] = marks.Set(iv, m)
}
