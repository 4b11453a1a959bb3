package membership

import (
	"slices"

	"github.com/libp2p/go-libp2p/core/connmgr"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/trans-net/transnet/overlay"
)

const (
	neighbourTag = "transnet-ring"
	linkTag      = "transnet-link"
	linkWeight   = 20
)

// connTags tells the connection manager whose connections matter. The value is true for a ring neighbour,
// which is never trimmed, and false for a long link, which is trimmed after other peers.
type connTags map[peer.ID]bool

func (tags *connTags) update(manager connmgr.ConnManager, view *overlay.View) {
	next := make(connTags)
	for _, l := range view.Links {
		next[peer.ID(l.ID)] = false
	}
	for _, p := range slices.Concat(view.Successors, view.Predecessors) {
		next[peer.ID(p.ID)] = true
	}
	for id, neighbour := range *tags {
		if still, listed := next[id]; !listed || still != neighbour {
			manager.Unprotect(id, neighbourTag)
			manager.UntagPeer(id, linkTag)
		}
	}
	for id, neighbour := range next {
		if neighbour {
			manager.Protect(id, neighbourTag)
		} else {
			manager.TagPeer(id, linkTag, linkWeight)
		}
	}
	*tags = next
}
