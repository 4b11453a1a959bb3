package underlay

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/connmgr"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	libp2pprotocol "github.com/libp2p/go-libp2p/core/protocol"

	"github.com/trans-net/transnet/internal/access"
	"github.com/trans-net/transnet/protocol"
)

const (
	// strangersGrace is how long a new connection has to show a grant, or to be told why it is kept out.
	strangersGrace = 4 * time.Second
	gateCheckEvery = time.Second
)

// gatedResources refuses a peer without a grant every protocol except the node's own, in whose
// handshake it can show a grant. Every stream passes the resource manager, so this covers identify,
// AutoNAT, hole punching and the relay, in both directions.
type gatedResources struct {
	network.ResourceManager
	gate *access.Gate
}

func (r gatedResources) OpenStream(id peer.ID, dir network.Direction) (network.StreamManagementScope, error) {
	scope, err := r.ResourceManager.OpenStream(id, dir)
	if err != nil {
		return nil, err
	}
	if ownBeforeJoin(r.gate, dir) {
		return scope, nil
	}
	return gatedStream{scope, r.gate, id}, nil
}

// ownBeforeJoin reports whether the node itself opens a stream or connection before it has joined. Those are
// exempt from the gate, since the node may need a circuit through anyone's relay.
func ownBeforeJoin(gate *access.Gate, dir network.Direction) bool {
	return dir == network.DirOutbound && gate.Undecided()
}

// GetConnLimit is how libp2p checks its connection manager against the limits.
func (gatedResources) GetConnLimit() int { return maxConns }

var _ connmgr.GetConnLimiter = gatedResources{}

type gatedStream struct {
	network.StreamManagementScope
	gate *access.Gate
	peer peer.ID
}

func (s gatedStream) SetProtocol(id libp2pprotocol.ID) error {
	if _, denial := s.gate.Rights(s.peer); denial != nil && id != protocol.ID {
		return denial
	}
	return s.StreamManagementScope.SetProtocol(id)
}

// closeStrangers closes the connections of peers without a grant, until ctx ends or the gate opens.
func closeStrangers(ctx context.Context, h *Host) {
	var closing sync.WaitGroup
	defer closing.Wait()
	ticker := time.NewTicker(gateCheckEvery)
	defer ticker.Stop()
	for !h.gate.IsOpen() {
		changed := h.gate.Ledger.Changed()
		for _, conn := range h.Network().Conns() {
			stranger := h.gate.Role(conn.RemotePeer()) == 0
			if stranger && !handshaking(conn) && !ownBeforeJoin(h.gate, conn.Stat().Direction) {
				// A close can wait seconds for a peer that does not read, so none waits for another.
				closing.Go(func() { _ = conn.CloseWithError(network.ConnGated) })
			}
		}
		select {
		case <-changed:
		case <-ticker.C:
		case <-ctx.Done():
			return
		}
	}
}

// handshaking reports whether a connection is new, and has no stream that needed a grant.
func handshaking(conn network.Conn) bool {
	granted := func(s network.Stream) bool { return s.Protocol() != "" && s.Protocol() != protocol.ID }
	return time.Since(conn.Stat().Opened) < strangersGrace && !slices.ContainsFunc(conn.GetStreams(), granted)
}
