package protocol

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"time"

	pool "github.com/libp2p/go-buffer-pool"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	libp2pprotocol "github.com/libp2p/go-libp2p/core/protocol"
	ma "github.com/multiformats/go-multiaddr"
	"github.com/multiformats/go-multistream"
	"google.golang.org/protobuf/proto"

	"github.com/trans-net/transnet/internal/access"
	"github.com/trans-net/transnet/internal/addrscope"
	"github.com/trans-net/transnet/protocol/internal/wirepb"
)

var errNoHello = errors.New("the peer did not answer the handshake in time")

// accept answers a stream that a peer opened.
func (s *Service) accept(raw network.Stream) {
	st, err := s.handshake(raw, func(st *stream) (*wirepb.Hello, error) {
		hello, err := readHello(st.in)
		if err != nil {
			return nil, err
		}
		if s.gate.Undecided() {
			return nil, errUndecided // not a denial, which would make the peer give up
		}
		hello.Denial = 0 // the field is valid only in an answer
		st.denial = s.admit(st.link.id, hello)
		if st.denial == access.Uninvited && keepsLedger(hello) {
			s.waiting.note(st.link.id, addrscope.IP(raw.Conn().RemoteMultiaddr()), time.Now())
		}
		// The answer goes out on a mismatch too, so that both operators see both values.
		if err := st.writeHello(raw, hello.Lane, 0); err != nil {
			return nil, err
		}
		if s.ofAnotherNetwork(hello) || st.denial != 0 {
			_, _ = st.in.Peek(1) // wait for the peer to hang up, since a reset could overtake the answer
		}
		return hello, nil
	})
	if err != nil {
		log.Infow("refused a stream", "peer", s.gate.Label(raw.Conn().RemotePeer()), "err", err)
		return
	}
	st.link.attach(st)
}

// openOn opens a stream on a given connection. It bypasses host.NewStream, which would choose the connection itself,
// preferring an old and perhaps dead one, and would wait a round trip for identify.
func (s *Service) openOn(conn network.Conn, lane wirepb.Lane) (*stream, error) {
	ctx, cancel := context.WithTimeout(s.ctx, handshakeTimeout)
	defer cancel()
	raw, err := conn.NewStream(network.WithAllowLimitedConn(ctx, ID))
	if err != nil {
		return nil, err
	}
	st, err := s.handshake(raw, func(st *stream) (*wirepb.Hello, error) {
		if err := raw.SetProtocol(ID); err != nil {
			return nil, err
		}
		lazy := multistream.NewMSSelect(raw, libp2pprotocol.ID(ID))
		number := streamNumberFor(conn, lane)
		if err := st.writeHello(lazy, lane, number); err != nil {
			return nil, err
		}
		// An empty read consumes the answer to the protocol negotiation.
		if _, err := lazy.Read(nil); err != nil {
			return nil, err
		}
		hello, err := readHello(st.in)
		if err != nil {
			return nil, err
		}
		if err := s.decideGate(hello); err != nil {
			return nil, err
		}
		hello.Lane, hello.Stream = lane, number
		st.denial = s.admit(st.link.id, hello)
		return hello, nil
	})
	if errors.Is(err, errNoHello) {
		s.hangUp(conn)
	} else if errors.Is(err, multistream.ErrNotSupported[libp2pprotocol.ID]{}) {
		err = fmt.Errorf("the peer is not running a node (it does not offer %s)", ID)
	}
	return st, err
}

