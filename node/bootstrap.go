package node

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"

	"github.com/trans-net/transnet/internal/access"
	"github.com/trans-net/transnet/internal/addrscope"
	"github.com/trans-net/transnet/internal/wait"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/protocol"
)

const (
	greetTimeout   = 20 * time.Second
	resolveTimeout = 6 * time.Second
	// The pause between rounds doubles between these.
	firstBootstrapPause = 200 * time.Millisecond
	lastBootstrapPause  = 5 * time.Second
	// waitingPause is the longest between a waiting node's requests, and so how soon an admission takes effect.
	waitingPause = 2 * time.Second
	// A node that has found its ring by other means tries its bootstrap peers this rarely.
	idleBootstrapPause = time.Minute
	complainEvery      = 30 * time.Second

	maxDNSDepth = 4
	maxResolved = 32 // addresses taken from one /dnsaddr, and nested lookups in one round
)

// bootstrap holds the addresses that a node was given to join through, and how that is going.
type bootstrap struct {
	addrs   []ma.Multiaddr
	refused chan struct{} // closed if all of them are of another network, or keep the node out
	refusal error
	// uninvited is closed once a peer has said that the node needs a grant, which it may yet be given.
	uninvited     chan struct{}
	noteUninvited func()

	mu      sync.Mutex
	failure string
}

func (b *bootstrap) init(addrs []ma.Multiaddr) {
	b.addrs, b.refused, b.uninvited = addrs, make(chan struct{}), make(chan struct{})
	b.noteUninvited = sync.OnceFunc(func() { close(b.uninvited) })
}

// trouble says why the last round reached nobody, or is empty.
func (b *bootstrap) trouble() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.failure
}

// An attempt is the outcome of trying one bootstrap peer.
type attempt struct {
	target string
	err    error
	hint   string
	waits  bool // the peer would let the node in once it is admitted
}

func (a attempt) String() string {
	return fmt.Sprintf("bootstrap peer %s: %s", a.target, dialCause(a.err))
}

// refused reports whether the peer answered, and trying again would not help.
func (a attempt) refused() bool {
	return errors.Is(a.err, ErrMismatch) || errors.Is(a.err, ErrDenied) && !a.waits
}

// keepBootstrapping greets the bootstrap peers until one answers, and again whenever the node finds itself alone.
func (n *Node) keepBootstrapping() {
	b := &n.bootstrap
	if len(b.addrs) == 0 {
		return
	}
	var complained time.Time
	for pause, met := firstBootstrapPause, false; ; pause = min(2*pause, lastBootstrapPause) {
		if !met || len(n.ring.View().Successors) == 0 {
			failures, reached := n.greetBootstrap(n.ctx)
			if n.ctx.Err() != nil {
				return
			}
			met = met || reached
			b.note(failures, reached, n.ring.View().Joined)
			if !reached && time.Since(complained) > complainEvery && !isClosed(b.refused) && !n.waits() {
				complained = time.Now()
				log.Warnf("still trying to reach %s", b.trouble())
			}
		}
		delay := pause/2 + rand.N(pause)
		if !met && len(n.ring.View().Successors) > 0 {
			delay = idleBootstrapPause
		} else if n.waits() {
			delay = min(delay, waitingPause)
		}
		if wait.For(n.ctx, delay) != nil {
			return
		}
	}
}

func (b *bootstrap) note(failures []attempt, reached, joined bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.failure = ""; reached || len(failures) == 0 {
		return
	}
	first := failures[0]
	b.failure = strings.TrimSuffix(fmt.Sprintf("%v. %s", first, first.hint), ".")
	if joined || isClosed(b.refused) || slices.ContainsFunc(failures, func(a attempt) bool { return !a.refused() }) {
		return
	}
	b.refusal = fmt.Errorf("bootstrap peer %s is of a %w. %s", first.target, first.err, first.hint)
	if errors.Is(first.err, ErrDenied) {
		b.refusal = fmt.Errorf("bootstrap peer %s: %w. %s", first.target, first.err, first.hint)
	}
	close(b.refused)
}

// A bootstrapRound tries all bootstrap peers at once, each as soon as its address is known.
type bootstrapRound struct {
	node    *Node
	tasks   sync.WaitGroup
	lookups atomic.Int32

	mu       sync.Mutex
	failures []attempt
	reached  bool
}

