package protocol

import (
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
)

// Activity says how much use the link with a peer is getting.
type Activity struct {
	Busy bool          // a call in either direction, or the reading of a large frame, is under way
	Idle time.Duration // since the link was last used, in whole seconds
}

// Activity returns the activity of the link with a peer, if there is such a link.
func (s *Service) Activity(id peer.ID) (Activity, bool) {
	l := s.knownLink(id)
	if l == nil {
		return Activity{}, false
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if busy := l.inFlight(); busy || l.used.Load() {
		return Activity{Busy: busy}, true
	}
	return Activity{Idle: time.Duration(l.swept.unused) * tick}, true
}

// inFlight reports whether losing the link's streams now would fail a call of either side. The caller holds l.mu.
func (l *link) inFlight() bool {
	reading := func(st *stream) bool { return st.readAge.Load() > 0 }
	return l.isHandling() || len(l.calls) > 0 || l.replies.Load() > 0 || slices.ContainsFunc(l.streams, reading)
}

func (l *link) isHandling() bool {
	for depth := range l.handling {
		if l.handling[depth].Load() > 0 {
			return true
		}
	}
	return false
}
