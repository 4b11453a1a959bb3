package protocol

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"google.golang.org/protobuf/proto"

	"github.com/trans-net/transnet/protocol/internal/wirepb"
)

const (
	// MaxWaiting is how many peers one node lists as waiting to be admitted.
	MaxWaiting = 512
	// waitingLife is how long a peer stays listed after it last asked.
	waitingLife = 30 * time.Second
	// ip6SourceBits is the size of the block that one IPv6 customer usually has.
	ip6SourceBits = 56
)

// A WaitingPeer has no grant, and keeps asking to be let in.
type WaitingPeer struct {
	ID    peer.ID
	IP    netip.Addr // the address from which the peer last asked
	Since time.Time
}

// A waitingList holds the peers that have lately asked this node.
type waitingList struct {
	mu    sync.Mutex
	peers map[peer.ID]waitingEntry
}

type waitingEntry struct {
	WaitingPeer
	heard time.Time
}

func (e waitingEntry) source() netip.Prefix {
	prefix, _ := e.IP.Prefix(min(e.IP.BitLen(), ip6SourceBits)) // cannot fail: the length fits the address
	return prefix
}

func (w *waitingList) note(id peer.ID, ip netip.Addr, now time.Time) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.expire(now)
	if w.peers == nil {
		w.peers = make(map[peer.ID]waitingEntry)
	}
	since := cmp.Or(w.peers[id].Since, now)
	w.peers[id] = waitingEntry{WaitingPeer{id, ip, since}, now}
	if len(w.peers) > MaxWaiting {
		w.evict()
	}
}

// evict drops the stalest peer of the IP source with the most entries, so that a flood displaces only itself.
func (w *waitingList) evict() {
	entries := slices.Collect(maps.Values(w.peers))
	crowd := make(map[netip.Prefix]int)
	for _, e := range entries {
		crowd[e.source()]++
	}
	delete(w.peers, slices.MinFunc(entries, func(a, b waitingEntry) int {
		return cmp.Or(crowd[b.source()]-crowd[a.source()], a.heard.Compare(b.heard))
	}).ID)
}

func (w *waitingList) expire(now time.Time) {
	maps.DeleteFunc(w.peers, func(_ peer.ID, e waitingEntry) bool { return now.Sub(e.heard) > waitingLife })
}

func (w *waitingList) list(now time.Time) (peers []WaitingPeer) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.expire(now)
	for _, e := range w.peers {
		peers = append(peers, e.WaitingPeer)
	}
	return peers
}

// Waiting returns the peers that have lately asked a member to let them in, in no order. The member may be this node.
func (s *Service) Waiting(ctx context.Context, at peer.ID) ([]WaitingPeer, error) {
	if at == s.host.ID() {
		return s.waiting.list(time.Now()), nil
	}
	got := s.link(at).ask(ctx, wirepb.Kind_WHO_WAITS)
	if got.err != nil {
		return nil, got.err
	}
	var answer wirepb.Waiting
	if proto.Unmarshal(got.body, &answer) != nil || len(answer.Peers) > MaxWaiting {
		return nil, fmt.Errorf("%w: bad list of waiting peers", errMalformed)
	}
	var peers []WaitingPeer
	for _, p := range answer.Peers {
		ip, _ := netip.AddrFromSlice(p.Ip) // a peer on an in-memory link may have no IP address
		peers = append(peers, WaitingPeer{peer.ID(p.Id), ip, time.Now().Add(-time.Duration(p.Seconds) * time.Second)})
	}
	return peers, nil
}

func (l *link) tellWaiting(call uint64) {
	var answer wirepb.Waiting
	for _, p := range l.s.waiting.list(time.Now()) {
		answer.Peers = append(answer.Peers, &wirepb.Waiting_Peer{
			Id: []byte(p.ID), Ip: p.IP.AsSlice(), Seconds: uint32(time.Since(p.Since).Seconds()),
		})
	}
	l.sendUrgent(outgoing{buf: header{kind: wirepb.Kind_WAITING, call: call}.encodeProto(&answer)})
}