// handshake runs one side's exchange under a timer, since not every transport has deadlines, and checks the result.
func (s *Service) handshake(raw network.Stream, exchange func(*stream) (*wirepb.Hello, error)) (*stream, error) {
	conn := raw.Conn()
	st := &stream{
		link: s.link(conn.RemotePeer()), raw: raw,
		relayed: addrscope.Relayed(conn.RemoteMultiaddr()), ended: make(chan struct{}),
		announced: s.NetworkID(),
	}
	st.in = bufio.NewReaderSize(st, readBuffer)
	st.unwatch = context.AfterFunc(s.ctx, st.reset)
	timer := time.AfterFunc(handshakeTimeout, st.reset)
	hello, err := exchange(st)
	if !timer.Stop() {
		err = errNoHello
	}
	if err == nil {
		err = s.mismatch(hello)
	}
	if err == nil && hello.Lane != wirepb.Lane_MAIN && hello.Lane != wirepb.Lane_BULK {
		err = fmt.Errorf("%w: unknown lane %d", errMalformed, hello.Lane)
	}
	if err == nil && !s.foreign(peer.ID(hello.NetworkId)) {
		err = s.lockout(conn.RemotePeer(), st.denial, access.Denial(hello.Denial))
	}
	if err == nil {
		err = s.link(conn.RemotePeer()).checkNetwork(hello.NetworkId, hello.KnownSeq != 0)
	}
	if err != nil {
		st.unwatch()
		st.reset()
		return nil, err
	}
	st.link = s.link(conn.RemotePeer()) // the sweeper may have removed the link during a slow exchange
	st.lane = hello.Lane
	st.process = processOf(hello)
	st.startReporting(hello.Stream)
	st.startFeed(hello)
	if s.isMember(st.link.id) {
		s.republish(s.book.supersede(hello.KnownSeq))
	} else {
		hello.Observed = nil // only members are trusted to report this node's address
	}
	s.locate(st, hello)
	return st, nil
}

// locate learns from a hello this node's address as the peer sees it, and the address scope of the peer.
func (s *Service) locate(st *stream, hello *wirepb.Hello) {
	st.scope = addrscope.Of(st.raw.Conn().RemoteMultiaddr())
	if st.relayed {
		st.scope = addrscope.Public
	} else if observed, err := ma.NewMultiaddrBytes(hello.Observed); err == nil && proxied(st.raw.Conn(), observed) {
		st.scope = addrscope.Of(observed)
	} else if err == nil {
		st.observed = observed
		if ip := addrscope.IP(observed); ip.Is4() && st.scope == addrscope.Public && addrscope.Exposed(observed) {
			s.outside.Store(&ip)
		}
	}
	// Two nodes behind one NAT can often reach each other's private addresses.
	theirs, ok := netip.AddrFromSlice(hello.Outside)
	if ours := s.outside.Load(); ok && ours != nil && *ours == theirs {
		st.scope = max(st.scope, addrscope.LAN)
	}
}

// proxied reports whether a connection has come through a reverse proxy, and so only seems to be from nearby.
func proxied(conn network.Conn, dialled ma.Multiaddr) bool {
	remote := conn.RemoteMultiaddr()
	return conn.Stat().Direction == network.DirInbound && addrscope.WebSocket(remote) && addrscope.Of(dialled) < addrscope.Of(remote)
}

func (st *stream) writeHello(w io.Writer, lane wirepb.Lane, number uint64) error {
	s, conn := st.link.s, st.raw.Conn()
	hello := &wirepb.Hello{
		Version: Version, Network: s.space.Network(), Symbols: uint32(s.space.Symbols()), Lane: lane,
		Observed: conn.RemoteMultiaddr().Bytes(), KnownSeq: s.book.get(conn.RemotePeer()).seq,
		NetworkId: []byte(s.NetworkID()),
		Instance:  s.process.instance, UptimeMs: uint64(time.Since(s.process.started).Milliseconds()), Stream: number,
	}
	if ip := s.outside.Load(); ip != nil {
		hello.Outside = ip.AsSlice()
	}
	s.addProof(hello, conn.RemotePeer(), st.denial)
	buf := header{kind: wirepb.Kind_HELLO}.encodeProto(hello)
	defer pool.Put(buf)
	s.counters.framesSent.Add(1)
	s.counters.bytesSent.Add(uint64(len(buf)))
	_, err := w.Write(buf)
	return err
}

func readHello(r *bufio.Reader) (*wirepb.Hello, error) {
	length, err := readLength(r, maxHello)
	if err != nil {
		return nil, err
	}
	h, body, err := readBody(r, length)
	if err != nil {
		return nil, err
	}
	var hello wirepb.Hello
	if h.kind != wirepb.Kind_HELLO || proto.Unmarshal(body, &hello) != nil {
		return nil, fmt.Errorf("%w: expected a hello", errMalformed)
	}
	return &hello, nil
}
