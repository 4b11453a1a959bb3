package store

import (
	"context"
	"errors"
	"math/rand/v2"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/catalog"
	"github.com/trans-net/transnet/store/internal/client"
	"github.com/trans-net/transnet/store/internal/registry"
	"github.com/trans-net/transnet/store/internal/storeerr"
)

// Put stores records, creating a balanced collection if there is none of that name.
// It checks them all before it writes any. Of records with the same key the last one counts.
// A batch is not atomic: after an error some of it may be stored, and it is safe to put again.
func (s *Store) Put(ctx context.Context, name string, records []Record, opts WriteOptions) (Ack, error) {
	if err := opts.check(); err != nil || len(records) == 0 {
		return Ack{}, err
	}
	p := s.parts()
	c, err := s.collectionFor(ctx, p.names, name, records, opts)
	if err != nil {
		return Ack{}, err
	}
	encoded, err := encodeBatch(c.Layout(), records)
	if err != nil {
		return Ack{}, err
	}
	return write(ctx, p.client, c, encoded, opts)
}

// Delete removes a key. One that is not there is no error.
func (s *Store) Delete(ctx context.Context, name string, key []byte, opts WriteOptions) (Ack, error) {
	if err := opts.check(); err != nil {
		return Ack{}, err
	}
	p := s.parts()
	c, stored, err := p.names.ResolveKey(ctx, name, key)
	if err != nil {
		return Ack{}, err
	}
	return write(ctx, p.client, c, []*storepb.Record{{Key: stored, Deleted: true}}, opts)
}

// DeleteSpan removes the keys of a span on the nodes that hold them, and returns how many that was, with an error too.
// It is not atomic, and is safe to repeat.
func (s *Store) DeleteSpan(ctx context.Context, name string, span Span, opts WriteOptions) (int64, error) {
	if err := opts.check(); err != nil {
		return 0, err
	}
	if len(span.From)+len(span.To)+len(span.Prefix) == 0 {
		return 0, storeerr.Invalidf("a span with no bounds would delete every key: give a prefix, a start or an end")
	}
	p := s.parts()
	c, err := p.names.Resolve(ctx, name)
	if err != nil {
		return 0, err
	}
	iv, err := c.Layout().Interval(span.From, span.To, span.Prefix)
	if err != nil {
		return 0, storeerr.Invalid(err)
	}
	return p.client.DeleteSpan(ctx, c, iv, opts.MinCopies)
}

// collectionFor returns the collection of a name. It makes the one that a first write implies,
// unless that write would be refused.
func (s *Store) collectionFor(
	ctx context.Context, names *catalog.Names, name string, records []Record, opts WriteOptions,
) (*registry.Collection, error) {
	if names.InUse(name) || catalog.IsRivalName(name) {
		return names.Resolve(ctx, name)
	}
	implied, unfit := Schema{Dims: len(records[0].Point)}.firstLayout(s.space, name)
	if unfit == nil {
		_, unfit = encodeBatch(implied, records)
	}
	if unfit == nil {
		return names.ResolveOrCreate(ctx, implied, opts.MinCopies)
	}
	c, err := names.Resolve(ctx, name)
	if errors.Is(err, ErrUnknownCollection) {
		return nil, unfit
	}
	return c, err
}

func write(
	ctx context.Context, cl *client.Client, c *registry.Collection, records []*storepb.Record, opts WriteOptions,
) (Ack, error) {
	copies, err := cl.Write(ctx, c, &storepb.Write{
		Records:   records,
		Id:        rand.Uint64(),
		Ttl:       int64(opts.TTL),
		MinCopies: uint32(opts.MinCopies),
		Points:    c.Layout().HoldsPoints(),
	})
	return Ack{Copies: copies}, err
}

func (o WriteOptions) check() error {
	switch {
	case o.TTL < 0:
		return storeerr.Invalidf("the time to live, %v, is negative", o.TTL)
	case o.MinCopies < 0 || o.MinCopies > Copies:
		return storeerr.Invalidf("a write can ask for 1 to %d copies, not %d", Copies, o.MinCopies)
	}
	return nil
}
