// Package protocol carries the overlay's messages and the store's requests over libp2p streams.
// docs/internals/protocol.md describes the wire. Most programs want package node, which sets all this up.
//
// It owns the streams and queues of each link, and the peers' signed addresses. It calls the libp2p host and the access
// gate. What arrives from peers goes to a [Ring], a [Store], a [MessageHandler] or an [Observer].
package protocol

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	logging "github.com/ipfs/go-log/v2"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	libp2pprotocol "github.com/libp2p/go-libp2p/core/protocol"
	madns "github.com/multiformats/go-multiaddr-dns"

	"github.com/trans-net/transnet/internal/access"
	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/protocol/internal/wirepb"
)

const (
	// ID is the libp2p protocol ID. It covers the framing and the handshake.
	ID = "/transnet/1"
	// Version is the version of everything after the handshake. Two peers must have the same version.
	Version = 2
)

// ErrMismatch means that a peer has another network identity or name, symbol count or protocol version.
var ErrMismatch = errors.New("different network")

var (
	log       = logging.Logger("transnet/protocol")
	errClosed = errors.New("the node is stopping")
)

// Ring is what the service needs of an overlay.Runner.
type Ring interface {
	Deliver(from overlay.ID, m overlay.Message)
	Unreachable(overlay.ID)
	Lookup(context.Context, overlay.Position, overlay.Rule) (overlay.Route, error)
	Remembered() []overlay.ID
}

// Store is what the service needs of a store.Store.
type Store interface {
	Handle(ctx context.Context, from overlay.ID, req *storepb.Request) *storepb.Response
}

// A Service speaks the protocol for one node. It is an overlay.Transport and a store.Network.
type Service struct {
	host       host.Host
	space      overlay.Space
	book       *book
	resolver   *madns.Resolver
	workers    *workers
	compressor compressor

	process   process
	networkID networkID
	observer  Observer
	owned     []libp2pprotocol.ID
	gate      *access.Gate
	waiting   waitingList

	ring    Ring
	serving chan struct{} // closed once ring is set
	store   atomic.Pointer[Store]

	ctx          context.Context // ends the streams
	cancel       context.CancelFunc
	handlers     context.Context // ends the requests being handled, shortly before ctx
	stopHandlers context.CancelFunc
	closeOnce    sync.Once

	requests [depths]budget
	replies  budget
	lastCall atomic.Uint64
	outside  atomic.Pointer[netip.Addr] // this node's public IP address, as last observed
	counters struct{ framesSent, framesReceived, bytesSent, bytesReceived, refused atomic.Uint64 }

	mu    sync.RWMutex
	links map[peer.ID]*link
}

// New returns a service for one network. Nothing is sent or accepted before ServeRing.
func New(h host.Host, space overlay.Space) (*Service, error) {
	key := h.Peerstore().PrivKey(h.ID())
	if key == nil {
		return nil, errors.New("the host's peerstore lacks its private key")
	}
	if slices.Contains(h.Mux().Protocols(), ID) {
		return nil, errors.New("the host already runs a node")
	}
	s := &Service{
		host: h, space: space, resolver: madns.DefaultResolver,
		book: newBook(h.ID(), key), workers: &workers{idle: make(chan func())}, compressor: newCompressor(),
		process: process{rand.Uint64(), time.Now()}, observer: unobserved{},
		serving: make(chan struct{}), links: make(map[peer.ID]*link),
	}
	s.ctx, s.cancel = context.WithCancel(context.Background())
	s.handlers, s.stopHandlers = context.WithCancel(context.Background())
	// Call numbers start at random, so that an answer meant for this node's previous process matches no new call.
	s.lastCall.Store(rand.Uint64() >> 1)
	s.workers.spawn(s.sweep)
	return s, nil
}

// ServeRing starts exchanging messages on behalf of ring. It must be called once.
func (s *Service) ServeRing(ring Ring) {
	s.ring = ring
	close(s.serving)
	s.setHandler(ID, s.accept)
}

