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
// Without announce only this router knows, and it remembers the latest 65,536 of those.
func (r *Router) Provide(ctx context.Context, c cid.Cid, announce bool) error {
	if !c.Defined() {
		return errors.New("cannot provide an undefined CID")
	}
	if !announce {
		r.unannounced.Add(string(c.Hash()), time.Now().Add(providerLife))
		return nil
	}
	card, err := sealCard(r.node)
	if err != nil {
		return err
	}
	_, err = r.node.Put(ctx, providersCollection, providerKey(c, r.node.ID()), card, node.TTL(providerLife))
	return err
}

func providerKey(c cid.Cid, provider peer.ID) []byte {
	return append(digest(c.Hash()), routerdata.Suffix(provider)...)
}

// FindProvidersAsync streams up to count providers, or all for 0, from a random one on.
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

// whereNow returns a provider's addresses, which are those of its latest card if it has moved since its offer.
func (r *Router) whereNow(ctx context.Context, card peer.PeerRecord) peer.AddrInfo {
	if card.PeerID == r.node.ID() {
		return ownInfo(r.node)
	}
	if latest, err := r.cardOf(ctx, card.PeerID); err == nil && latest.Seq > card.Seq {
		card = latest
	}
	return peer.AddrInfo{ID: card.PeerID, Addrs: card.Addrs}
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
			for stored, err := range r.scan(ctx, providersCollection, span) {
				if err != nil {
					if ctx.Err() == nil {
						logUnlisted(c, err)
					}
					break
				}
				provider, genuine := openCard(stored.Value)
				genuine = genuine && slices.Equal(stored.Key, providerKey(c, provider.PeerID))
				if repeated := local && provider.PeerID == r.node.ID(); genuine && !repeated && !yield(provider) {
					return
				}
			}
		}
	}
}

// logUnlisted keeps what the user looks for to the debug level.
func logUnlisted(c cid.Cid, err error) {
	log.Debugw("providers not listed", "cid", c, "err", err)
	if errors.Is(err, node.ErrInvalid) {
		err = node.ErrInvalid // the detail quotes the key
	}
	log.Warnw("cannot list all the providers of a CID", "collection", providersCollection, "err", err)
}
