package watch

import (
	"math/rand/v2"
	"time"

	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/record"
	"github.com/trans-net/transnet/store/internal/task"
)

// A subscriber identifies one interval of one watch.
type subscriber struct {
	node overlay.ID
	id   uint64
}

// A subscription is what a watcher has yet to see of an interval. The lock of its subscriptionSet guards it.
type subscription struct {
	selection
	node  overlay.ID
	quota *quota

	changed map[string]bool
	backlog int64 // the size of those keys
	listing listing
	gone    string // the first key from which records have been dropped, or empty
	token   uint64 // of the last answer
	last    answered
	named   bool // the last answer had shared records, which the watcher may have fetched from a later owner

	news    task.Signal // wakes the request that is being served; a later request replaces it
	told    standing
	askedAt time.Time
}

// answered has what is needed to undo the last answer, in case it was lost.
type answered struct {
	token   uint64 // the token of its request
	keys    []string
	listing listing
}

func (s *subscription) note(key string) {
	if s.changed[key] || !s.listing.begun {
		return
	}
	size := int64(len(key) + record.Overhead)
	s.backlog += size
	if !s.quota.grow(size, s.backlog) {
		s.startAfresh()
		return
	}
	if s.changed == nil {
		s.changed = map[string]bool{}
	}
	s.changed[key] = true
	s.news.Raise()
}

func (s *subscription) startAfresh() {
	s.takeChanged()
	s.listing, s.last = listing{next: s.From}, answered{}
	s.news.Raise()
}

// dropped notes that the records of iv have left this node without being reported as changes.
func (s *subscription) dropped(iv keyspace.Interval) {
	s.gone = keyspace.MinEnd(s.gone, max(iv.From, keyspace.After("")))
	s.news.Raise()
}

// narrow cuts the subscription down to the start of its interval. It starts afresh if records there have been dropped.
func (s *subscription) narrow(to keyspace.Interval) {
	s.Interval = to
	if s.gone != "" && (to.To == "" || s.gone < to.To) {
		s.startAfresh()
	}
	s.gone = ""
}

func (s *subscription) takeChanged() map[string]bool {
	changed := s.changed
	s.quota.backlog.Add(-s.backlog)
	s.changed, s.backlog = nil, 0
	return changed
}

// rewind goes back to the answer with the given token: it undoes a lost answer, or starts afresh for an unknown token.
func (s *subscription) rewind(token uint64) {
	switch last := s.last; {
	case token != 0 && token == s.token:
	case token != 0 && token == last.token:
		s.listing = last.listing
		for _, key := range last.keys {
			s.note(key)
		}
	default:
		s.startAfresh()
	}
	s.token, s.last = token, answered{}
}

func newToken() uint64 { return rand.Uint64() | 1 }
