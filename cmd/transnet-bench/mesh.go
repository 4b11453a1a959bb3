package main

import (
	"bytes"
	"context"
	"net"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/connmgr"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/p2p/security/noise"
	"github.com/libp2p/go-libp2p/p2p/transport/tcp"
	ma "github.com/multiformats/go-multiaddr"
	"golang.org/x/sync/errgroup"

	"github.com/trans-net/transnet/internal/testnet"
)

// The limits of a network's size. A full mesh of n nodes takes about n² file descriptors.
const (
	minNodes = 4
	maxNodes = 128
)

// A mesh is the libp2p hosts under one system. Every system gets the same settings.
type mesh struct {
	hosts []host.Host

	bytes     atomic.Int64 // TCP payload, in both directions
	roundTrip atomic.Int64 // nanoseconds added to every round trip
	delayable bool
}

func init() { testnet.SilenceTCPLog() }

func newMesh(nodes int, delayable bool) (*mesh, error) {
	m := &mesh{delayable: delayable}
	for range nodes {
		h, err := libp2p.New(
			libp2p.ListenAddrStrings("/ip4/127.0.0.1/tcp/0"),
			libp2p.Transport(tcp.NewTCPTransport, tcp.WithDialerForAddr(func(ma.Multiaddr) (tcp.ContextDialer, error) {
				return m, nil
			})),
			libp2p.Security(noise.ID, noise.New),
			// Limits depend on the machine's memory, and would throttle whoever opens more streams.
			libp2p.ResourceManager(&network.NullResourceManager{}),
			libp2p.ConnectionManager(connmgr.NullConnMgr{}),
			libp2p.DisableRelay(),
			libp2p.DisableIdentifyAddressDiscovery(), // it can deadlock Close when many hosts close at once
			libp2p.DisableMetrics(),
		)
		if err != nil {
			m.close()
			return nil, err
		}
		m.hosts = append(m.hosts, h)
	}
	return m, nil
}

// connect joins every pair of hosts, as random requests soon would, so that no handshake is timed.
func (m *mesh) connect(ctx context.Context) error {
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(8)
	for i, from := range m.hosts {
		for _, to := range m.hosts[:i] {
			group.Go(func() error { return from.Connect(ctx, peer.AddrInfo{ID: to.ID(), Addrs: to.Addrs()}) })
		}
	}
	return group.Wait()
}

func (m *mesh) close() { _ = testnet.CloseAll(m.hosts) }

// DialContext makes the dialling end of each connection count its bytes, and delay them if asked.
func (m *mesh) DialContext(ctx context.Context, network, address string) (net.Conn, error) {
	conn, err := new(net.Dialer).DialContext(ctx, network, address)
	if err != nil {
		return nil, err
	}
	_ = conn.(*net.TCPConn).SetLinger(0) // as libp2p would, so that closed meshes leave no ports in use
	counted := &countedConn{Conn: conn, bytes: &m.bytes}
	if !m.delayable {
		return counted, nil
	}
	delayed := &delayedConn{Conn: counted, delay: &m.roundTrip, queue: make(chan packet, 1024)}
	delayed.closed, delayed.markClosed = context.WithCancel(context.Background())
	go delayed.forward()
	return delayed, nil
}

type countedConn struct {
	net.Conn
	bytes *atomic.Int64
}

func (c *countedConn) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p)
	c.bytes.Add(int64(n))
	return n, err
}

func (c *countedConn) Write(p []byte) (int, error) {
	n, err := c.Conn.Write(p)
	c.bytes.Add(int64(n))
	return n, err
}

// A delayedConn holds back what is written, without holding up the writer. Delaying one direction
// by the whole round trip costs each exchange what delaying both by half would.
type delayedConn struct {
	net.Conn
	delay      *atomic.Int64
	queue      chan packet
	closed     context.Context
	markClosed context.CancelFunc
}

type packet struct {
	data []byte
	due  time.Time
}

func (c *delayedConn) Write(p []byte) (int, error) {
	select {
	case c.queue <- packet{bytes.Clone(p), time.Now().Add(time.Duration(c.delay.Load()))}:
		return len(p), nil
	case <-c.closed.Done():
		return 0, net.ErrClosed
	}
}

func (c *delayedConn) forward() {
	defer c.markClosed()
	for {
		select {
		case p := <-c.queue:
			time.Sleep(time.Until(p.due))
			if _, err := c.Conn.Write(p.data); err != nil {
				return
			}
		case <-c.closed.Done():
			return
		}
	}
}

func (c *delayedConn) Close() error {
	c.markClosed()
	return c.Conn.Close()
}
