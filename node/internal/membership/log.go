package membership

import (
	"slices"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/trans-net/transnet/overlay"
)

// A memberLog writes one line when a ring neighbour goes missing, and one when it is back.
type memberLog struct {
	label func(peer.ID) string
	// missing has an entry for each neighbour seen in this run, which is true once it has been logged as missing.
	missing map[overlay.ID]bool
}

func (l *memberLog) update(ring *overlay.Runner) {
	view, missing, remembered := ring.View(), ring.Missing(), ring.Remembered()
	for _, p := range slices.Concat(view.Successors, view.Predecessors) {
		if slices.Contains(missing, p.ID) {
			continue
		}
		if l.missing[p.ID] {
			log.Warnw("a member is back", "member", l.label(peer.ID(p.ID)))
		}
		l.missing[p.ID] = false
	}
	for id, logged := range l.missing {
		switch {
		case !slices.Contains(remembered, id):
			delete(l.missing, id)
		case !logged && slices.Contains(missing, id):
			log.Warnw("a member is missing", "member", l.label(peer.ID(id)))
			l.missing[id] = true
		}
	}
}
