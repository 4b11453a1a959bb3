package protocol

import (
	"slices"

	"github.com/libp2p/go-libp2p/core/network"
	libp2pprotocol "github.com/libp2p/go-libp2p/core/protocol"
	"github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/client"
	"github.com/libp2p/go-libp2p/p2p/protocol/identify"

	"github.com/trans-net/transnet/internal/storepb"
)

// Own names more protocols whose streams belong to the node, such as relaying when the node has the host to itself. The
// service never closes a connection that has a stream of any other protocol. Call it before ServeRing.
func (s *Service) Own(protocols ...libp2pprotocol.ID) { s.owned = protocols }

// hangUp closes a connection that seems dead, unless another part of the program is using it. Silence may be normal for
// that part, so the transport is left to detect a failure.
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

// refuseIfCut returns a final refusal if the link goes through a relay whose data limit is too small for the frame.
// Otherwise the relay would cut each attempt short, on a new circuit each time, until the caller gave up.
func (l *link) refuseIfCut(frame []byte) *storepb.Response {
	if len(frame) <= smallFrame {
		return nil
	}
	st := l.mainStream()
	if st == nil || !st.relayed {
		return nil
	}
	limit, _ := st.raw.Conn().Stat().Extra[client.StatLimitData].(uint64)
	if room := limit - limit/8; limit == 0 || uint64(len(frame)) < room { // an eighth is kept for handshakes
		return nil
	}
	refusal := storepb.Refuse(storepb.Code_FAILED,
		"a message of %d bytes cannot pass between %s and %s, as their relay cuts a circuit at %d; "+
			"give one of them an open port, or use a relay without limits", len(frame), l.s.host.ID(), l.id, limit)
	refusal.Final = true
	return refusal
}
