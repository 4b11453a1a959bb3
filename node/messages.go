package node

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"runtime/debug"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"golang.org/x/sync/semaphore"

	"github.com/trans-net/transnet/internal/access"
	"github.com/trans-net/transnet/internal/wait"
	"github.com/trans-net/transnet/protocol"
	"github.com/trans-net/transnet/store"
)

// The limits on messages.
const (
	MaxMessageSize = protocol.MaxMessageSize // of a message, and of a reply
	HandlerTimeout = 30 * time.Second
	MaxHandling    = 1024 // calls of one handler that run at once; further messages wait at their senders
)

const (
	maxProtocolName = 128
	maxErrorText    = 1 << 10
	sendTimeout     = 2 * HandlerTimeout
	// handlerGrace is the time that a program has, after Start, to set its handlers before any message is refused.
	handlerGrace = 2 * time.Second
)

var (
	// ErrNoHandler means that the key's owner has no handler for a message's protocol.
	ErrNoHandler = errors.New("no handler")
	// ErrHandlerFailed means that a handler returned an error, panicked, took too long or answered too much.
	ErrHandlerFailed = errors.New("the handler failed")
)

// A Message is what a Handler receives.
type Message struct {
	From      peer.ID // the sender, as authenticated by its connection
	Key, Body []byte
}

// A Handler answers messages, many at once. Its context ends after HandlerTimeout, when the sender gives up,
// and when the node closes. The text of its error goes to the sender.
type Handler func(ctx context.Context, m Message) ([]byte, error)

// A messenger sends and receives the messages of Send, and keeps their handlers.
type messenger struct {
	node *Node

	mu         sync.RWMutex
	byProtocol map[string]*handler
}

type handler struct {
	Handler
	running *semaphore.Weighted
}

func checkProtocol(name string) error {
	if name == "" || len(name) > maxProtocolName || !printable(name) {
		return fmt.Errorf("%w: a protocol's name must be printable text of 1 to %d bytes", ErrInvalid, maxProtocolName)
	}
	return nil
}

// Handle sets the handler for the messages of a protocol, which is any name that senders and receivers agree on.
// A nil handler removes it. Call Handle straight after Start, on every member, since any of them may own a key.
func (n *Node) Handle(protocol string, h Handler) error {
	if err := checkProtocol(protocol); err != nil {
		return err
	}
	n.messenger.mu.Lock()
	defer n.messenger.mu.Unlock()
	if h == nil {
		delete(n.messenger.byProtocol, protocol)
	} else {
		n.messenger.byProtocol[protocol] = &handler{h, semaphore.NewWeighted(MaxHandling)}
	}
	return nil
}

// Send delivers a message to the handler on the key's Owner, which may be this node, and returns its reply.
// The sender must be a writer or a member. A grant limited to some collections allows the protocols of those names.
//
// A message is handled at most once, by a node that had the key in its arc when the message arrived. While the ring
// changes, Send keeps trying for up to a minute. If the error is ErrUncertain, the handler may have run.
func (n *Node) Send(ctx context.Context, protocolName string, key, message []byte) ([]byte, error) {
	if err := checkProtocol(protocolName); err != nil {
		return nil, err
	}
	if len(message) > MaxMessageSize {
		return nil, fmt.Errorf("%w: the message has %d bytes, and the limit is %d", ErrInvalid, len(message), MaxMessageSize)
	}
	return perform(ctx, n, "send", func() ([]byte, error) {
		ctx, cancel := context.WithTimeout(ctx, sendTimeout)
		defer cancel()
		for attempt := 0; ; attempt++ {
			reply, err := n.messenger.deliver(ctx, protocol.Message{Protocol: protocolName, Key: key, Body: message})
			if !errors.Is(err, store.ErrNotSent) {
				return reply, err
			}
			if ended := wait.For(ctx, wait.Backoff(attempt, 10*time.Millisecond, time.Second)); ended != nil {
				return nil, fmt.Errorf("%w: %w: %w", ErrUnavailable, err, ended)
			}
		}
	})
}

