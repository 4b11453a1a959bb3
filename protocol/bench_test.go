package protocol

import (
	"io"
	"testing"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/p2p/security/noise"
	"github.com/libp2p/go-libp2p/p2p/transport/tcp"
)

// BenchmarkCall sets a call beside a bare exchange of like size on a reused stream of the same connection.
func BenchmarkCall(b *testing.B) {
	const question, answer = 32, 256
	newHost := func() host.Host {
		h := must(libp2p.New(libp2p.ListenAddrStrings("/ip4/127.0.0.1/tcp/0"), libp2p.Transport(tcp.NewTCPTransport),
			libp2p.Security(noise.ID, noise.New), libp2p.DisableMetrics()))
		b.Cleanup(func() { _ = h.Close() })
		return h
	}
	client, server := newPeer(b, newHost(), "test", 20), newPeer(b, newHost(), "test", 20)
	if err := client.Greet(b.Context(), peer.AddrInfo{ID: server.host.ID(), Addrs: server.host.Addrs()}); err != nil {
		b.Fatal(err)
	}
	server.host.SetStreamHandler("/bare", func(s network.Stream) {
		defer s.Close()
		for buf := make([]byte, answer); ; {
			if _, err := io.ReadFull(s, buf[:question]); err != nil {
				return
			}
			must(s.Write(buf))
		}
	})
	req := request(make([]byte, question), answer)

	b.Run("bare", func(b *testing.B) {
		s, buf := must(client.host.NewStream(b.Context(), server.host.ID(), "/bare")), make([]byte, answer)
		defer s.Close()
		for b.Loop() {
			must(s.Write(buf[:question]))
			must(io.ReadFull(s, buf))
		}
	})
	b.Run("call", func(b *testing.B) {
		for b.Loop() {
			must(client.Call(b.Context(), server.id, req))
		}
	})
	b.Run("parallel calls", func(b *testing.B) {
		b.SetParallelism(8)
		b.RunParallel(func(pb *testing.PB) {
			for pb.Next() {
				must(client.Call(b.Context(), server.id, req))
			}
		})
	})
}
