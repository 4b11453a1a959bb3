package underlay

import (
	"slices"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/p2p/protocol/holepunch"
	"github.com/libp2p/go-libp2p/p2p/protocol/identify"
	ma "github.com/multiformats/go-multiaddr"

	"github.com/trans-net/transnet/internal/addrscope"
	"github.com/trans-net/transnet/protocol"
)

// The wait before punching again towards a peer that is still relayed doubles between these.
const (
	firstPunchRetry = 5 * time.Second
	lastPunchRetry  = 30 * time.Minute
	punchTimeout    = 5 * time.Second
)

// puncher runs libp2p's hole punching. The host's built-in service would try only once for each relayed connection, and
// not at all if either side does not know its outside address by then.
type puncher struct {
	service *holepunch.Service
	addrs   atomic.Pointer[[]ma.Multiaddr]
	retries map[peer.ID]retry
}

type retry struct {
	at   time.Time
	wait time.Duration
}

// keepPunching starts the service once the node knows an outside address, and retries
// where it has failed. The caller holds m.mu.
func (m *Monitor) keepPunching(contacts []protocol.Contact, outside []ma.Multiaddr) {
	p := &m.puncher
	for _, c := range contacts {
		if c.Observed != nil && addrscope.Exposed(c.Observed) &&
			len(outside) < 2*maxOutsideAddrs && !ma.Contains(outside, c.Observed) {
			outside = append(outside, c.Observed)
		}
	}
	if len(outside) == 0 {
		return
	}
	p.addrs.Store(&outside)
	if p.service == nil {
		m.startPuncher()
		return
	}
	retries, now := make(map[peer.ID]retry), time.Now()
	for _, c := range contacts {
		// In the hole punching protocol, the side that accepted the relayed connection begins.
		if !addrscope.Relayed(c.Conn.RemoteMultiaddr()) || c.Conn.Stat().Direction != network.DirInbound {
			continue
		}
		id := c.Conn.RemotePeer()
		r, known := p.retries[id]
		if known && now.After(r.at) {
			m.tasks.Go(func() {
				if err := p.service.DirectConnect(id); err != nil {
					log.Debugw("hole punching failed", "peer", id, "err", err)
				}
			})
		}
		if !known || now.After(r.at) {
			r.wait = min(max(2*r.wait, firstPunchRetry), lastPunchRetry)
			r.at = now.Add(r.wait)
		}
		retries[id] = r
	}
	p.retries = retries
}

func (m *Monitor) startPuncher() {
	p := &m.puncher
	options := []holepunch.Option{holepunch.DirectDialTimeout(punchTimeout)}
	if m.host.metrics != nil {
		tracer := holepunch.NewMetricsTracer(holepunch.WithRegisterer(m.host.metrics))
		options = append(options, holepunch.WithMetricsTracer(tracer))
	}
	ids := m.host.Host.(interface{ IDService() identify.IDService }).IDService()
	addrs := func() []ma.Multiaddr { return slices.Clone(*p.addrs.Load()) }
	service, err := holepunch.NewService(m.host, ids, addrs, options...)
	if err != nil {
		log.Errorw("cannot start hole punching", "err", err)
		return
	}
	p.service = service
	m.closers = append(m.closers, service.Close)
}
