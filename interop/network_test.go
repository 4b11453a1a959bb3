package interop

import (
	"context"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/routing"

	"github.com/trans-net/transnet/internal/testnet"
	"github.com/trans-net/transnet/node"
	"github.com/trans-net/transnet/node/router"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func patient(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	t.Cleanup(cancel)
	return ctx
}

func eventually(t *testing.T, try func() error) {
	t.Helper()
	ctx, ticks := patient(t), time.Tick(20*time.Millisecond)
	for err := try(); err != nil; err = try() {
		select {
		case <-ticks:
		case <-ctx.Done():
			t.Fatal(err)
		}
	}
}

// startRing starts members on loopback. None runs a router.
func startRing(t *testing.T, members int) []*node.Node {
	nw := must(testnet.Start(patient(t), testnet.Options{Nodes: members, Config: node.Config{Open: true}}))
	t.Cleanup(func() { nw.Close() })
	return nw.Nodes
}

// A program is a libp2p application, set up as docs/reference/kademlia.md shows.
type program struct {
	host   host.Host // a routed one
	node   *node.Node
	router *router.Router
}

const (
	asMember = false
	asClient = true
)

func startProgram(t *testing.T, through *node.Node, client bool) (p program) {
	p.host = must(libp2p.New(
		libp2p.ListenAddrStrings("/ip4/127.0.0.1/tcp/0"),
		libp2p.Routing(func(h host.Host) (_ routing.PeerRouting, err error) {
			p.node, err = node.Start(t.Context(), node.Config{
				Host: h, Bootstrap: []string{through.Addrs()[0].String()}, Client: client,
			})
			if err != nil {
				return nil, err
			}
			p.router = router.New(p.node, nil)
			return p.router, nil
		})))
	t.Cleanup(func() {
		p.router.Close()
		p.node.Close()
		p.host.Close()
	})
	check(t, p.node.WaitReady(patient(t)))
	return p
}