// deliver makes one attempt. Its error is store.ErrNotSent if another may be made.
func (g *messenger) deliver(ctx context.Context, m protocol.Message) ([]byte, error) {
	n := g.node
	owner, err := n.findOwner(ctx, m.Key)
	if err != nil {
		return nil, err
	}
	var reply protocol.Reply
	if owner == n.ID() {
		m.Key, m.Body = bytes.Clone(m.Key), bytes.Clone(m.Body) // the handler may outlast the call
		reply = g.receive(ctx, owner, m)
	} else if reply, err = n.stack.Wire.SendMessage(ctx, owner, m); errors.Is(err, store.ErrNotSent) {
		return nil, err
	}
	if reply.Outcome == protocol.HandlerFailed || err != nil {
		err = cmp.Or(ctx.Err(), err)
	}
	if err != nil {
		return nil, fmt.Errorf("%w: %w; %w", ErrUnavailable, err, ErrUncertain)
	}
	kind := ErrHandlerFailed
	switch reply.Outcome {
	case protocol.Answered:
		return reply.Body, nil
	case protocol.NoHandler:
		kind = ErrNoHandler
	case protocol.Denied:
		kind = ErrDenied
	case protocol.TryAgain:
		kind = store.ErrNotSent
	}
	return nil, fmt.Errorf("%w: %s says %.*q", kind, n.stack.Gate.Label(owner), maxErrorText, reply.Body)
}

// receive is the node's protocol.MessageHandler.
func (g *messenger) receive(ctx context.Context, from peer.ID, m protocol.Message) protocol.Reply {
	n := g.node
	g.mu.RLock()
	h := g.byProtocol[m.Protocol]
	g.mu.RUnlock()
	switch rights, denial := n.stack.Gate.Rights(from); {
	case denial != nil || rights.Role < access.Writer || !rights.Cover(m.Protocol):
		return protocol.Replyf(protocol.Denied, "a message takes a writer or a member whose grant covers its protocol")
	case len(m.Body) > MaxMessageSize || len(m.Key) > MaxKeySize:
		return protocol.Replyf(protocol.Denied, "the message is too large")
	case !wait.Over(n.member.Ready()) || !n.stack.Ring.Standing().Fresh || !n.arc().Contains(m.Key):
		return protocol.Replyf(protocol.TryAgain, "the key is not in its arc")
	case h == nil && time.Since(n.stack.Started) < handlerGrace:
		return protocol.Replyf(protocol.TryAgain, "it has only just started")
	case h == nil:
		return protocol.Replyf(protocol.NoHandler, "it has none for %.*s", maxProtocolName, m.Protocol)
	case !h.running.TryAcquire(1):
		return protocol.Replyf(protocol.TryAgain, "its handler is busy with %d messages", MaxHandling)
	}
	ctx, cancel := context.WithTimeout(ctx, HandlerTimeout)
	defer cancel()
	defer context.AfterFunc(n.ctx, cancel)()
	// Close does not wait for this goroutine, as a handler that ignores its context would hold it up for ever.
	done := make(chan protocol.Reply, 1)
	go h.run(ctx, m.Protocol, Message{from, m.Key, m.Body}, done)
	select {
	case reply := <-done:
		return reply
	case <-ctx.Done():
		return protocol.Replyf(protocol.HandlerFailed, "it has not answered: %v", ctx.Err())
	}
}

func (h *handler) run(ctx context.Context, name string, m Message, done chan<- protocol.Reply) {
	reply := protocol.Replyf(protocol.HandlerFailed, "it panicked")
	defer func() {
		if cause := recover(); cause != nil {
			log.Errorw("a handler panicked", "protocol", name, "cause", fmt.Sprint(cause), "stack", string(debug.Stack()))
		}
		h.running.Release(1)
		done <- reply
	}()
	switch body, err := h.Handler(ctx, m); {
	case err != nil:
		reply = protocol.Replyf(protocol.HandlerFailed, "%.*s", maxErrorText, err)
	case len(body) > MaxMessageSize:
		reply = protocol.Replyf(protocol.HandlerFailed, "its reply has %d bytes, and the limit is %d", len(body), MaxMessageSize)
	default:
		reply = protocol.Reply{Body: body}
	}
}
