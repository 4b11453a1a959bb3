package node

import (
	"slices"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/trans-net/transnet/protocol"
)

const (
	maxIncidents = 8
	// incidentLife is twice the longest pause between a ring's tries of a lost peer, so a lasting cause stays listed.
	incidentLife = 10 * time.Minute
)

// incidents are the recent troubles with peers, kept for Doctor.
type incidents struct {
	refusals   journal[protocol.Refusal]
	twins      journal[protocol.Twins]
	keptOut    journal[protocol.Lockout] // peers, by this node
	turnedAway journal[protocol.Lockout] // this node, by peers
}

type trouble interface {
	protocol.Refusal | protocol.Twins | protocol.Lockout
}

// A journal keeps the latest incident with each of a few peers.
type journal[T trouble] struct {
	mu      sync.Mutex
	entries []incident[T] // the least recent first
}

type incident[T trouble] struct {
	peer         peer.ID
	what         T
	seen, logged time.Time
}

// note records an incident, and reports whether to log it. Neither repeats nor a crowd of peers flood the log.
func (j *journal[T]) note(id peer.ID, what T) bool {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.expire()
	entry := incident[T]{peer: id, what: what, seen: time.Now()}
	i := slices.IndexFunc(j.entries, func(e incident[T]) bool { return e.peer == id })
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

func (j *journal[T]) recent() []incident[T] {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.expire()
	return slices.Clone(j.entries)
}

func (j *journal[T]) expire() {
	j.entries = slices.DeleteFunc(j.entries, func(e incident[T]) bool { return time.Since(e.seen) > incidentLife })
}

func (i incident[T]) age() time.Duration { return time.Since(i.seen).Round(time.Second) }
