package protocol

import (
	"bufio"
	"context"
	"fmt"
	"math/rand/v2"
	"sync"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	mocknet "github.com/libp2p/go-libp2p/p2p/net/mock"
	ma "github.com/multiformats/go-multiaddr"
	"go.uber.org/goleak"

	"github.com/trans-net/transnet/internal/access"
	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/protocol/internal/wirepb"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// A lab is a set of in-memory hosts. Most tests run it in a synctest bubble, where timeouts cost no time.
type lab struct {
	t    testing.TB
	mock mocknet.Mocknet
}

func newLab(t testing.TB) *lab {
	l := &lab{t, mocknet.New()}
	t.Cleanup(func() {
		for _, h := range l.mock.Hosts() {
			_ = h.Peerstore().Close()
		}
		_ = l.mock.Close()
	})
	return l
}

func (l *lab) host(ip string) host.Host {
	key, _, _ := crypto.GenerateEd25519Key(nil)
	h := must(l.mock.AddPeer(key, ma.StringCast(fmt.Sprintf("/ip4/%s/tcp/4711", ip))))
	for _, other := range l.mock.Peers() {
		if other != h.ID() {
			must(l.mock.LinkPeers(h.ID(), other))
		}
	}
	return h
}

func (l *lab) peer() *testPeer { return newPeer(l.t, l.host("10.0.0.1"), "test", 20) }

// A testPeer is a service whose ring and store record what reaches them.
type testPeer struct {
	*Service
	id       overlay.ID
	observed observations

	mu          sync.Mutex
	delivered   []overlay.Message
	unreachable []overlay.ID
	lookup      func()
	handle      func(context.Context, *storepb.Request) *storepb.Response
}

func newPeer(t testing.TB, h host.Host, network string, symbols int) *testPeer {
	return newGuardedPeer(t, h, network, symbols, nil)
}

func newGuardedPeer(t testing.TB, h host.Host, network string, symbols int, gate *access.Gate) *testPeer {
	p := &testPeer{Service: must(New(h, must(overlay.NewSpace(network, symbols)))), id: overlay.ID(h.ID()), handle: echo}
	p.Advertise(h.Addrs())
	p.Observe(&p.observed)
	p.Guard(gate)
	p.ServeRing(p)
	p.ServeStore(p)
	t.Cleanup(p.Close)
	return p
}

func (p *testPeer) Deliver(_ overlay.ID, m overlay.Message) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.delivered = append(p.delivered, m)
}

func (p *testPeer) Unreachable(id overlay.ID) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.unreachable = append(p.unreachable, id)
}

func (p *testPeer) Lookup(context.Context, overlay.Position, overlay.Rule) (overlay.Route, error) {
	if p.lookup != nil {
		p.lookup()
	}
	return overlay.Route{}, nil
}

func (p *testPeer) Remembered() []overlay.ID { return nil }

func (p *testPeer) Handle(ctx context.Context, _ overlay.ID, req *storepb.Request) *storepb.Response {
	return p.handle(ctx, req)
}

func (p *testPeer) messages() []overlay.Message {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.delivered
}

func (p *testPeer) streamsWith(other *testPeer) int {
	l := p.link(peer.ID(other.id))
	l.mu.Lock()
	defer l.mu.Unlock()
	return len(l.streams)
}

// ask sends a request that carries key, and that echo answers with key and the given number of bytes.
func (p *testPeer) ask(to overlay.ID, key []byte, answer int, timeout time.Duration) error {
	ctx, cancel := context.WithTimeout(context.Background(), timeout)
	defer cancel()
	resp, err := p.Call(ctx, to, request(key, answer))
	if err != nil {
		return err
	}
	if got := resp.Found.Record; string(got.Key) != string(key) || len(got.Value) != answer {
		return fmt.Errorf("asked with %.20q for %d bytes, and got %.20q with %d", key, answer, got.Key, len(got.Value))
	}
	return nil
}

func request(key []byte, answer int) *storepb.Request {
	return &storepb.Request{Stamp: uint64(answer), Get: &storepb.Get{Key: key}}
}

func echo(_ context.Context, req *storepb.Request) *storepb.Response {
	return &storepb.Response{Found: &storepb.Found{Record: &storepb.Record{Key: req.GetGet().GetKey(), Value: randomBytes(req.Stamp)}}}
}

// A rawPeer speaks the protocol by hand, so that it can break the rules.
type rawPeer struct {
	network.Stream
	in *bufio.Reader
}

func (l *lab) raw(from host.Host, to *testPeer, hello *wirepb.Hello) (*rawPeer, *wirepb.Hello) {
	s := must(from.NewStream(context.Background(), peer.ID(to.id), ID))
	l.t.Cleanup(func() { _ = s.Reset() })
	r := &rawPeer{s, bufio.NewReader(s)}
	must(s.Write(header{kind: wirepb.Kind_HELLO}.encodeProto(hello)))
	return r, must(readHello(r.in))
}

func goodHello() *wirepb.Hello { return &wirepb.Hello{Version: Version, Network: "test", Symbols: 20} }

// drain reads to the stream's end, and counts the frames of each kind.
func (r *rawPeer) drain() map[wirepb.Kind]int {
	kinds := make(map[wirepb.Kind]int)
	for {
		length, err := readLength(r.in, maxFrame)
		if err != nil {
			return kinds
		}
		h, _, _ := readBody(r.in, length)
		kinds[h.kind]++
	}
}

// randomBytes returns bytes that do not compress.
func randomBytes[N int | uint64](size N) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	return data
}
