package underlay

import (
	"cmp"
	"context"
	"errors"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/event"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/p2p/host/autonat"
	circuit "github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/proto"
	"github.com/libp2p/go-libp2p/p2p/protocol/holepunch"
	"github.com/libp2p/go-libp2p/p2p/protocol/ping"
	ma "github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"

	"github.com/trans-net/transnet/internal/addrscope"
	"github.com/trans-net/transnet/protocol"
)

const (
	refreshEvery = time.Second
	// slowRefreshEvery is for a host without NAT traversal. Little changes there, and a process may run a thousand.
	slowRefreshEvery = 5 * time.Second
	maxOutsideAddrs  = 8
)

// A Monitor keeps a node's advertised addresses true, and does what it can to make the node reachable.
type Monitor struct {
	host   *Host
	wire   *protocol.Service
	known  func() []peer.ID
	client func() bool

	ctx     context.Context
	cancel  context.CancelFunc
	tasks   sync.WaitGroup
	closers []func() error
	changed chan struct{}

	mu        sync.Mutex
	report    Report
	firstPeer time.Time
	dialled   []ma.Multiaddr
	probes    probes
	relays    relays
	puncher   puncher
	borrowed  borrowed // used only on a borrowed host
}

// Watch starts a monitor. known lists the peers in the routing table, among which it looks for relays.
// A client neither uses a relay nor serves as one.
func Watch(h *Host, wire *protocol.Service, known func() []peer.ID, client func() bool) (*Monitor, error) {
	events, err := h.EventBus().Subscribe([]any{
		new(event.EvtLocalReachabilityChanged), new(event.EvtLocalAddressesUpdated),
	})
	if err != nil {
		return nil, err
	}
	m := &Monitor{host: h, wire: wire, known: known, client: client, changed: make(chan struct{}, 1)}
	m.probes = probes{byIP: map[netip.Addr]*probe{}, names: map[string][]netip.Addr{}}
	m.relays = relays{held: map[peer.ID]*reservation{}, busy: map[peer.ID]bool{}, backoff: map[peer.ID]time.Time{}}
	m.borrowed = borrowed{ask: m.askTerms, terms: make(map[peer.ID]*relayTerms)}
	m.closers = append(m.closers, events.Close)
	if h.own {
		wire.Own(circuit.ProtoIDv2Hop, circuit.ProtoIDv2Stop, autonat.AutoNATProto, holepunch.Protocol, ping.ID)
	}
	if h.traverse && !client() {
		if err := m.serveAsRelay(); err != nil {
			return nil, errors.Join(err, events.Close())
		}
	}
	m.ctx, m.cancel = context.WithCancel(context.Background())
	m.Refresh()
	m.tasks.Go(func() { m.run(events) })
	if h.own {
		t := &trimmer{host: h, wire: wire}
		m.tasks.Go(func() { t.run(m.ctx) })
	}
	m.tasks.Go(func() { closeStrangers(m.ctx, h) })
	return m, nil
}

// Close stops the monitor, but not the host.
func (m *Monitor) Close() error {
	m.mu.Lock()
	m.cancel()
	closers := m.closers
	m.mu.Unlock()
	var err error
	for _, closer := range closers {
		err = errors.Join(err, closer())
	}
	m.tasks.Wait()
	return err
}

// Report returns the latest assessment.
func (m *Monitor) Report() Report {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.report
}

// Changed delivers a signal, to one receiver, when the report's Kind or Reachable has changed.
func (m *Monitor) Changed() <-chan struct{} { return m.changed }

func (m *Monitor) run(events event.Subscription) {
	period := slowRefreshEvery
	if m.host.traverse {
		period = refreshEvery
	}
	ticker := time.NewTicker(period)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
		case e, ok := <-events.Out():
			if !ok {
				return
			}
			if verdict, isVerdict := e.(event.EvtLocalReachabilityChanged); isVerdict && !m.host.own {
				m.mu.Lock()
				m.borrowed.verdict = verdict.Reachability
				m.mu.Unlock()
			}
		case <-m.ctx.Done():
			return
		}
		m.Refresh()
	}
}

