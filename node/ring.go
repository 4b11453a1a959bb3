package node

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"

	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store"
)

const lookupTimeout = 15 * time.Second

// A Route is the way that a lookup took.
type Route struct {
	Target      Position
	Permutation Permutation // of Target
	Owner       Peer
	Path        []Peer // this node first, Owner last
	Hops        int    // forwardings between nodes, 0 if this node is the owner
	Detoured    bool   // the true owner did not answer, so Owner is the next node that did
	// Holders store the key given to Lookup, and the first of them serves it. Owner is only the node at the key's ring
	// position, and need not be a holder. Holders is empty if the collection is unknown or none is in reach.
	Holders []Peer
}

// Lookup routes to the ring position of a collection's key, without using cached owners.
func (n *Node) Lookup(ctx context.Context, collection string, key []byte, rule Rule) (Route, error) {
	if err := n.awaitService(ctx); err != nil {
		return Route{}, err
	}
	target, err := n.stack.Store.Position(ctx, collection, key)
	if err != nil {
		return Route{}, err
	}
	route, err := n.LookupPosition(ctx, target, rule)
	if err != nil {
		return Route{}, err
	}
	holders, _ := n.stack.Store.Holders(ctx, collection, key) // the route is worth having without them
	for _, id := range holders {
		route.Holders = append(route.Holders, n.peer(n.space.Place(id)))
	}
	return route, nil
}

// LookupPosition routes to the owner of a ring position, which must be below Space().Size().
func (n *Node) LookupPosition(ctx context.Context, target Position, rule Rule) (Route, error) {
	if uint64(target) >= n.space.Size() {
		return Route{}, fmt.Errorf("%w: position %d is outside a ring of %d", ErrInvalid, target, n.space.Size())
	}
	if _, err := overlay.ParseRule(rule.String()); err != nil {
		return Route{}, fmt.Errorf("%w: %w", ErrInvalid, err)
	}
	return perform(ctx, n, "lookup", func() (Route, error) {
		ctx, cancel := context.WithTimeout(ctx, lookupTimeout)
		defer cancel()
		found, err := n.stack.Ring.Lookup(ctx, target, rule)
		if err != nil {
			return Route{}, fmt.Errorf("%w: %w", ErrUnavailable, err)
		}
		n.metrics.ObserveHops("lookup", found.Hops())
		return Route{
			Target: target, Permutation: n.space.Unrank(target), Path: convert(found.Path, n.peer),
			Owner: n.peer(found.Owner), Hops: found.Hops(), Detoured: found.Detoured,
		}, nil
	})
}

// MemberAddrs looks up a member of the ring, and returns the addresses that it advertises to this node.
// For a client or any other peer it returns ErrNotFound.
func (n *Node) MemberAddrs(ctx context.Context, id peer.ID) ([]ma.Multiaddr, error) {
	route, err := n.LookupPosition(ctx, n.space.Place(overlay.ID(id)).Position, n.cfg.Routing)
	if err != nil {
		return nil, err
	}
	// With few symbols, several members share a position, and the answer names only one.
	if route.Owner.ID != id && route.Owner.Position != route.Target {
		return nil, fmt.Errorf("%w: %s is no member", ErrNotFound, id)
	}
	if addrs := n.stack.Wire.AddrsOf(id); len(addrs) > 0 {
		return ma.Unique(addrs), nil
	}
	return nil, fmt.Errorf("%w: %s advertises no address", ErrNotFound, id)
}

// Space returns the network's permutations, in which any peer ID can be placed.
func (n *Node) Space() Space { return n.space }

// NewSpace returns the Space of a network without joining it, for use with Schema.Checker.
func NewSpace(network string, symbols int) (Space, error) { return overlay.NewSpace(network, symbols) }

// ParseRule returns the routing rule with a name: hybrid, greedy or heuristic.
func ParseRule(name string) (Rule, error) { return overlay.ParseRule(name) }

// A Member is a node of the ring.
type Member struct {
	Peer
	Storage Storage
	Err     error // why the node did not answer, in which case Storage is empty
	Missing bool  // the node is gone without having left; only Roll lists such nodes
}

// Ring walks the ring and returns every member, in ring order.
func (n *Node) Ring(ctx context.Context) ([]Member, error) {
	members, err := n.Roll(ctx)
	return slices.DeleteFunc(members, func(m Member) bool { return m.Missing }), err
}

func (n *Node) members(ctx context.Context) ([]store.Member, error) {
	return perform(ctx, n, "admin", func() ([]store.Member, error) { return n.stack.Store.Members(ctx) })
}

// Roll is like Ring, but also lists the members that are missing, each at its place in the ring.
func (n *Node) Roll(ctx context.Context) ([]Member, error) {
	found, err := n.members(ctx)
	byID := map[overlay.ID]Member{}
	for _, m := range found {
		byID[m.Peer.ID] = Member{Peer: n.peer(m.Peer), Storage: m.Status, Err: m.Err}
		for _, id := range m.Missing {
			if _, known := byID[id]; !known {
				byID[id] = Member{Peer: n.peer(n.space.Place(id)), Missing: true}
			}
		}
	}
	return slices.SortedFunc(maps.Values(byID), func(a, b Member) int {
		return cmp.Or(cmp.Compare(a.Position, b.Position), cmp.Compare(a.ID, b.ID))
	}), err
}

// Identify returns the network's identity, by which its nodes refuse those of other networks.
// A network founded by the first release has none, and Identify then assigns one. In that case, call it on a member
// while all members answer. Concurrent calls on several members agree.
func (n *Node) Identify(ctx context.Context) (peer.ID, error) {
	if err := n.awaitService(ctx); err != nil {
		return "", err
	}
	return n.member.Identify(ctx)
}