// greetBootstrap joins through the bootstrap peers that answer.
func (n *Node) greetBootstrap(ctx context.Context) (failures []attempt, reached bool) {
	ctx, cancel := context.WithTimeout(ctx, greetTimeout)
	defer cancel()
	r := &bootstrapRound{node: n}
	r.try(ctx, n.bootstrap.addrs, maxDNSDepth)
	r.tasks.Wait()
	if !r.reached && len(r.failures) == 0 {
		r.record(n.bootstrap.addrs[0], errors.New("it names only this node"))
	}
	slices.SortFunc(r.failures, func(a, b attempt) int { return strings.Compare(a.target, b.target) })
	return r.failures, r.reached
}

func (r *bootstrapRound) record(target ma.Multiaddr, err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.reached = r.reached || err == nil; err != nil {
		r.failures = append(r.failures, attempt{target.String(), err, r.node.hint(err), r.node.wantsAdmission(err)})
	}
}

// try puts all addresses of a peer into one greeting, so that a dead one does not hide the others.
func (r *bootstrapRound) try(ctx context.Context, addrs []ma.Multiaddr, depth int) {
	n, targets := r.node, make(map[peer.ID][]ma.Multiaddr)
	for _, addr := range addrs {
		if addr[0].Code() == ma.P_DNSADDR {
			r.tasks.Go(func() { r.follow(ctx, addr, depth) })
		} else if transport, id := peer.SplitAddr(addr); id != n.ID() {
			targets[id] = append(targets[id], transport)
		}
	}
	for id, addrs := range targets {
		r.tasks.Go(func() {
			err := n.greet(ctx, peer.AddrInfo{ID: id, Addrs: addrs})
			if err == nil {
				n.reach.Refresh()
				n.enterRing()
				n.ring.Meet(overlay.ID(id))
			}
			r.record(addrs[0].Encapsulate(ma.StringCast("/p2p/"+id.String())), err)
		})
	}
}

// follow tries the addresses that a /dnsaddr stands for. Plain DNS names are left for the dial to resolve.
func (r *bootstrapRound) follow(ctx context.Context, addr ma.Multiaddr, depth int) {
	if depth == 0 || depth < maxDNSDepth && r.lookups.Add(1) > maxResolved {
		r.record(addr, errors.New("its dnsaddr records refer to each other too deeply"))
		return
	}
	lookup, cancel := context.WithTimeout(ctx, resolveTimeout)
	defer cancel()
	found, err := r.node.cfg.Resolver.Resolve(lookup, addr)
	found = slices.DeleteFunc(found, func(addr ma.Multiaddr) bool {
		transport, id := peer.SplitAddr(addr)
		return addr[0].Code() != ma.P_DNSADDR && (id == "" || len(transport) == 0)
	})
	switch {
	case err != nil:
		r.record(addr, &protocol.DNSError{Name: addr[0].Value(), Err: err})
	case len(found) == 0:
		r.record(addr, errors.New("DNS has no dnsaddr record with a peer ID for it"))
	default:
		r.try(ctx, found[:min(len(found), maxResolved)], depth-1)
	}
}

// greet checks that a bootstrap peer answers, and that the node can join through it.
func (n *Node) greet(ctx context.Context, target peer.AddrInfo) error {
	if n.gate.IsOpen() {
		return n.wire.Greet(ctx, target)
	}
	n.grantClock.bootstrap.Store(target.ID, true)
	// A relay serves only peers whose grants it has seen.
	for _, addr := range ma.FilterAddrs(target.Addrs, addrscope.Relayed) {
		toRelay, _ := ma.SplitFunc(addr, func(c ma.Component) bool { return c.Code() == ma.P_CIRCUIT })
		relay, err := peer.AddrInfoFromP2pAddr(toRelay)
		if err != nil {
			continue
		}
		n.grantClock.bootstrap.Store(relay.ID, true)
		if err := n.wire.Greet(ctx, *relay); errors.Is(err, ErrDenied) {
			return err
		} else if err == nil {
			break
		}
	}
	if err := n.wire.Greet(ctx, target); err != nil {
		return err
	}
	if role := n.gate.Role(target.ID); role != access.Member {
		return fmt.Errorf("%w: the peer is a %v, and a node can join only through a member", ErrDenied, role)
	}
	return nil
}
