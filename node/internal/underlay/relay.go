package underlay

import (
	"context"
	"errors"
	"maps"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/client"
	"github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/relay"
	ma "github.com/multiformats/go-multiaddr"

	"github.com/trans-net/transnet/internal/addrscope"
	"github.com/trans-net/transnet/protocol"
)

const (
	wantedRelays   = 2
	addrsPerRelay  = 4
	relayCheck     = 3 * time.Second
	relayTimeout   = 10 * time.Second
	relayBackoff   = 5 * time.Second
	refusalBackoff = time.Minute
	relayTag       = "transnet-relay"
)

// relays holds a node's reservations. libp2p's AutoRelay would not start before AutoNAT's verdict, which
// takes 15 s, and would go on advertising a dead relay for as long as the transport takes to notice.
type relays struct {
	held    map[peer.ID]*reservation
	busy    map[peer.ID]bool // being asked now
	backoff map[peer.ID]time.Time
}

type reservation struct {
	conn           network.Conn
	checked, renew time.Time
}

// keepRelays checks, renews and replaces reservations. The caller holds m.mu.
func (m *Monitor) keepRelays(contacts []protocol.Contact, needed bool) {
	r, now := &m.relays, time.Now()
	maps.DeleteFunc(r.backoff, func(_ peer.ID, until time.Time) bool { return now.After(until) })
	for id, held := range r.held {
		if !needed || held.conn.IsClosed() {
			m.dropRelay(id)
		} else if !r.busy[id] && now.Sub(held.checked) >= relayCheck {
			held.checked = now
			m.askRelay(id, now.After(held.renew))
		}
	}
	missing := wantedRelays - len(r.held)
	for id := range r.busy {
		if r.held[id] == nil {
			missing--
		}
	}
	if !needed || missing <= 0 {
		return
	}
	candidates := m.known()
	for _, c := range contacts {
		candidates = append(candidates, c.Conn.RemotePeer())
	}
	rand.Shuffle(len(candidates), func(i, j int) { candidates[i], candidates[j] = candidates[j], candidates[i] })
	// Peers that use relays themselves come last, since they may advertise an address that nobody has tested.
	for _, id := range slices.Concat(slices.DeleteFunc(slices.Clone(candidates), m.usesRelays), candidates) {
		_, waiting := r.backoff[id]
		if missing > 0 && !waiting && !r.busy[id] && r.held[id] == nil && len(m.relayAddrs(id)) > 0 {
			missing--
			m.askRelay(id, true)
		}
	}
}

func (m *Monitor) usesRelays(id peer.ID) bool {
	return slices.ContainsFunc(m.wire.AddrsOf(id), addrscope.Relayed)
}

func (m *Monitor) dropRelay(id peer.ID) {
	if m.relays.held[id] != nil {
		log.Infow("no longer using a relay", "relay", id)
		delete(m.relays.held, id)
		m.host.ConnManager().Unprotect(id, relayTag)
	}
}

// askRelay checks in the background that a relay answers, and reserves a slot if told to. The caller holds m.mu.
func (m *Monitor) askRelay(id peer.ID, reserve bool) {
	m.relays.busy[id] = true
	m.tasks.Go(func() {
		ctx, cancel := context.WithTimeout(m.ctx, relayTimeout)
		defer cancel()
		var made *reservation
		err := m.wire.Greet(ctx, peer.AddrInfo{ID: id})
		if err == nil && reserve {
			made, err = m.reserve(ctx, id)
		}

		m.mu.Lock()
		delete(m.relays.busy, id)
		if err != nil {
			log.Debugw("relay failed", "relay", id, "err", err)
			wait := relayBackoff
			if errors.As(err, new(client.ReservationError)) && ctx.Err() == nil {
				wait = refusalBackoff
			}
			if m.relays.held[id] == nil {
				m.relays.backoff[id] = time.Now().Add(wait)
			}
			m.dropRelay(id)
		} else if made != nil {
			m.relays.held[id] = made
			m.host.ConnManager().Protect(id, relayTag)
		}
		m.mu.Unlock()
		if err != nil || made != nil {
			m.Refresh()
		}
	})
}

func (m *Monitor) reserve(ctx context.Context, id peer.ID) (*reservation, error) {
	contact, ok := m.wire.Contact(id)
	if !ok || addrscope.Relayed(contact.Conn.RemoteMultiaddr()) {
		return nil, errors.New("no direct connection")
	}
	// Reserve heeds ctx only while it opens its stream, and would then wait a minute for a silent relay.
	stop := context.AfterFunc(ctx, func() { _ = contact.Conn.Close() })
	defer stop()
	if _, err := client.Reserve(ctx, m.host, peer.AddrInfo{ID: id}); err != nil {
		return nil, err
	}
	now := time.Now()
	return &reservation{conn: contact.Conn, checked: now, renew: now.Add(reservationLifetime / 4)}, nil
}

// relayAddrs returns the public addresses that a peer advertises.
func (m *Monitor) relayAddrs(id peer.ID) []ma.Multiaddr {
	addrs := ma.FilterAddrs(m.wire.AddrsOf(id), addrscope.Exposed)
	return addrs[:min(len(addrs), addrsPerRelay)]
}

// circuits returns this node's addresses through its relays. The caller holds m.mu.
func (m *Monitor) circuits() []ma.Multiaddr {
	var addrs []ma.Multiaddr
	for id := range m.relays.held {
		through := ma.StringCast("/p2p/" + id.String() + "/p2p-circuit")
		for _, addr := range m.relayAddrs(id) {
			addrs = append(addrs, addr.Encapsulate(through))
		}
	}
	return addrs
}

func relayIDs(circuits []ma.Multiaddr) []peer.ID {
	var ids []peer.ID
	for _, addr := range circuits {
		if through, err := addrscope.Relay(addr); err == nil {
			ids = append(ids, through.ID)
		}
	}
	slices.Sort(ids)
	return slices.Compact(ids)
}

// serveAsRelay starts the relay service at once. libp2p would wait for another public node to confirm that this one is
// public, and there may be none. If this node is not public, nobody can ask it to relay, so no harm is done.
func (m *Monitor) serveAsRelay() error {
	options := []relay.Option{relay.WithResources(relayResources()), relay.WithACL(networkOnly{m.wire})}
	if m.host.metrics != nil {
		options = append(options, relay.WithMetricsTracer(relay.NewMetricsTracer(relay.WithRegisterer(m.host.metrics))))
	}
	service, err := relay.New(m.host, options...)
	if err != nil {
		return err
	}
	m.closers = append(m.closers, service.Close)
	return nil
}

// networkOnly relays only to peers that have passed this network's handshake.
type networkOnly struct{ wire *protocol.Service }

func (n networkOnly) AllowReserve(id peer.ID, _ ma.Multiaddr) bool {
	_, ok := n.wire.Contact(id)
	return ok
}

// AllowConnect lets anyone dial a peer with a reservation, as anyone may dial a public node.
// In an invited network, a peer without a grant does not get this far.
func (networkOnly) AllowConnect(peer.ID, ma.Multiaddr, peer.ID) bool { return true }
