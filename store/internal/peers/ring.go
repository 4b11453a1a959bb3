// Package peers is the store's way to other nodes: who is in the ring, who should hold what, and calls that outlast a
// broken link. It owns the probes, the round trips and the neighbours' profiles, and never looks into records. It calls
// the [Overlay], the [Network] and the registry, and calls back through an [Introspection] to describe this node.
package peers

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/list"
)

const lookupBeats = 5

var errOwnerSilent = errors.New("the owner does not answer, and has not been declared dead")

// An Overlay is what the store needs of an overlay.Runner.
type Overlay interface {
	View() *overlay.View
	Changed() <-chan struct{}
	Standing() overlay.Standing
	Heartbeat() time.Duration
	Lookup(context.Context, overlay.Position, overlay.Rule) (overlay.Route, error)
	NextHop(*overlay.Search) (overlay.Peer, bool)
	Meet(overlay.ID)
	Missing() []overlay.ID
	SetMember(bool)
}

// A Ring answers questions about membership from the overlay's view, or else by a lookup.
type Ring struct {
	Overlay
	Self  overlay.ID
	Space overlay.Space
	Rule  overlay.Rule
}

// NewRing returns the ring as one node sees it. Its lookups follow the given rule.
func NewRing(o Overlay, space overlay.Space, rule overlay.Rule) *Ring {
	return &Ring{Overlay: o, Self: o.View().Self.ID, Space: space, Rule: rule}
}

// Beats returns the length of so many heartbeats, for a wait that must outlast something that the overlay does.
// A beat counts for at least a second, since a quicker one makes neither links nor disks any faster.
func (r *Ring) Beats(count float64) time.Duration {
	return time.Duration(count * float64(max(r.Heartbeat(), time.Second)))
}

// LookUp finds the owner of a position through the overlay, or the next node if the owner is silent.
func (r *Ring) LookUp(ctx context.Context, at overlay.Position) (overlay.Route, error) {
	ctx, cancel := context.WithTimeout(ctx, r.Beats(lookupBeats))
	defer cancel()
	return r.Lookup(ctx, at, r.Rule)
}

// route finds the owner of a position, without a lookup if it lies nearby. It fails if that owner is silent.
func (r *Ring) route(ctx context.Context, at overlay.Position) (overlay.Route, error) {
	if route, ok := r.View().Route(at); ok {
		return route, nil
	}
	route, err := r.LookUp(ctx, at)
	if err == nil && route.Detoured {
		err = errOwnerSilent
	}
	return route, err
}

// Listed reports whether id is this node as a member, or one of its ring neighbours.
func (r *Ring) Listed(id overlay.ID) bool {
	view := r.View()
	if id == r.Self {
		return view.Member
	}
	return hasPeer(view.Successors, id) || hasPeer(view.Predecessors, id)
}

// KnownGone reports whether the neighbour lists alone show that a node is not in the ring.
func (r *Ring) KnownGone(id overlay.ID) bool {
	if r.Listed(id) {
		return false
	}
	_, spanned := r.View().Owner(r.Space.Place(id).Position)
	return spanned
}

// FoundGone reports whether a node has left the ring or been declared dead, by a lookup if need be.
// It is false if that cannot be found out.
func (r *Ring) FoundGone(ctx context.Context, id overlay.ID) bool {
	if r.Listed(id) {
		return false
	}
	route, err := r.route(ctx, r.Space.Place(id).Position)
	return err == nil && !slices.Contains(OnRoute(route), id)
}

// Neighbours returns the nodes that this one may share intervals with.
func (r *Ring) Neighbours() []overlay.ID {
	view := r.View()
	return list.Union(IDs(view.Predecessors), IDs(view.Successors))
}

// Present returns the nodes without those that are known to be gone, unless that leaves too few.
func (r *Ring) Present(ids []overlay.ID, enough int) []overlay.ID {
	gone := func(id overlay.ID) bool { return id != r.Self && r.KnownGone(id) }
	if present := list.Drop(ids, gone); len(present) >= enough {
		return present
	}
	return ids
}

// PossibleCopies returns wanted, or the number of members if the ring has fewer.
func (r *Ring) PossibleCopies(wanted int) int {
	view := r.View()
	members := len(view.Successors)
	if view.Member || members == 0 {
		members++
	}
	return min(members, wanted)
}

// IDs returns the IDs of some peers.
func IDs(peers []overlay.Peer) []overlay.ID {
	return list.Map(peers, func(p overlay.Peer) overlay.ID { return p.ID })
}

func hasPeer(peers []overlay.Peer, id overlay.ID) bool {
	return slices.ContainsFunc(peers, func(p overlay.Peer) bool { return p.ID == id })
}
