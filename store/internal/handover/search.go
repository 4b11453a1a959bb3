package handover

import (
	"time"

	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/assign"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/list"
	"github.com/trans-net/transnet/store/internal/recent"
	"github.com/trans-net/transnet/store/internal/replica"
)

const (
	// A search is made again after searchLife, or after noMajoritySearchLife where it may be the only way to a majority.
	searchLife           = 10 * time.Minute
	noMajoritySearchLife = 5 * time.Second
	maxSearches          = 1 << 16
)

// searches remembers when the neighbours of a home were last asked what they have of some keys.
//
// A survey finds only the nodes that assignments name. But the holders of two histories need have no node in common,
// and all that a long-absent holder knows may have gone. Both sets stay near the home, and so can be found there.
type searches struct{ recent.Map[search, time.Time] }

// A search is due again once any part of it has changed.
type search struct {
	collection, history uint64
	keyspace.Interval
	neighbours uint64 // a hash of them
}

// due returns the search that a target needs, if any. Only a history that began with a loss or an upgrade can have
// a rival, so its owner looks for one. A holder that has come from afar looks too, since that search has missed it.
func (s searches) due(self overlay.ID, c *replica.Copy, h assign.Holding, t target) *search {
	life := searchLife
	switch fromAfar := len(list.Without(h.Holders, t.around.IDs()...)) == len(h.Holders); {
	case h.NoMajority():
		life = noMajoritySearchLife
	case len(h.Awaited) == 0 && !fromAfar && (h.History == 0 || !h.OwnedBy(self)):
		return nil
	}
	key := search{collection: c.ID, history: h.History, Interval: t.Interval}
	for _, node := range t.around.Nodes {
		key.neighbours += uint64(node.Position)
	}
	if time.Since(s.At(key)) < life {
		return nil
	}
	return &key
}
