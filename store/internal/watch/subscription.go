package watch

import (
	"math/rand/v2"
	"time"

	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/record"
	"github.com/trans-net/transnet/store/internal/task"
)

// A subscriber is one interval of one watch.
type subscriber struct {
	node overlay.ID
	id   uint64
}

// A subscription is what a watcher has yet to see of an interval. Its board's lock guards it.
type subscription struct {
	selection
	node  overlay.ID
	quota *quota

	changed map[string]bool
	backlog int64 // the size of those keys
	listing listing
	gone    string // from where records have been dropped, if any have
	token   uint64 // of the last answer
	last    answered
	named   bool // the last answer had records to fetch, so the watcher may have seen those of a later owner

	news    task.Signal // of the request that is being served; a later one replaces it
	told    standing
	askedAt time.Time
}

// answered is what undoes the last answer, in case that was lost.
type answered struct {
	token   uint64 // that it was asked for with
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

// dropped notes that some of the records have gone from this node unseen.
func (s *subscription) dropped(iv keyspace.Interval) {
	s.gone = keyspace.MinEnd(s.gone, max(iv.From, keyspace.After("")))
	s.news.Raise()
}

// narrow leaves the subscription with a first part of its interval. If records of that have gone, it starts afresh.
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

// rewind goes back to where a watcher with the given token is.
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
