package store

import (
	"context"
	"errors"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/balance"
	"github.com/trans-net/transnet/store/internal/catalog"
	"github.com/trans-net/transnet/store/internal/layout"
	"github.com/trans-net/transnet/store/internal/list"
	"github.com/trans-net/transnet/store/internal/storeerr"
)

// DropCollection removes a collection for good. Its name can then be used again, with any schema.
// A writer may drop only what it created.
func (s *Store) DropCollection(ctx context.Context, name string, opts WriteOptions) error {
	if err := opts.checkUnconditional(); err != nil {
		return err
	}
	p := s.parts()
	c, err := p.names.LookUp(ctx, name)
	if err != nil {
		return err
	}
	members, err := p.roster.Members(ctx)
	if err != nil {
		return err
	}
	if err := p.names.Drop(ctx, c, opts.MinCopies); err != nil {
		return err
	}
	p.roster.Recheck(ctx, members, c.Layout().Name)
	return nil
}

// onceMoreIfDropped repeats work that began with a collection which has since been dropped.
// Its name may stand for another by now.
func onceMoreIfDropped[T any](work func() (T, error)) (T, error) {
	result, err := work()
	if errors.Is(err, storeerr.ErrDropped) {
		return work()
	}
	return result, err
}

// Collection describes the collection of a name.
func (s *Store) Collection(ctx context.Context, name string) (Collection, error) {
	c, err := s.parts().names.LookUp(ctx, name)
	if err != nil {
		return Collection{}, err
	}
	return collectionOf(name, c.Layout()), nil
}

// Collections lists all collections by name, or those of this node's grant if that is limited. It visits every node.
func (s *Store) Collections(ctx context.Context, opts ReadOptions) ([]Collection, error) {
	p := s.parts()
	own, _ := p.guard.gate.Rights(peer.ID(p.self)) // if this node has no rights, the other nodes will refuse it
	entries, err := p.names.List(ctx, own.Collections, opts.forClient())
	return list.Map(entries, func(e catalog.Entry) Collection { return collectionOf(e.Name, e.Collection.Layout()) }), err
}

// Position returns where on the ring a key belongs. For an unknown collection it is where a first write would go.
func (s *Store) Position(ctx context.Context, name string, key []byte) (overlay.Position, error) {
	p := s.parts()
	c, stored, err := p.names.ResolveKey(ctx, name, key)
	if errors.Is(err, ErrUnknownCollection) {
		return s.space.Hash([]byte(name)), nil
	}
	if err != nil {
		return 0, err
	}
	if c.Layout().Balanced() {
		p.client.Refresh(ctx, c)
	}
	return c.Layout().Position(string(stored)), nil
}

// Holders returns the nodes that hold a key, the owner first, or none if there is no such collection.
// It takes any holder's word, and so needs no majority.
func (s *Store) Holders(ctx context.Context, name string, key []byte) ([]overlay.ID, error) {
	p := s.parts()
	c, stored, err := p.names.ResolveKey(ctx, name, key)
	if errors.Is(err, ErrUnknownCollection) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	return p.client.Holders(ctx, c, stored)
}

// Loads returns how much of a collection each of its holders has, in ring order.
func (s *Store) Loads(ctx context.Context, name string) ([]Load, error) {
	loads, err := s.parts().loads.Of(ctx, name)
	return list.Map(loads, func(l balance.Load) Load { return Load(l) }), err
}

// Rebalance evens out a balanced collection now, and returns when its data has moved.
func (s *Store) Rebalance(ctx context.Context, name string) error {
	return s.parts().loads.Rebalance(ctx, name)
}

func collectionOf(name string, l *layout.Layout) Collection {
	c := Collection{
		Name:   name,
		Schema: schemaOf(l),
		Epoch:  l.Epoch,
		Pieces: max(len(l.Pieces), 1),
		Moving: l.Moving(),
	}
	if name != l.Name {
		c.Rival = l.Name
	}
	return c
}
