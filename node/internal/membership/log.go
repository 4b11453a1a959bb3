package membership

import (
	"slices"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/trans-net/transnet/overlay"
)

// A memberLog writes one line when a ring neighbour goes missing, and one when it is back.
type memberLog struct {
	label func(peer.ID) string
	// missing has the neighbours that were seen in this run, and says of each whether its loss has been logged.
	missing map[overlay.ID]bool
}

func (l *memberLog) update(view *overlay.View, missing []overlay.ID) {
	next := map[overlay.ID]bool{}
	for _, id := range missing {
		logged, seen := l.missing[id]
		if seen && !logged {
			log.Warnw("a member is missing", "member", l.label(peer.ID(id)))
		}
		if seen {
			next[id] = true
		}
	}
	for _, p := range slices.Concat(view.Successors, view.Predecessors) {
		if _, known := next[p.ID]; !known && l.missing[p.ID] {
			log.Warnw("a member is back", "member", l.label(peer.ID(p.ID)))
		}
		next[p.ID] = next[p.ID] // a neighbour that is not missing is entered as seen
	}
	l.missing = next
}
