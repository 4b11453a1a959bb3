package store

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/layout"
)

// Losses returns every stretch of every collection that does not serve because holders are gone.
func (s *Store) Losses(ctx context.Context) ([]Loss, error) { return s.findLosses(ctx, false) }

// AcceptLoss declares what is left of those stretches complete, and returns them.
// Writes that only the absent nodes have are lost, unless one of them returns within a week.
func (s *Store) AcceptLoss(ctx context.Context) ([]Loss, error) { return s.findLosses(ctx, true) }

func (s *Store) findLosses(ctx context.Context, accept bool) ([]Loss, error) {
	collections, err := s.allKnownCollections(ctx)
	if err != nil {
		return nil, err
	}
	var losses []Loss
	for _, c := range append([]*collection{s.catalog}, collections...) {
		parts, err := s.survey(ctx, c, 0)
		if err != nil {
			return losses, err
		}
		for _, p := range parts {
			loss, lost := lossIn(c.layout(), p)
			if !lost {
				continue
			}
			if losses = append(losses, loss); accept {
				if err := s.acceptPart(ctx, c, p); err != nil {
					return losses, unavailable(err)
				}
			}
		}
		if c == s.catalog && accept && len(losses) > 0 {
			for _, c := range collections {
				if err := s.offerDescriptor(ctx, c, true); err != nil {
					return losses, err
				}
			}
		}
	}
	return losses, nil
}

// allKnownCollections asks every node, since the catalog itself may have lost some.
func (s *Store) allKnownCollections(ctx context.Context) ([]*collection, error) {
	members, err := s.Members(ctx)
	if err != nil {
		return nil, err
	}
	known := map[*collection]bool{}
	for _, m := range members {
		resp, err := s.describe(ctx, m.Peer.ID, &storepb.Describe{Descriptors: true})
		if err != nil {
			return nil, unavailable(errors.Join(err, errors.New("try again when the ring has declared it dead")))
		}
		for _, r := range resp.Records {
			c, err := s.adoptEncoded(r.Value)
			if err != nil {
				return nil, err
			}
			known[c] = true
		}
	}
	return slices.SortedFunc(maps.Keys(known), func(a, b *collection) int {
		return cmp.Or(cmp.Compare(a.layout().Name, b.layout().Name), cmp.Compare(a.layout().Schema.Role, b.layout().Schema.Role))
	}), nil
}

func lossIn(l *layout.Layout, p part) (Loss, bool) {
	loss := Loss{Collection: l.Name, Index: l.Schema.Role == storepb.Schema_INDEX}
	if l.Schema.Role == storepb.Schema_RECORDS {
		loss.From, loss.To = l.UserKey([]byte(p.From)), l.UserKey([]byte(p.To))
	}
	if p.Response == nil {
		return loss, true
	}
	m := p.holding.Mark
	loss.Awaited, loss.Records = m.Awaited, p.Size.GetRecords()
	loss.LastCopy = m.Complete() && len(m.Holders) == 1 && !m.Alone && p.Final
	return loss, loss.LastCopy || !m.Complete()
}

func (s *Store) acceptPart(ctx context.Context, c *collection, p part) error {
	placements, err := s.placements(ctx, c, p.Interval)
	for _, at := range placements {
		establish := &storepb.Establish{Interval: at.Proto(), AcceptLoss: true}
		if _, err := s.require(ctx, at.wanted[0], c, &storepb.Request{Establish: establish}, steady); err != nil {
			return err
		}
	}
	return err
}
