package protocol

import (
	"slices"

	"github.com/libp2p/go-libp2p/core/network"
	libp2pprotocol "github.com/libp2p/go-libp2p/core/protocol"
	"github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/client"
	"github.com/libp2p/go-libp2p/p2p/protocol/identify"

	"github.com/trans-net/transnet/internal/storepb"
)

// Own names further protocols whose streams are the node's, as relaying is on a host of its own.
// The service never closes a connection that has a stream of any other. Call it before ServeRing.
func (s *Service) Own(protocols ...libp2pprotocol.ID) { s.owned = protocols }

// hangUp closes a connection that seems dead, unless another part of the program is using it.
// To that, a silence may be nothing unusual, so the transport is left to judge.
func (s *Service) hangUp(conn network.Conn) {
	if !slices.ContainsFunc(conn.GetStreams(), s.belongsToOthers) {
		_ = conn.Close()
	}
}

func (s *Service) belongsToOthers(stream network.Stream) bool {
	switch id := stream.Protocol(); id {
	case "", ID, MessagesID, identify.ID, identify.IDPush:
		return false
	default:
		return !slices.Contains(s.owned, id)
	}
}

// refuseIfCut returns a refusal for a frame that cannot get through the link's circuit before its relay cuts that.
// Each attempt would otherwise start again on a new circuit, until the caller gave up.
func (l *link) refuseIfCut(frame []byte) *storepb.Response {
	if len(frame) <= smallFrame {
		return nil
	}
	st := l.mainStream()
	if st == nil || !st.relayed {
		return nil
	}
	limit, _ := st.raw.Conn().Stat().Extra[client.StatLimitData].(uint64)
	if room := limit - limit/8; limit == 0 || uint64(len(frame)) < room { // the rest goes on handshakes
		return nil
	}
	refusal := storepb.Refuse(storepb.Code_FAILED,
		"a message of %d bytes cannot pass between %s and %s, as their relay cuts a circuit at %d; "+
			"give one of them an open port, or use a relay without limits", len(frame), l.s.host.ID(), l.id, limit)
	refusal.Final = true
	return refusal
}
