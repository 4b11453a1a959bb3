package router

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/record"
	"github.com/libp2p/go-libp2p/core/routing"
	ma "github.com/multiformats/go-multiaddr"

	"github.com/trans-net/transnet/node"
	"github.com/trans-net/transnet/node/internal/miss"
)

const (
	cardLife   = time.Hour
	checkEvery = 2 * time.Second
)

// FindPeer returns the addresses of a connected peer, a member, or a client that runs a router.
// For any other it returns [routing.ErrNotFound]. It never dials through the host, which may be a routed one.
func (r *Router) FindPeer(ctx context.Context, id peer.ID) (peer.AddrInfo, error) {
	if err := id.Validate(); err != nil {
		return peer.AddrInfo{}, err
	}
	if id == r.node.ID() {
		return ownInfo(r.node), nil
	}
	h := r.node.Host()
	if known := h.Peerstore().PeerInfo(id); len(known.Addrs) > 0 && h.Network().Connectedness(id) == network.Connected {
		return known, nil
	}
	addrs, ringErr := r.node.MemberAddrs(ctx, id)
	if len(addrs) > 0 {
		return peer.AddrInfo{ID: id, Addrs: addrs}, nil
	}
	card, err := r.cardOf(ctx, id)
	if err == nil {
		return peer.AddrInfo{ID: id, Addrs: card.Addrs}, nil
	}
	for _, err := range []error{ringErr, err} {
		if err != nil && !miss.Is(err) {
			return peer.AddrInfo{}, err
		}
	}
	return peer.AddrInfo{}, routing.ErrNotFound
}

// cardOf returns the card that a peer has last published.
func (r *Router) cardOf(ctx context.Context, id peer.ID) (peer.PeerRecord, error) {
	stored, err := r.node.Get(ctx, peersCollection, []byte(id))
	if card, genuine := openCard(stored.Value); genuine && card.PeerID == id {
		return card, nil
	}
	return peer.PeerRecord{}, cmp.Or(err, node.ErrNotFound)
}

// keepPublishing stores the node's card, and again when its addresses change or half its life has passed.
func keepPublishing(ctx context.Context, n *node.Node) {
	ticker := time.NewTicker(checkEvery)
	defer ticker.Stop()
	var published []ma.Multiaddr
	var due time.Time
	for {
		if addrs := ownInfo(n).Addrs; time.Now().After(due) || !slices.EqualFunc(addrs, published, ma.Multiaddr.Equal) {
			// A reader's grant will not soon allow more.
			if err := publish(ctx, n); err == nil || errors.Is(err, node.ErrDenied) {
				published, due = addrs, time.Now().Add(cardLife/2)
			} else {
				log.Debugw("cannot publish the node's addresses yet", "err", err)
			}
		}
		select {
		case <-ticker.C:
		case <-ctx.Done():
			return
		case <-n.Done():
			return
		}
	}
}

func publish(ctx context.Context, n *node.Node) error {
	card, err := sealCard(n)
	if err == nil {
		_, err = n.Put(ctx, peersCollection, []byte(n.ID()), card, node.TTL(cardLife))
	}
	return err
}

func ownInfo(n *node.Node) peer.AddrInfo {
	info := peer.AddrInfo{ID: n.ID()}
	for _, addr := range n.Addrs() {
		transport, _ := peer.SplitAddr(addr)
		info.Addrs = append(info.Addrs, transport)
	}
	return info
}

// sealCard returns the node's card: its addresses, signed so that no other writer can choose them.
func sealCard(n *node.Node) ([]byte, error) {
	envelope, err := record.Seal(peer.PeerRecordFromAddrInfo(ownInfo(n)), n.Host().Peerstore().PrivKey(n.ID()))
	if err != nil {
		return nil, err
	}
	return envelope.Marshal()
}

// openCard also reports whether the peer that a card names has signed it.
func openCard(card []byte) (signed peer.PeerRecord, genuine bool) {
	envelope, err := record.ConsumeTypedEnvelope(card, &signed)
	return signed, err == nil && signed.PeerID.MatchesPublicKey(envelope.PublicKey)
}
