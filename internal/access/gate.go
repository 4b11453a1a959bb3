package access

import (
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
)

// A Clock gives the time by which grants expire.
type Clock interface {
	Now() time.Time
	// Own returns this machine's time, which is what a node tells its peers.
	Own() time.Time
	// Witness reports the time that a peer gave. It is called only if the peer is a member by that time.
	Witness(peer.ID, time.Time)
}

// A Gate judges peers by a ledger, and keeps everyone out while the ledger has no authority. In a network without
// invitations the gate is open or nil, and lets everyone in.
type Gate struct {
	Ledger *Ledger
	Clock  Clock
	// Ajar treats peers that the ledger does not know as members, while a network changes over to invitations.
	Ajar bool

	open atomic.Bool
	now  atomic.Pointer[time.Time] // nil before the first Tick
}

// Open lets everyone in from now on.
func (g *Gate) Open() { g.open.Store(true) }

// IsOpen reports whether the network is one without invitations.
func (g *Gate) IsOpen() bool { return g == nil || g.open.Load() }

// Invited reports whether the network is known to be by invitation.
func (g *Gate) Invited() bool { return g != nil && g.Ledger.Authority() != "" }

// Undecided reports whether the node has yet to learn which kind of network it is in.
func (g *Gate) Undecided() bool { return !g.IsOpen() && !g.Invited() }

// Tick caches the time for the judgements that follow, since reading the clock for every frame would slow requests
// down. After the first call, it must be called about every second.
func (g *Gate) Tick() { g.now.Store(new(g.Clock.Now())) }

func (g *Gate) lastTick() time.Time {
	if now := g.now.Load(); now != nil {
		return *now
	}
	return g.Clock.Now()
}

// Rights returns what a peer may do now, or else a Denial.
func (g *Gate) Rights(id peer.ID) (Rights, error) {
	if g.IsOpen() {
		return Full, nil
	}
	rights, err := g.Ledger.Judge(id, g.lastTick())
	if g.Ajar && errors.Is(err, Uninvited) {
		return Full, nil
	}
	return rights, err
}

// Role returns a peer's role, which is 0 if it is kept out.
func (g *Gate) Role(id peer.ID) Role {
	rights, _ := g.Rights(id)
	return rights.Role
}

// Admit adds a peer's proof from a handshake to the ledger, and then judges the peer. It returns 0 if the peer may come
// in. A peer that shows a bad or old grant is still admitted if the ledger has a newer one.
func (g *Gate) Admit(id peer.ID, proof [][]byte, theirClock time.Time) Denial {
	if g.IsOpen() {
		return 0
	}
	var refusal error = Damaged
	if len(proof) <= MaxProof {
		refusal = g.Ledger.Add(proof)
	}
	listing, ok := g.Ledger.Grant(id, theirClock)
	plausible := theirClock.Unix() >= listing.signed/int64(time.Second)
	if ok && plausible && listing.Role == Member && listing.Denial == nil {
		g.Clock.Witness(id, theirClock)
	}
	g.Tick()
	_, err := g.Rights(id)
	denial, _ := errors.AsType[Denial](err)
	if cause, ok := errors.AsType[Denial](refusal); ok && denial == Uninvited {
		return cause
	}
	return denial
}

// Name returns the name that the authority gave a peer, which is empty if it is unknown.
func (g *Gate) Name(id peer.ID) string {
	if g.IsOpen() {
		return ""
	}
	return g.Ledger.Name(id)
}

// Label formats a peer for a log or a message: its ID, and its name if it has one.
func (g *Gate) Label(id peer.ID) string {
	if name := g.Name(id); name != "" {
		return fmt.Sprintf("%s (%q)", id, name)
	}
	return id.String()
}
