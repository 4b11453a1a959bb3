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

	"github.com/trans-net/transnet/internal/routerdata"
	"github.com/trans-net/transnet/node"
	"github.com/trans-net/transnet/node/internal/miss"
)

const (
	addrsLife  = time.Hour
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
	signed, err := r.publishedAddrs(ctx, id)
	if err == nil {
		return peer.AddrInfo{ID: id, Addrs: signed.Addrs}, nil
	}
	for _, err := range []error{ringErr, err} {
		if err != nil && !miss.Is(err) {
			return peer.AddrInfo{}, err
		}
	}
	return peer.AddrInfo{}, routing.ErrNotFound
}

// publishedAddrs returns the signed addresses that a peer has last published.
func (r *Router) publishedAddrs(ctx context.Context, id peer.ID) (peer.PeerRecord, error) {
	stored, err := r.node.Get(ctx, routerdata.Peers, []byte(id))
	if signed, genuine := openAddrs(stored.Value); genuine && signed.PeerID == id {
		return signed, nil
	}
	return peer.PeerRecord{}, cmp.Or(err, node.ErrNotFound)
}

// keepPublishing stores the node's signed addresses, again whenever they change or half of addrsLife has passed.
func keepPublishing(ctx context.Context, n *node.Node) {
	ticker := time.NewTicker(checkEvery)
	defer ticker.Stop()
	var published []ma.Multiaddr
	var due time.Time
	for {
		if addrs := ownInfo(n).Addrs; time.Now().After(due) || !slices.EqualFunc(addrs, published, ma.Multiaddr.Equal) {
			// ErrDenied means that the node is a reader, so trying again soon would not help.
			if err := publish(ctx, n); err == nil || errors.Is(err, node.ErrDenied) {
				published, due = addrs, time.Now().Add(addrsLife/2)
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
	signed, err := sealAddrs(n)
	if err == nil {
		_, err = n.Put(ctx, routerdata.Peers, []byte(n.ID()), signed, node.TTL(addrsLife))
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

// sealAddrs returns the node's addresses as a signed peer record, so that no other writer can forge them.
func sealAddrs(n *node.Node) ([]byte, error) {
	envelope, err := record.Seal(peer.PeerRecordFromAddrInfo(ownInfo(n)), n.Host().Peerstore().PrivKey(n.ID()))
	if err != nil {
		return nil, err
	}
	return envelope.Marshal()
}

// openAddrs decodes a peer record, and reports whether the peer that it names has signed it.
func openAddrs(sealed []byte) (signed peer.PeerRecord, genuine bool) {
	envelope, err := record.ConsumeTypedEnvelope(sealed, &signed)
	return signed, err == nil && signed.PeerID.MatchesPublicKey(envelope.PublicKey)
}
