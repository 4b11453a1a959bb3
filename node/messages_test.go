package node_test

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"math"
	"slices"
	"sync"
	"testing"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/trans-net/transnet/internal/testnet"
	"github.com/trans-net/transnet/node"
)

func handleOnAll(t *testing.T, nodes []*node.Node, protocol string, h node.Handler) {
	for _, n := range nodes {
		noError(t, n.Handle(protocol, h))
	}
}

// keyOwnedBy returns a key whose hash is in a node's arc.
func keyOwnedBy(nw *testnet.Network, n *node.Node) []byte {
	for i := 0; ; i++ {
		if key := fmt.Append(nil, i); nw.Owner(n.Space().Hash(key)) == n {
			return key
		}
	}
}

func TestAMessageReachesTheOwnerOfItsKey(t *testing.T) {
	nw := startNetwork(t, testnet.Options{Nodes: 4})
	for _, n := range nw.Nodes {
		noError(t, n.Handle("echo", func(_ context.Context, m node.Message) ([]byte, error) {
			return fmt.Appendf(nil, "%s %s %s %s", n.ID(), m.From, m.Key, m.Body), nil
		}))
	}
	client := start(t, node.Config{Client: true, Bootstrap: through(nw.Nodes[0])})
	for _, owner := range nw.Nodes {
		key := keyOwnedBy(nw, owner)
		for _, from := range append(slices.Clone(nw.Nodes), client) {
			want := fmt.Sprintf("%s %s %s hello", owner.ID(), from.ID(), key)
			if got, err := from.Send(patient(t), "echo", key, []byte("hello")); err != nil || string(got) != want {
				t.Errorf("got %q, %v; want %q", got, err, want)
			}
			found := must(from.Owner(patient(t), key))
			if found.ID != owner.ID() || newHost(t).Connect(patient(t), found) != nil {
				t.Errorf("the owner is %s, and %s says %v", owner.ID(), from.ID(), found)
			}
		}
	}
}

func TestABadHandlerCostsOnlyItsOwnRequest(t *testing.T) {
	t.Parallel()
	nw := startNetwork(t, testnet.Options{Nodes: 2})
	entered, release := make(chan context.Context), make(chan struct{})
	defer close(release)
	handleOnAll(t, nw.Nodes, "p", func(ctx context.Context, m node.Message) ([]byte, error) {
		switch string(m.Body) {
		case "panic":
			panic("on purpose")
		case "fail":
			return nil, errors.New("out of\npaper")
		case "flood":
			return make([]byte, node.MaxMessageSize+1), nil
		case "hang":
			entered <- ctx
			<-release
		}
		return m.Body, nil
	})
	sender := nw.Nodes[0]
	for _, owner := range nw.Nodes {
		key := keyOwnedBy(nw, owner)
		impatient, giveUp := context.WithCancel(patient(t))
		hung := make(chan error)
		go func() { hung <- errorOf(sender.Send(impatient, "p", key, []byte("hang"))) }()
		handling := <-entered

		for body, want := range map[string]string{"panic": "panicked", "fail": `out of\npaper`, "flood": "the limit is 1048576"} {
			wantError(t, errorOf(sender.Send(patient(t), "p", key, []byte(body))), node.ErrHandlerFailed, want)
		}
		wantError(t, errorOf(sender.Send(patient(t), "other", key, nil)), node.ErrNoHandler, "other")
		largest := make([]byte, node.MaxMessageSize)
		if got, err := sender.Send(patient(t), "p", key, largest); err != nil || len(got) != len(largest) {
			t.Errorf("the largest message came back with %d bytes, %v", len(got), err)
		}
		wantError(t, errorOf(sender.Send(patient(t), "p", key, append(largest, 0))), node.ErrInvalid, "the limit is")
		put(t, sender, "k", "v")

		giveUp()
		wantError(t, <-hung, node.ErrUncertain, "canceled")
		<-handling.Done()
	}
	wantError(t, sender.Handle("a\nb", nil), node.ErrInvalid, "printable")
	noError(t, nw.Nodes[1].Close()) // while its handler still hangs
}

