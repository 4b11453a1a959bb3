package store

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/layout"
)

const (
	offerInterval = time.Second
	// An owner with nothing to report still offers its descriptor now and then, and more often during a move.
	quietOffer  = 5 * time.Minute
	movingOffer = 5 * time.Second
	// leastNews is the change in weight below which a planner need not be told.
	leastNews = 128 << 10
)

// offerState is what a holder last told the catalog about a collection.
type offerState struct {
	ringChanged atomic.Bool
	weight      int64
	at          time.Time
}

// offerDescriptors keeps the owners of a collection's data in touch with its catalog entry. That one
// message restores a lost descriptor, tells a holder of a new layout, and tells the planner when to look.
func (s *Store) offerDescriptors() {
	if !s.ring.View().Joined {
		return
	}
	seen := map[*collection]bool{s.catalog: true}
	for c, h := range s.holdings() {
		if seen[c] || !h.OwnedBy(s.self) {
			continue
		}
		seen[c] = true
		held, err := c.table.Summary(everything)
		if err != nil {
			continue
		}
		state, pause := &c.offer, quietOffer
		if c.layout().Moving() {
			pause = movingOffer
		}
		news := max(held.Weight()-state.weight, state.weight-held.Weight()) > max(state.weight/16, leastNews)
		news = state.ringChanged.Swap(false) || news
		if !news && time.Since(state.at) < pause {
			continue
		}
		if err := s.offerDescriptor(s.ctx, c, news); err != nil {
			log.Debugw("descriptor not offered", "node", s.self, "collection", c, "err", err)
			state.ringChanged.Store(true)
			continue
		}
		state.weight, state.at = held.Weight(), time.Now()
	}
}

func (s *Store) offerDescriptor(ctx context.Context, c *collection, news bool) error {
	l := c.layout()
	a, err := s.askCatalog(ctx, l.Name, &storepb.Request{Offer: &storepb.Offer{Layout: l.Descriptor, Changed: news}})
	if err == nil && len(a.Records) > 0 {
		_, err = s.adoptEncoded(a.Records[0].Value)
	}
	return err
}

func (s *Store) serveOffer(offer *storepb.Offer) *storepb.Response {
	return s.asNameOwner(offer.Layout, func(_ holding, offered *layout.Layout) *storepb.Response {
		l, err := s.published(offered)
		if err != nil {
			return outcome(err)
		}
		if offered.Epoch > 0 && (l == nil || l.Stamp < offered.Stamp) {
			if resp := s.publish(1, offered); resp.Code != storepb.Code_OK {
				return resp
			}
			l = offered
		}
		if l == nil {
			return outcome(nil) // its creation never finished
		}
		c, err := s.adopt(l)
		if err != nil {
			return outcome(err)
		}
		if l.Balanced() && (offer.Changed || l.Moving()) {
			s.planner.schedule(c)
		}
		if l.Stamp == offered.Stamp {
			return outcome(nil)
		}
		return &storepb.Response{Records: []*storepb.Record{{Value: l.Encode()}}}
	})
}

// published returns the layout that this node's part of the catalog has for l's collection, or nil.
func (s *Store) published(l *layout.Layout) (*layout.Layout, error) {
	r, err := s.catalog.table.Get([]byte(l.CatalogKey()))
	if r == nil || err != nil {
		return nil, err
	}
	return layout.Decode(s.cfg.Space, r.Value)
}
