package joining

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"

	"github.com/trans-net/transnet/internal/access"
	"github.com/trans-net/transnet/internal/addrscope"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/protocol"
	"github.com/trans-net/transnet/store"
)

// A round tries all bootstrap peers at once, each as soon as its address is known.
type round struct {
	joiner  *Joiner
	tasks   sync.WaitGroup
	lookups atomic.Int32

	mu       sync.Mutex
	failures []Attempt
	reached  bool
}

// Greet joins through the bootstrap peers that answer.
func (j *Joiner) Greet(ctx context.Context) (failures []Attempt, reached bool) {
	ctx, cancel := context.WithTimeout(ctx, greetTimeout)
	defer cancel()
	r := &round{joiner: j}
	r.try(ctx, j.Addrs, maxDNSDepth)
	r.tasks.Wait()
	if !r.reached && len(r.failures) == 0 && len(j.Addrs) > 0 {
		r.record(j.Addrs[0], errors.New("it names only this node"))
	}
	slices.SortFunc(r.failures, func(a, b Attempt) int { return strings.Compare(a.target, b.target) })
	return r.failures, r.reached
}

func (r *round) record(target ma.Multiaddr, err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.reached = r.reached || err == nil; err != nil {
		r.failures = append(r.failures, Attempt{target.String(), err, r.joiner.Hint(err), r.joiner.wantsAdmission(err)})
	}
}

// try puts all addresses of a peer into one greeting, so that a dead address does not hide the others.
func (r *round) try(ctx context.Context, addrs []ma.Multiaddr, depth int) {
	j, targets := r.joiner, make(map[peer.ID][]ma.Multiaddr)
	for _, addr := range addrs {
		if addr[0].Code() == ma.P_DNSADDR {
			r.tasks.Go(func() { r.follow(ctx, addr, depth) })
		} else if transport, id := peer.SplitAddr(addr); id != j.ID() {
			targets[id] = append(targets[id], transport)
		}
	}
	for id, addrs := range targets {
		r.tasks.Go(func() {
			err := j.greet(ctx, peer.AddrInfo{ID: id, Addrs: addrs})
			if err == nil {
				j.Reach.Refresh()
				j.OnGreeted()
				j.Ring.Meet(overlay.ID(id))
			}
			r.record(addrs[0].Encapsulate(ma.StringCast("/p2p/"+id.String())), err)
		})
	}
}

// follow tries the addresses that a /dnsaddr stands for. Plain DNS names are left for the dial to resolve.
func (r *round) follow(ctx context.Context, addr ma.Multiaddr, depth int) {
	if depth == 0 || depth < maxDNSDepth && r.lookups.Add(1) > maxResolved {
		r.record(addr, errors.New("its dnsaddr records refer to each other too deeply"))
		return
	}
	lookup, cancel := context.WithTimeout(ctx, resolveTimeout)
	defer cancel()
	found, err := r.joiner.Resolver.Resolve(lookup, addr)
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
func (j *Joiner) greet(ctx context.Context, target peer.AddrInfo) error {
	if j.Gate.IsOpen() {
		return j.Wire.Greet(ctx, target)
	}
	j.Clock.Trust(target.ID)
	// Greet a relay first, since it serves only peers whose grants it has seen.
	for _, addr := range ma.FilterAddrs(target.Addrs, addrscope.Relayed) {
		relay, err := addrscope.Relay(addr)
		if err != nil {
			continue
		}
		j.Clock.Trust(relay.ID)
		if err := j.Wire.Greet(ctx, *relay); errors.Is(err, store.ErrDenied) {
			return err
		} else if err == nil {
			break
		}
	}
	if err := j.Wire.Greet(ctx, target); err != nil {
		return err
	}
	if role := j.Gate.Role(target.ID); role != access.Member {
		return fmt.Errorf("%w: the peer is a %v, and a node can join only through a member", store.ErrDenied, role)
	}
	return nil
}
