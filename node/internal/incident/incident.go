// Package incident remembers recent troubles with peers, in bounded memory. It calls nothing.
package incident

import (
	"slices"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/trans-net/transnet/protocol"
)

const (
	maxIncidents = 8
	// incidentLife is twice the longest pause between attempts to reach a lost peer, so a lasting cause stays listed.
	incidentLife = 10 * time.Minute
)

// Journals have a node's recent troubles with peers. The zero value is ready for use.
type Journals struct {
	Refusals   Journal[protocol.Refusal]
	Twins      Journal[protocol.Twins]
	KeptOut    Journal[protocol.Lockout] // this node refused a peer
	TurnedAway Journal[protocol.Lockout] // a peer refused this node
}

// trouble lists the kinds of incident.
type trouble interface {
	protocol.Refusal | protocol.Twins | protocol.Lockout
}

// A Journal keeps the latest incident with each of a few peers.
type Journal[T trouble] struct {
	mu      sync.Mutex
	entries []Incident[T] // the least recent first
}

// An Incident is the latest trouble of one kind with one peer.
type Incident[T trouble] struct {
	Peer         peer.ID
	What         T
	seen, logged time.Time
}

// Note records an incident, and reports whether to log it. Each of the journal's slots logs at most once in
// incidentLife, so neither repeats nor a crowd of peers can flood the log.
func (j *Journal[T]) Note(id peer.ID, what T) bool {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.expire()
	entry := Incident[T]{Peer: id, What: what, seen: time.Now()}
	i := slices.IndexFunc(j.entries, func(e Incident[T]) bool { return e.Peer == id })
	if i < 0 && len(j.entries) == maxIncidents {
		i = 0
	}
	if i >= 0 {
		entry.logged = j.entries[i].logged
		j.entries = slices.Delete(j.entries, i, i+1)
	}
	due := time.Since(entry.logged) > incidentLife
	if due {
		entry.logged = entry.seen
	}
	j.entries = append(j.entries, entry)
	return due
}

// Recent returns the incidents of the last ten minutes.
func (j *Journal[T]) Recent() []Incident[T] {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.expire()
	return slices.Clone(j.entries)
}

func (j *Journal[T]) expire() {
	j.entries = slices.DeleteFunc(j.entries, func(e Incident[T]) bool { return time.Since(e.seen) > incidentLife })
}

// Age returns how long ago the incident last happened.
func (i Incident[T]) Age() time.Duration { return time.Since(i.seen).Round(time.Second) }
