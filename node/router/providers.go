package router

import (
	"context"
	"crypto/rand"
	"errors"
	"iter"
	"slices"
	"time"

	"github.com/ipfs/go-cid"
	"github.com/libp2p/go-libp2p/core/peer"
	"golang.org/x/sync/errgroup"

	"github.com/trans-net/transnet/internal/routerdata"
	"github.com/trans-net/transnet/node"
)

const (
	providerLife   = 48 * time.Hour
	maxUnannounced = 1 << 16
	updatesAtOnce  = 32
)

// Provide makes this node a provider of c's multihash for 48 hours.
// If announce is false, only this router records it, and it remembers the latest 65,536 such CIDs.
func (r *Router) Provide(ctx context.Context, c cid.Cid, announce bool) error {
	if !c.Defined() {
		return errors.New("cannot provide an undefined CID")
	}
	if !announce {
		r.unannounced.Add(string(c.Hash()), time.Now().Add(providerLife))
		return nil
	}
	signed, err := sealAddrs(r.node)
	if err != nil {
		return err
	}
	_, err = r.node.Put(ctx, routerdata.Providers, providerKey(c, r.node.ID()), signed, node.TTL(providerLife))
	return err
}

func providerKey(c cid.Cid, provider peer.ID) []byte {
	return append(digest(c.Hash()), routerdata.Suffix(provider)...)
}

// FindProvidersAsync streams up to count providers, or all if count is 0, starting at a random one.
// The channel is closed after the last, when ctx ends or the node stops, or when the rest are out of reach.
func (r *Router) FindProvidersAsync(ctx context.Context, c cid.Cid, count int) <-chan peer.AddrInfo {
	found := make(chan peer.AddrInfo)
	go func() {
		defer close(found)
		var updates errgroup.Group
		updates.SetLimit(updatesAtOnce)
		defer func() { _ = updates.Wait() }() // they never fail
		for provider := range r.providers(ctx, c) {
			if ctx.Err() != nil {
				return
			}
			updates.Go(func() error {
				select {
				case found <- r.whereNow(ctx, provider):
				case <-ctx.Done():
				case <-r.node.Done():
				}
				return nil
			})
			count--
			if count == 0 {
				return
			}
		}
	}()
	return found
}

// whereNow returns a provider's latest addresses, since it may have moved after it called Provide.
func (r *Router) whereNow(ctx context.Context, signed peer.PeerRecord) peer.AddrInfo {
	if signed.PeerID == r.node.ID() {
		return ownInfo(r.node)
	}
	if latest, err := r.publishedAddrs(ctx, signed.PeerID); err == nil && latest.Seq > signed.Seq {
		signed = latest
	}
	return peer.AddrInfo{ID: signed.PeerID, Addrs: signed.Addrs}
}

func (r *Router) providers(ctx context.Context, c cid.Cid) iter.Seq[peer.PeerRecord] {
	return func(yield func(peer.PeerRecord) bool) {
		if !c.Defined() {
			return
		}
		until, _ := r.unannounced.Peek(string(c.Hash()))
		local := time.Now().Before(until)
		if local && !yield(peer.PeerRecord{PeerID: r.node.ID()}) {
			return
		}
		prefix := digest(c.Hash())
		start := slices.Concat(prefix, digest([]byte(rand.Text())))
		for _, span := range []node.Span{{Prefix: prefix, From: start}, {Prefix: prefix, To: start}} {
			for stored, err := range r.scan(ctx, routerdata.Providers, span) {
				if err != nil {
					if ctx.Err() == nil {
						logUnlisted(c, err)
					}
					break
				}
				provider, genuine := openAddrs(stored.Value)
				genuine = genuine && slices.Equal(stored.Key, providerKey(c, provider.PeerID))
				if repeated := local && provider.PeerID == r.node.ID(); genuine && !repeated && !yield(provider) {
					return
				}
			}
		}
	}
}

// logUnlisted logs a failed listing. The CID shows what the user looks for, so it appears only at the debug level.
func logUnlisted(c cid.Cid, err error) {
	log.Debugw("providers not listed", "cid", c, "err", err)
	if errors.Is(err, node.ErrInvalid) {
		err = node.ErrInvalid // the detail quotes the key
	}
	log.Warnw("cannot list all the providers of a CID", "collection", routerdata.Providers, "err", err)
}
