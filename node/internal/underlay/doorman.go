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
	patrolEvery    = time.Second
)

// gatedResources leaves a peer without a grant no protocol but the one in which it can show one. Every stream
// passes the resource manager, so this covers identify, AutoNAT, hole punching and the relay, in both directions.
type gatedResources struct {
	network.ResourceManager
	gate *access.Gate
}

func (r gatedResources) OpenStream(id peer.ID, dir network.Direction) (network.StreamManagementScope, error) {
	scope, err := r.ResourceManager.OpenStream(id, dir)
	if err != nil {
		return nil, err
	}
	if ownChoice(r.gate, dir) {
		return scope, nil
	}
	return gatedStream{scope, r.gate, id}, nil
}

// ownChoice is true of what a node opens before it has joined, which may be a circuit through anyone's relay.
func ownChoice(gate *access.Gate, dir network.Direction) bool {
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
	ticker := time.NewTicker(patrolEvery)
	defer ticker.Stop()
	for !h.gate.IsOpen() {
		changed := h.gate.Ledger.Changed()
		for _, conn := range h.Network().Conns() {
			if h.gate.Role(conn.RemotePeer()) == 0 && !handshaking(conn) && !ownChoice(h.gate, conn.Stat().Direction) {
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

// handshaking reports whether a connection is new, and carries nothing from a time when its peer had a grant.
func handshaking(conn network.Conn) bool {
	granted := func(s network.Stream) bool { return s.Protocol() != "" && s.Protocol() != protocol.ID }
	return time.Since(conn.Stat().Opened) < strangersGrace && !slices.ContainsFunc(conn.GetStreams(), granted)
}
