package store

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/trans-net/transnet/store/internal/catalog"
	"github.com/trans-net/transnet/store/internal/layout"
	"github.com/trans-net/transnet/store/internal/registry"
	"github.com/trans-net/transnet/store/internal/storeerr"
)

// CreateCollection makes a collection, or returns the one of that name if its schema is the same.
func (s *Store) CreateCollection(ctx context.Context, name string, schema Schema) (Collection, error) {
	return s.createCollection(ctx, name, schema, false)
}

// CreateNewCollection is CreateCollection, but fails with ErrConditionFailed if the name has a collection already.
func (s *Store) CreateNewCollection(ctx context.Context, name string, schema Schema) (Collection, error) {
	return s.createCollection(ctx, name, schema, true)
}

func (s *Store) createCollection(ctx context.Context, name string, schema Schema, ifAbsent bool) (Collection, error) {
	if catalog.IsRivalName(name) {
		return Collection{}, storeerr.Invalidf(
			"names that end like %q are kept for collections that lost theirs to a rival", name)
	}
	l, err := schema.firstLayout(s.space, name)
	if err != nil {
		return Collection{}, err
	}
	c, created, err := s.parts().names.Create(ctx, l, 0)
	switch {
	case err != nil:
		return Collection{}, err
	case ifAbsent && !created:
		return Collection{}, fmt.Errorf("%w: the collection %q exists", ErrConditionFailed, name)
	case !layout.SameKind(c.Layout().Schema, l.Schema):
		return Collection{}, fmt.Errorf("%w: %q", ErrExists, name)
	}
	return collectionOf(name, c.Layout()), nil
}

// DroppedSchema returns the schema of the last collection that was dropped under a name, or ErrUnknownCollection.
func (s *Store) DroppedSchema(ctx context.Context, name string) (Schema, error) {
	last, err := s.parts().names.LastDropped(ctx, name)
	switch {
	case err != nil:
		return Schema{}, err
	case last == nil:
		return Schema{}, fmt.Errorf("%w: none has been dropped under the name %q", ErrUnknownCollection, name)
	}
	return schemaOf(last), nil
}

// collectionFor returns the collection of a name. If there is none it makes the one that a first write implies, unless
// that write would be refused. The Creation is nil unless this call made the collection.
func (s *Store) collectionFor(
	ctx context.Context, names *catalog.Names, name string, records []Record, opts WriteOptions,
) (*registry.Collection, *Creation, error) {
	if names.InUse(name) || catalog.IsRivalName(name) {
		c, err := names.Resolve(ctx, name)
		return c, nil, err
	}
	fit := func(schema Schema) (*layout.Layout, error) { return s.layoutFor(name, schema, records, opts) }
	var c *registry.Collection
	var created bool
	var err error
	implied, unfit := fit(Schema{Dims: len(records[0].Point)})
	if unfit == nil && opts.IfVersion == "" {
		c, created, err = names.ResolveOrCreate(ctx, implied, opts.MinCopies)
	} else {
		c, err = names.Resolve(ctx, name)
	}
	if !errors.Is(err, ErrUnknownCollection) {
		return c, Creation{}.of(c, created), err
	}

	var how Creation
	switch dropped, err := s.DroppedSchema(ctx, name); {
	case errors.Is(err, ErrUnknownCollection):
	case err != nil:
		return nil, nil, err
	default:
		if inherited, err := fit(dropped); err == nil {
			implied, unfit, how.Inherited = inherited, nil, true
		} else {
			how.NotInherited = strings.TrimPrefix(err.Error(), ErrInvalid.Error()+": ")
		}
	}
	switch {
	case unfit != nil:
		return nil, nil, unfit
	case opts.IfVersion != "":
		return nil, nil, fmt.Errorf("%w: the key does not exist, since there is no collection %q", ErrConditionFailed, name)
	}
	c, created, err = names.Create(ctx, implied, opts.MinCopies)
	return c, how.of(c, created), err
}

// layoutFor returns the first layout of a collection with a schema, or an error if it would refuse the write.
func (s *Store) layoutFor(name string, schema Schema, records []Record, opts WriteOptions) (*layout.Layout, error) {
	l, err := schema.firstLayout(s.space, name)
	switch {
	case err != nil:
		return nil, err
	case opts.conditional() && l.Available():
		return nil, takesNoConditions(name)
	case opts.MinCopies > l.Copies():
		return nil, storeerr.Invalidf("a write to %q can ask for 1 to %d copies, not %d", name, l.Copies(), opts.MinCopies)
	}
	_, err = encodeBatch(l, records)
	return l, err
}

// of returns the creation with its collection filled in, or nil if the collection was not created.
func (how Creation) of(c *registry.Collection, created bool) *Creation {
	if !created {
		return nil
	}
	how.Collection = collectionOf(c.Layout().Name, c.Layout())
	return &how
}
