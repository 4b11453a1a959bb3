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
	// A search is repeated after searchLife, or after noMajoritySearchLife if the interval has no majority.
	searchLife           = 10 * time.Minute
	noMajoritySearchLife = 5 * time.Second
	maxSearches          = 1 << 16
)

// searches remembers when the neighbours of a home were last asked what they have of some keys.
//
// A survey finds only the nodes that assignments name. But the holders of two histories may have no node in common, and
// every node that a long-absent holder knows may be gone. Holders stay near the home, so a search there finds them.
type searches struct{ recent.Map[search, time.Time] }

// A search identifies a poll of a home's neighbours. It is due again once any of its fields has changed.
type search struct {
	collection, history uint64
	keyspace.Interval
	neighbours uint64 // a hash of the home's neighbours
}

// due returns the search that a target needs, if any. Only a history that began with a loss or an upgrade can have a
// rival, so its owner searches. So do holders outside the home's neighbourhood, whom the owner's search misses.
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