// Refresh assesses the node now, and starts in the background any tests, reservations and punches that are due.
func (m *Monitor) Refresh() {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.ctx.Err() != nil {
		return
	}
	contacts := m.wire.Contacts()
	e := m.gather(contacts)
	if m.host.traverse {
		m.keepProbing(contacts, &e)
		m.keepPunching(contacts, slices.Concat(ma.FilterAddrs(e.own, addrscope.Exposed), e.mapped))
		m.keepRelays(contacts, e.needsRelays() && !m.client())
		e.circuits = m.circuits()
	}
	var report Report
	if m.host.own {
		report = e.assess()
	} else {
		report = m.borrowed.classify(e, contacts).assess()
	}
	m.wire.Advertise(report.Addrs)
	if report.Kind != m.report.Kind || report.Reachable != m.report.Reachable {
		log.Infow("reachability", "kind", report.Kind, "addrs", report.Addrs)
		signal(m.changed)
	}
	m.report = report
}

func (m *Monitor) gather(contacts []protocol.Contact) evidence {
	e := evidence{verdicts: m.probes.verdicts(time.Now()), announced: len(m.host.announce) > 0}
	e.own, e.ips = m.ownAddrs()
	if len(contacts) == 0 {
		m.firstPeer = time.Time{}
	} else {
		m.firstPeer = cmp.Or(m.firstPeer, time.Now())
		e.waited = max(time.Since(m.firstPeer), 1)
	}
	onInternet := false
	for _, c := range contacts {
		if c.Observed == nil {
			continue
		}
		remote := c.Conn.RemoteMultiaddr()
		e.paths = append(e.paths, path{remote, c.Observed})
		e.proxied = e.proxied || addrscope.WebSocket(remote) && addrscope.Exposed(remote) && !addrscope.Exposed(c.Observed)
		if !m.host.traverse || !e.crossesInternet(c) {
			continue
		}
		onInternet = true
		// While the node has a relay, an inbound connection may come from hole punching, and so proves nothing.
		if c.Conn.Stat().Direction == network.DirInbound && len(m.relays.held) == 0 && !ma.Contains(m.dialled, c.Observed) {
			m.dialled = append(slices.Clone(m.dialled[max(0, len(m.dialled)-maxOutsideAddrs+1):]), c.Observed)
		}
		e.mapped = append(e.mapped, m.withListenPorts(c.Observed)...)
	}
	if all, ok := m.host.Host.(interface{ AllAddrs() []ma.Multiaddr }); ok && onInternet {
		e.mapped = append(e.mapped, ma.FilterAddrs(all.AllAddrs(), addrscope.Exposed)...) // those from UPnP
	}
	e.mapped = ma.Unique(e.mapped)
	e.mapped = e.mapped[:min(len(e.mapped), maxOutsideAddrs)]
	if len(m.relays.held) > 0 {
		m.dialled = ma.FilterAddrs(m.dialled, e.plausible)
	}
	e.dialled = m.dialled
	if onInternet {
		dialled := m.dialled
		m.host.dialled.Store(&dialled)
	}
	return e
}

// withListenPorts puts the node's listening ports on an observed IP address,
// which is where a port forward or a port-preserving NAT has them.
func (m *Monitor) withListenPorts(observed ma.Multiaddr) []ma.Multiaddr {
	var addrs []ma.Multiaddr
	for _, listen := range m.host.Network().ListenAddresses() {
		if len(listen) > 1 && listen[0].Code() == observed[0].Code() && !manet.IsIPLoopback(listen) {
			addrs = append(addrs, slices.Concat(observed[:1], listen[1:]))
		}
	}
	return addrs
}

// ownAddrs returns the node's announced or listening addresses, and the IP addresses of its interfaces.
// It asks the system each time, as libp2p takes up to a minute to notice a new interface address.
func (m *Monitor) ownAddrs() (own []ma.Multiaddr, ips []netip.Addr) {
	var interfaces []ma.Multiaddr
	if m.host.traverse {
		var err error
		if interfaces, err = manet.InterfaceMultiaddrs(); err != nil {
			log.Warnw("cannot list the network interfaces", "err", err)
		}
		interfaces = slices.DeleteFunc(interfaces, manet.IsIP6LinkLocal)
	}
	switch {
	case len(m.host.announce) > 0:
		own = m.host.announce
	case !m.host.own:
		own = m.host.Addrs()
	default:
		for _, listen := range m.host.Network().ListenAddresses() {
			if resolved, err := manet.ResolveUnspecifiedAddress(listen, interfaces); err == nil && !addrscope.Relayed(listen) {
				own = append(own, resolved...)
			}
		}
	}
	if interfaces == nil {
		interfaces = own
	}
	for _, addr := range interfaces {
		if ip := addrscope.IP(addr); ip.IsValid() && !addrscope.Relayed(addr) {
			ips = append(ips, ip)
		}
	}
	return own, ips
}
