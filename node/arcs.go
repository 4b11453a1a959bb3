package node

import (
	"context"
	"fmt"
	"iter"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"

	"github.com/trans-net/transnet/internal/wait"
)

// An Arc is the stretch of the ring that a node owns: the positions after From, up to and including To,
// which may wrap round. The zero value is empty. Arcs can be compared with ==.
type Arc struct {
	From, To Position
	Share    float64 // of the ring: 0 for a client, and 1 for a node that is alone

	space Space
}

// Contains reports whether a key hashes to a position in the arc.
func (a Arc) Contains(key []byte) bool {
	if a.Share == 0 {
		return false
	}
	at := a.space.Hash(key)
	if a.From < a.To {
		return a.From < at && at <= a.To
	}
	return a.From < at || at <= a.To
}

func (n *Node) arc() Arc {
	view := n.stack.Ring.View()
	// Of two nodes at one position, the later owns nothing.
	own, listed := view.Owner(view.Self.Position)
	if !listed || own.Peer != view.Self {
		return Arc{}
	}
	size := n.space.Size()
	span := (uint64(own.Position)+size-uint64(own.Predecessor.Position)-1)%size + 1
	return Arc{From: own.Predecessor.Position, To: own.Position, Share: float64(span) / float64(size), space: n.space}
}

// Arcs yields this node's arc once the node has joined, and again whenever the arc changes. A slow loop skips to the
// latest arc. The sequence ends only with an error: that of ctx, or ErrClosed.
//
// While the ring changes, a key may be in the arcs of two nodes, or of none. In a partition, the arcs of each side
// cover all keys. So use arcs to share out work that is safe to do twice. Other work also needs [Node.Lock].
func (n *Node) Arcs(ctx context.Context) iter.Seq2[Arc, error] {
	return func(yield func(Arc, error) bool) {
		err := n.awaitService(ctx)
		for last := (Arc{Share: -1}); err == nil; {
			changed := n.stack.Ring.Changed()
			if now := n.arc(); now != last {
				if last = now; !yield(now, nil) {
					return
				}
			}
			select {
			case <-changed:
			case <-ctx.Done():
				err = ctx.Err()
			case <-n.ctx.Done():
				err = ErrClosed
			}
		}
		yield(Arc{}, err)
	}
}

// Owner returns the member whose arc contains a key, with addresses at which this node can dial it.
// It needs no collection. If that member is silent, Owner waits until it answers or another has taken over its arc.
func (n *Node) Owner(ctx context.Context, key []byte) (peer.AddrInfo, error) {
	return perform(ctx, n, "lookup", func() (peer.AddrInfo, error) {
		id, err := n.findOwner(ctx, key)
		if err != nil {
			return peer.AddrInfo{}, err
		}
		return peer.AddrInfo{ID: id, Addrs: ma.Unique(n.stack.Wire.AddrsOf(id))}, nil
	})
}

func (n *Node) findOwner(ctx context.Context, key []byte) (peer.ID, error) {
	if len(key) > MaxKeySize {
		return "", fmt.Errorf("%w: the key has %d bytes, and the limit is %d", ErrInvalid, len(key), MaxKeySize)
	}
	ctx, cancel := context.WithTimeout(ctx, max(lookupTimeout, 15*n.cfg.Heartbeat))
	defer cancel()
	rule := n.cfg.Routing
	if rule == Heuristic {
		rule = Hybrid // a heuristic lookup may give up before it finds the owner
	}
	for {
		route, err := n.stack.Ring.Lookup(ctx, n.space.Hash(key), rule)
		if err == nil && !route.Detoured {
			return peer.ID(route.Owner.ID), nil
		}
		if n.ctx.Err() != nil {
			return "", ErrClosed
		}
		if err == nil {
			err = wait.For(ctx, 250*time.Millisecond)
		}
		if err != nil {
			return "", fmt.Errorf("%w: the key's owner was not found, or does not answer: %w", ErrUnavailable, err)
		}
	}
}
