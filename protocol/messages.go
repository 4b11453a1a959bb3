package protocol

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	libp2pprotocol "github.com/libp2p/go-libp2p/core/protocol"
	"github.com/multiformats/go-multistream"
	"google.golang.org/protobuf/encoding/protodelim"
	"google.golang.org/protobuf/proto"

	"github.com/trans-net/transnet/protocol/internal/wirepb"
	"github.com/trans-net/transnet/store"
)

// MessagesID is the libp2p protocol ID of programs' messages. Each message has a stream of its own, so a handler that
// hangs holds nothing that the ring or the store needs.
const MessagesID = "/transnet/message/1"

const (
	// MaxMessageSize bounds the body of a message, and that of a reply.
	MaxMessageSize = 1 << 20
	// MessagesPerPeer bounds the messages in flight to one peer. Further messages wait before they open a stream, since
	// even a stream that is reset at once counts against the receiver's limits.
	MessagesPerPeer = 64

	maxMessageFrame = MaxMessageSize + store.MaxKeySize + 1<<10
	messageLife     = 2 * time.Minute // the longest that a receiver keeps a message's stream open
)

// A Message is for the handler of a protocol, on the owner of a key.
type Message struct {
	Protocol  string
	Key, Body []byte
}

// An Outcome says what became of a message. The values go on the wire.
type Outcome uint32

// The outcomes. The handler has run only for Answered and HandlerFailed.
const (
	Answered Outcome = iota
	HandlerFailed
	NoHandler
	Denied
	TryAgain // the receiver is busy, or does not own the key
)

// A Reply has the handler's answer, or else a text that says why there is none.
type Reply struct {
	Outcome Outcome
	Body    []byte
}

// Replyf returns a reply whose body is a formatted text.
func Replyf(outcome Outcome, format string, args ...any) Reply {
	return Reply{outcome, fmt.Appendf(nil, format, args...)}
}

// A MessageHandler answers a message. It must return when ctx ends, as ctx does once the sender has given up.
type MessageHandler func(ctx context.Context, from peer.ID, m Message) Reply

// ServeMessages starts passing programs' messages to handle.
func (s *Service) ServeMessages(handle MessageHandler) {
	s.setHandler(MessagesID, func(stream network.Stream) { s.serveMessage(stream, handle) })
}

func (s *Service) serveMessage(stream network.Stream, handle MessageHandler) {
	ctx, cancel := context.WithTimeout(s.handlers, messageLife)
	defer cancel()
	context.AfterFunc(ctx, func() { _ = stream.Reset() })
	from, in := stream.Conn().RemotePeer(), bufio.NewReaderSize(stream, readBuffer)
	answer := func(r Reply) {
		// The sender notices if this write fails.
		_, _ = protodelim.MarshalTo(stream, &wirepb.Reply{Outcome: uint32(r.Outcome), Body: r.Body})
	}
	length, err := readLength(in, maxMessageFrame)
	if err != nil {
		return
	}
	// libp2p releases the reserved memory when the stream ends.
	if s.link(from).mainStream() == nil || stream.Scope().ReserveMemory(length, network.ReservationPriorityMedium) != nil {
		if _, err := in.Discard(length); err == nil {
			answer(Replyf(TryAgain, "node %s has no room for the message, or has not met its sender", s.host.ID()))
		}
	} else {
		var m wirepb.Message
		frame := make([]byte, length)
		if _, err := io.ReadFull(in, frame); err != nil || proto.Unmarshal(frame, &m) != nil {
			return
		}
		s.workers.spawn(func() { answer(handle(ctx, from, Message{string(m.Protocol), m.Key, m.Body})) })
	}
	_, _ = in.ReadByte() // the sender ends the stream when it has the reply, or gives up
}

// SendMessage delivers a message to a member, and waits for the reply.
// The error wraps store.ErrNotSent if the message surely was not handled.
func (s *Service) SendMessage(ctx context.Context, to peer.ID, m Message) (Reply, error) {
	underWay := s.link(to).messages
	if err := underWay.Acquire(ctx, 1); err != nil {
		return Reply{}, fmt.Errorf("%w to %s: %w", store.ErrNotSent, to, err)
	}
	defer underWay.Release(1)
	stream, err := s.openForMessage(ctx, to)
	if err != nil {
		return Reply{}, fmt.Errorf("%w to %s: %w", store.ErrNotSent, to, err)
	}
	reset := func() { _ = stream.Reset() }
	defer reset()
	defer context.AfterFunc(ctx, reset)()
	defer context.AfterFunc(s.ctx, reset)()

	var reply wirepb.Reply
	lazy := multistream.NewMSSelect(stream, libp2pprotocol.ID(MessagesID))
	if _, err = protodelim.MarshalTo(lazy, &wirepb.Message{Protocol: []byte(m.Protocol), Key: m.Key, Body: m.Body}); err == nil {
		err = protodelim.UnmarshalOptions{MaxSize: maxMessageFrame}.UnmarshalFrom(bufio.NewReaderSize(lazy, readBuffer), &reply)
	}
	switch {
	case errors.Is(err, multistream.ErrNotSupported[libp2pprotocol.ID]{}):
		return Reply{}, fmt.Errorf("%w to %s, which is stopping", store.ErrNotSent, to)
	case errors.Is(err, &network.StreamError{ErrorCode: network.StreamResourceLimitExceeded, Remote: true}):
		// libp2p refuses such a stream before any handler runs.
		return Reply{}, fmt.Errorf("%w to %s, which has too many streams", store.ErrNotSent, to)
	case err != nil:
		return Reply{}, fmt.Errorf("no answer from %s: %w", to, err)
	}
	return Reply{Outcome(reply.Outcome), reply.Body}, nil
}

// openForMessage opens a stream on the connection that has passed the handshake.
func (s *Service) openForMessage(ctx context.Context, to peer.ID) (network.Stream, error) {
	if s.link(to).mainStream() == nil {
		if err := s.Greet(ctx, peer.AddrInfo{ID: to}); err != nil {
			return nil, err
		}
	}
	contact, ok := s.Contact(to)
	if !ok {
		return nil, errNotMember
	}
	stream, err := contact.Conn.NewStream(network.WithAllowLimitedConn(ctx, MessagesID))
	if err != nil {
		return nil, err
	}
	if err := stream.SetProtocol(MessagesID); err != nil {
		return nil, errors.Join(err, stream.Reset())
	}
	return stream, nil
}
