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

// MessagesID names to libp2p the streams that carry programs' messages. Each message has its own,
// so a handler that hangs holds nothing that the ring or the store needs.
const MessagesID = "/transnet/message/1"

const (
	// MaxMessageSize bounds the body of a message, and that of a reply.
	MaxMessageSize = 1 << 20
	// MessagesPerPeer bounds the messages that are on their way to one peer. Others wait before they open a stream,
	// since even one that is reset at once counts against the receiver's limits.
	MessagesPerPeer = 64

	maxMessageFrame = MaxMessageSize + store.MaxKeySize + 1<<10
	messageLife     = 2 * time.Minute // of the stream
)

// A Message is for the handler of a protocol, on the owner of a key.
type Message struct {
	Protocol  string
	Key, Body []byte
}

// An Outcome says what became of a message. The values go on the wire.
type Outcome uint32

// The outcomes. Only with the first two has the handler run.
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

// Replyf returns a reply with a text.
func Replyf(outcome Outcome, format string, args ...any) Reply {
	return Reply{outcome, fmt.Appendf(nil, format, args...)}
}

// A MessageHandler must return when ctx ends, as it does once the sender has given up.
type MessageHandler func(ctx context.Context, from peer.ID, m Message) Reply

// ServeMessages starts passing programs' messages to handle.
func (s *Service) ServeMessages(handle MessageHandler) {
	s.host.SetStreamHandler(MessagesID, func(stream network.Stream) {
		if !s.workers.spawn(func() { s.serveMessage(stream, handle) }) {
			_ = stream.Reset()
		}
	})
}

func (s *Service) serveMessage(stream network.Stream, handle MessageHandler) {
	ctx, cancel := context.WithTimeout(s.handlers, messageLife)
	defer cancel()
	context.AfterFunc(ctx, func() { _ = stream.Reset() })
	from, in := stream.Conn().RemotePeer(), bufio.NewReaderSize(stream, readBuffer)
	answer := func(r Reply) {
		_, _ = protodelim.MarshalTo(stream, &wirepb.Reply{Outcome: uint32(r.Outcome), Body: r.Body}) // the sender sees a failure
	}
	length, err := readLength(in, maxMessageFrame)
	if err != nil {
		return
	}
	// What is reserved goes with the stream.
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
		return Reply{}, fmt.Errorf("%w to %s, which has too many streams", store.ErrNotSent, to) // libp2p says so before any handler runs
	case err != nil:
		return Reply{}, fmt.Errorf("no answer from %s: %w", to, err)
	}
	return Reply{Outcome(reply.Outcome), reply.Body}, nil
}

// openForMessage uses the connection that has passed the handshake.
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