func TestMessagesBeyondTheLimitsWaitAndAreHandledOnce(t *testing.T) {
	nw := startNetwork(t, testnet.Options{Nodes: 2})
	const count = 400
	var mu sync.Mutex
	handled := map[string]int{}
	handleOnAll(t, nw.Nodes, "p", func(_ context.Context, m node.Message) ([]byte, error) {
		mu.Lock()
		defer mu.Unlock()
		handled[string(m.Body)]++
		return nil, nil
	})
	key := keyOwnedBy(nw, nw.Nodes[1])
	var sending sync.WaitGroup
	for i := range count {
		sending.Go(func() {
			if _, err := nw.Nodes[0].Send(patient(t), "p", key, fmt.Append(nil, i)); err != nil {
				t.Error(err)
			}
		})
	}
	sending.Wait()
	for i := range count {
		if times := handled[fmt.Sprint(i)]; times != 1 {
			t.Errorf("message %d was handled %d times", i, times)
		}
	}
}

func TestAMessageTakesAWriterWhoseGrantCoversIt(t *testing.T) {
	c := newClub(t, 1)
	handleOnAll(t, c.members, "jobs", func(context.Context, node.Message) ([]byte, error) { return nil, nil })
	for _, grant := range []struct {
		terms node.Terms
		want  error
	}{
		{node.Terms{Name: "reader", Role: node.RoleReader}, node.ErrDenied},
		{node.Terms{Name: "elsewhere", Role: node.RoleWriter, Collections: []string{"logs"}}, node.ErrDenied},
		{node.Terms{Name: "limited", Role: node.RoleWriter, Collections: []string{"jobs"}}, nil},
		{node.Terms{Name: "writer", Role: node.RoleWriter}, nil},
	} {
		if _, err := start(t, c.config(grant.terms)).Send(patient(t), "jobs", nil, nil); !errors.Is(err, grant.want) {
			t.Errorf("%s got %v, want %v", grant.terms.Name, err, grant.want)
		}
	}
}

// An arcWatcher follows one node's arcs.
type arcWatcher struct {
	*node.Node
	next func() (node.Arc, error, bool)
	arc  node.Arc
}

func watchArcs(t *testing.T, n *node.Node) *arcWatcher {
	next, stop := iter.Pull2(n.Arcs(patient(t)))
	t.Cleanup(stop)
	return &arcWatcher{Node: n, next: next}
}

// awaitArcs reads until each node has the arc that a sorted list of them gives it.
func awaitArcs(t *testing.T, watchers []*arcWatcher) {
	t.Helper()
	var positions []node.Position
	for _, w := range watchers {
		positions = append(positions, w.Status().Position)
	}
	sorted, total := slices.Sorted(slices.Values(positions)), 0.0
	for i, w := range watchers {
		from := sorted[(slices.Index(sorted, positions[i])+len(sorted)-1)%len(sorted)]
		for w.arc.From != from || w.arc.To != positions[i] {
			arc, err, _ := w.next()
			noError(t, err)
			w.arc = arc
		}
		total += w.arc.Share
	}
	if math.Abs(total-1) > 1e-9 {
		t.Errorf("the shares add up to %v", total)
	}
	for i := range 50 {
		key := fmt.Append(nil, i)
		var owners []peer.ID
		for _, w := range watchers {
			if w.arc.Contains(key) {
				owners = append(owners, w.ID())
			}
		}
		if len(owners) != 1 {
			t.Fatalf("%s is in the arcs of %v", key, owners)
		}
		eventually(t, "Owner agrees", func() bool { return must(watchers[0].Owner(patient(t), key)).ID == owners[0] })
	}
}

func TestArcsFollowJoinsAndDepartures(t *testing.T) {
	watchers := []*arcWatcher{watchArcs(t, start(t, node.Config{}))}
	for range 3 {
		awaitArcs(t, watchers)
		watchers = append(watchers, watchArcs(t, start(t, node.Config{Bootstrap: through(watchers[0].Node)})))
	}
	awaitArcs(t, watchers)

	client := watchArcs(t, start(t, node.Config{Client: true, Bootstrap: through(watchers[0].Node)}))
	if arc, err, _ := client.next(); err != nil || arc != (node.Arc{}) || arc.Contains(nil) {
		t.Errorf("a client has %+v, %v", arc, err)
	}
	noError(t, watchers[3].Close())
	awaitArcs(t, watchers[:3])
	var err error
	for more := true; more && err == nil; {
		_, err, more = watchers[3].next()
	}
	wantError(t, err, node.ErrClosed, "")
}
