package client

import (
	"context"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/assign"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/peers"
	"github.com/trans-net/transnet/store/internal/registry"
)

// Locate finds a key's holders for a sender whose lookup has led to this node, which does not hold the key. It answers
// from its cache, or else polls its neighbours.
func (cl *Client) Locate(ctx context.Context, collection uint64, l *storepb.Locate) peers.Poll {
	key := string(l.Key)
	if cached := cl.located.at(collection, key); cached.Assignment != nil && !l.Afresh {
		return peers.Poll{Holders: cached.Holders, Steady: true, Interval: cached.Interval}
	}
	found := cl.caller.Poll(ctx, append(cl.ring.Neighbours(), cl.ring.Self), collection, keyspace.Only(key), true)
	if found.Steady {
		cl.located.set(collection, found.Interval, &assign.Assignment{Holders: found.Holders})
	}
	return found
}

// Holders returns the nodes that hold a key, the owner first, according to whichever of them answers.
func (cl *Client) Holders(ctx context.Context, c *registry.Collection, key []byte) ([]overlay.ID, error) {
	read := &storepb.Read{KeysOnly: true, Stale: true}
	a, err := cl.AskOwner(ctx, c, string(key), &storepb.Request{Get: &storepb.Get{Key: key, Read: read}})
	if err != nil {
		return nil, err
	}
	return a.Holding.Holders, nil
}
