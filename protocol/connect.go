package protocol

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/peerstore"
	"github.com/libp2p/go-libp2p/p2p/net/swarm"
	ma "github.com/multiformats/go-multiaddr"
	madns "github.com/multiformats/go-multiaddr-dns"

	"github.com/trans-net/transnet/internal/addrscope"
)

// A DNSError reports a name that could not be looked up.
type DNSError struct {
	Name string
	Err  error
}

func (e *DNSError) Error() string {
	return fmt.Sprintf("the DNS lookup of %s failed: %v", e.Name, e.Err)
}

func (e *DNSError) Unwrap() error { return e.Err }

// UseResolver replaces the system's resolver. Call it before ServeRing.
func (s *Service) UseResolver(r *madns.Resolver) { s.resolver = r }

// connect dials a peer's IP addresses at once, and each of its DNS names as soon as that name is resolved. By itself,
// libp2p would dial nothing until it had resolved all the names, one after another.
func (s *Service) connect(ctx context.Context, id peer.ID, addrs []ma.Multiaddr) (network.Conn, error) {
	if err := id.Validate(); err != nil {
		return nil, err
	}
	names := ma.FilterAddrs(addrs, madns.Matches)
	if s.owned != nil {
		identified := ma.FilterAddrs(s.host.Peerstore().Addrs(id), madns.Matches)
		s.host.Peerstore().SetAddrs(id, identified, 0)
		names = append(names, identified...)
	}
	if names = ma.Unique(names); len(names) == 0 {
		return s.dialAt(ctx, id, addrs)
	}

	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	conns, errs := make([]network.Conn, len(names)+1), make([]error, len(names)+1)
	var dials sync.WaitGroup
	for i := range conns {
		dials.Go(func() {
			found := addrs
			if i < len(names) {
				found, errs[i] = s.resolve(ctx, names[i])
			}
			if errs[i] != nil {
				return
			}
			if conns[i], errs[i] = s.dialAt(ctx, id, found); errs[i] == nil {
				cancel()
			}
		})
	}
	dials.Wait()
	if i := slices.Index(errs, nil); i >= 0 {
		return conns[i], nil
	}
	return nil, errors.Join(slices.DeleteFunc(errs, func(err error) bool { return errors.Is(err, swarm.ErrNoAddresses) })...)
}

func (s *Service) resolve(ctx context.Context, addr ma.Multiaddr) ([]ma.Multiaddr, error) {
	ctx, cancel := context.WithTimeout(ctx, resolveTimeout)
	defer cancel()
	found, err := s.resolver.Resolve(ctx, addrscope.WithServerName(addr))
	if err == nil && !slices.ContainsFunc(found, func(addr ma.Multiaddr) bool { return !madns.Matches(addr) }) {
		err = errors.New("it has no address")
	}
	if err != nil {
		return nil, &DNSError{addr[0].Value(), err}
	}
	return found, nil
}

// dialAt skips the DNS names in addrs. It also tries the addresses that the host already has.
func (s *Service) dialAt(ctx context.Context, id peer.ID, addrs []ma.Multiaddr) (network.Conn, error) {
	s.host.Peerstore().AddAddrs(id, slices.DeleteFunc(slices.Clone(addrs), madns.Matches), peerstore.TempAddrTTL)
	// The overlay paces its own retries, and libp2p's back-off would hide a restarted peer for minutes.
	if sw, ok := s.host.Network().(*swarm.Swarm); ok {
		sw.Backoff().Clear(id)
	}
	ctx, cancel := context.WithTimeout(ctx, dialTimeout)
	defer cancel()
	return s.host.Network().DialPeer(ctx, id)
}
