package underlay

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/p2p/host/autonat"
	"github.com/libp2p/go-libp2p/p2p/protocol/holepunch"

	"github.com/trans-net/transnet/internal/addrscope"
	"github.com/trans-net/transnet/protocol"
)

// retrimAfter is how soon a crowded node trims again. It cannot wait for a new connection, since a full node gets none.
const retrimAfter = time.Second

// A trimmer closes idle connections as new ones arrive. libp2p's connection manager would let a
// crowd fill the node first: it looks only every 10 s, keeps every connection that is under a
// minute old, and cannot tell a busy stream from an open one.
type trimmer struct {
	host    host.Host
	wire    *protocol.Service
	worked  map[string]time.Time // by connection ID
	closing sync.WaitGroup
}

func (t *trimmer) run(ctx context.Context) {
	arrived := make(chan struct{}, 1)
	notifiee := &network.NotifyBundle{ConnectedF: func(network.Network, network.Conn) { signal(arrived) }}
	t.host.Network().Notify(notifiee)
	defer t.host.Network().StopNotify(notifiee)
	defer t.closing.Wait()
	for {
		var again <-chan time.Time
		if conns := t.host.Network().Conns(); crowded(conns) {
			t.trim(conns)
			again = time.After(retrimAfter)
		}
		select {
		case <-arrived:
		case <-again:
		case <-ctx.Done():
			return
		}
	}
}

func (t *trimmer) trim(conns []network.Conn) {
	usages := make([]usage, len(conns))
	worked := make(map[string]time.Time, len(conns))
	for i, conn := range conns {
		usages[i] = t.usageOf(conn)
		worked[conn.ID()] = usages[i].worked
	}
	t.worked = worked
	for _, u := range surplus(usages) {
		// A close can wait seconds for a peer that does not read, so none waits for another.
		t.closing.Go(func() {
			if !t.busy(u.conn) {
				log.Debugw("closing an idle connection", "peer", u.conn.RemotePeer())
				_ = u.conn.CloseWithError(network.ConnGarbageCollected)
			}
		})
	}
}

func (t *trimmer) usageOf(conn network.Conn) usage {
	stat := conn.Stat()
	u := usage{
		conn: conn, source: sourceOf(conn.RemoteMultiaddr()),
		opened: stat.Opened, worked: stat.Opened, idle: neverUsed,
	}
	if worked, seen := t.worked[conn.ID()]; seen {
		u.worked = worked
	}
	if activity, linked := t.wire.Activity(conn.RemotePeer()); linked && stat.NumStreams > 0 {
		u.idle = activity.Idle
	}
	busy := t.busy(conn)
	if busy {
		u.worked = time.Now()
	}
	u.needed = busy || t.valued(conn)
	return u
}

// busy reports whether closing a connection would break off work.
func (t *trimmer) busy(conn network.Conn) bool {
	activity, _ := t.wire.Activity(conn.RemotePeer())
	return activity.Busy || slices.ContainsFunc(conn.GetStreams(), func(s network.Stream) bool {
		return s.Protocol() == autonat.AutoNATProto || s.Protocol() == holepunch.Protocol
	})
}

// valued reports whether a connection stays however idle it is. The node protects its ring neighbours
// and relays, and tags its long links. libp2p tags both ends of a circuit, and those who hold a reservation.
func (t *trimmer) valued(conn network.Conn) bool {
	manager, id := t.host.ConnManager(), conn.RemotePeer()
	if addrscope.Relayed(conn.RemoteMultiaddr()) || manager.IsProtected(id, "") {
		return true
	}
	tags := manager.GetTagInfo(id)
	return tags != nil && tags.Value > 0
}

// signal sends on a channel with a buffer of one, unless a signal is pending already.
func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
