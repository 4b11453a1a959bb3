package node

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"

	"github.com/trans-net/transnet/internal/access"
	"github.com/trans-net/transnet/internal/addrscope"
	"github.com/trans-net/transnet/internal/wait"
	"github.com/trans-net/transnet/overlay"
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
	maxResolved = 32 // addresses taken from one /dnsaddr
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

// greetBootstrap tries all bootstrap peers at once, and joins through those that answer.
func (n *Node) greetBootstrap(ctx context.Context) (failures []attempt, reached bool) {
	ctx, cancel := context.WithTimeout(ctx, greetTimeout)
	defer cancel()
	var (
		greetings sync.WaitGroup
		mu        sync.Mutex
	)
	record := func(target ma.Multiaddr, err error) {
		mu.Lock()
		defer mu.Unlock()
		if reached = reached || err == nil; err != nil {
			failures = append(failures, attempt{target.String(), err, n.hint(err), n.wantsAdmission(err)})
		}
	}
	// All addresses of a peer go into one greeting, so that a dead one does not hide the others.
	targets := make(map[peer.ID][]ma.Multiaddr)
	for _, given := range n.bootstrap.addrs {
		lookup, cancel := context.WithTimeout(ctx, resolveTimeout)
		resolved, err := n.resolve(lookup, given, maxDNSDepth)
		cancel()
		if err == nil && len(resolved) == 0 {
			err = errors.New("DNS has no dnsaddr record with a peer ID for it")
		}
		if err != nil {
			record(given, err)
		}
		for _, addr := range resolved {
			if transport, id := peer.SplitAddr(addr); id != n.ID() {
				targets[id] = append(targets[id], transport)
			}
		}
	}
	for id, addrs := range targets {
		greetings.Go(func() {
			err := n.greet(ctx, peer.AddrInfo{ID: id, Addrs: addrs})
			if err == nil {
				n.reach.Refresh()
				n.enterRing()
				n.ring.Meet(overlay.ID(id))
			}
			record(addrs[0].Encapsulate(ma.StringCast("/p2p/"+id.String())), err)
		})
	}
	greetings.Wait()
	if !reached && len(failures) == 0 {
		record(n.bootstrap.addrs[0], errors.New("it names only this node"))
	}
	slices.SortFunc(failures, func(a, b attempt) int { return strings.Compare(a.target, b.target) })
	return failures, reached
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

// resolve turns a /dnsaddr into addresses with peer IDs. Plain DNS names are left for the dial to resolve.
func (n *Node) resolve(ctx context.Context, addr ma.Multiaddr, depth int) ([]ma.Multiaddr, error) {
	if addr[0].Code() != ma.P_DNSADDR {
		if transport, id := peer.SplitAddr(addr); id == "" || len(transport) == 0 {
			return nil, nil
		}
		return []ma.Multiaddr{addr}, nil
	}
	if depth == 0 {
		return nil, errors.New("its dnsaddr records refer to each other too deeply")
	}
	found, err := n.cfg.Resolver.Resolve(ctx, addr)
	var addrs []ma.Multiaddr
	for _, next := range found[:min(len(found), maxResolved)] {
		more, failure := n.resolve(ctx, next, depth-1)
		if addrs = append(addrs, more...); len(addrs) >= maxResolved {
			return addrs[:maxResolved], nil
		}
		if failure != nil {
			if err = failure; len(addrs) == 0 && depth < maxDNSDepth {
				break // or records that refer to each other would multiply the work at each level
			}
		}
	}
	if len(addrs) > 0 {
		return addrs, nil
	}
	return nil, err
}