// setHandler serves each incoming stream of a protocol on a goroutine that Close waits for.
func (s *Service) setHandler(id libp2pprotocol.ID, serve func(network.Stream)) {
	s.host.SetStreamHandler(id, func(raw network.Stream) {
		if !s.workers.spawn(func() { serve(raw) }) {
			_ = raw.Reset()
		}
	})
}

// ServeStore starts handing requests to store. Until then they are refused as busy.
func (s *Service) ServeStore(store Store) { s.store.Store(&store) }

// Send queues an overlay message. It never blocks, and drops the message if the peer cannot take it.
func (s *Service) Send(to overlay.ID, m overlay.Message) {
	s.link(peer.ID(to)).sendUrgent(outgoing{buf: encodeOverlay(&m), mentions: m.Mentions()})
}

// link returns the state shared with a peer, and keeps the sweeper from removing it for some ticks.
func (s *Service) link(id peer.ID) *link {
	s.mu.RLock()
	l := s.links[id]
	if l != nil {
		l.used.Store(true)
	}
	s.mu.RUnlock()
	if l != nil {
		return l
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.links[id] == nil {
		s.links[id] = newLink(s, id)
	}
	s.links[id].used.Store(true)
	return s.links[id]
}

// knownLink returns the state shared with a peer, or nil if there is none. Unlike link, it does not count as a use.
func (s *Service) knownLink(id peer.ID) *link {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.links[id]
}

func (s *Service) allLinks() []*link {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return slices.AppendSeq(make([]*link, 0, len(s.links)), maps.Values(s.links))
}

// broadcast sends a frame without payload to every peer that has a main stream.
func (s *Service) broadcast(kind wirepb.Kind) {
	for _, l := range s.allLinks() {
		if l.mainStream() != nil {
			l.signal(kind, 0)
		}
	}
}

// Close gives queued messages a moment to leave, then ends all streams and calls. The host stays open.
func (s *Service) Close() {
	s.closeOnce.Do(func() {
		s.host.Mux().RemoveHandler(ID) // host.RemoveStreamHandler would push identify to every peer
		s.host.Mux().RemoveHandler(MessagesID)
		s.stopHandlers()
		s.broadcast(wirepb.Kind_BYE)
		s.awaitByeAnswers()
		s.cancel()
		for _, l := range s.allLinks() {
			l.abort(errClosed)
		}
		s.workers.stop()
	})
}

// awaitByeAnswers waits for peers to answer BYE by ending their streams, since a reset
// from this side would discard what they have not read yet.
func (s *Service) awaitByeAnswers() {
	timeout := time.After(byeTimeout)
	for _, l := range s.allLinks() {
		if st := l.mainStream(); st != nil {
			select {
			case <-st.ended:
			case <-timeout:
				return
			}
		}
	}
}

// Traffic counts what has passed through a service's streams, without libp2p's own overhead.
type Traffic struct {
	FramesSent, FramesReceived uint64
	BytesSent, BytesReceived   uint64
	Refused                    uint64 // requests turned away, and responses dropped, for want of room
}

// Traffic returns the counts since New.
func (s *Service) Traffic() Traffic {
	c := &s.counters
	return Traffic{
		c.framesSent.Load(), c.framesReceived.Load(), c.bytesSent.Load(), c.bytesReceived.Load(), c.refused.Load(),
	}
}

func (s *Service) mismatch(h *wirepb.Hello) error {
	if h.Version != Version {
		return fmt.Errorf("%w: the peer speaks protocol version %d, and this node version %d", ErrMismatch, h.Version, Version)
	}
	if h.Network != s.space.Network() || int(h.Symbols) != s.space.Symbols() {
		return fmt.Errorf("%w: the peer is in network %q with %d symbols, and this node in %q with %d",
			ErrMismatch, h.Network, h.Symbols, s.space.Network(), s.space.Symbols())
	}
	return nil
}
