package store

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/client"
	"github.com/trans-net/transnet/store/internal/registry"
	"github.com/trans-net/transnet/store/internal/storeerr"
)

// Put stores records. If the name has no collection it makes one, as [Creation] describes, and the Ack says so.
// It checks them all before it writes any. Of records with the same key the last one counts.
// A batch is not atomic: after an error some of it may be stored, and it is safe to put again.
func (s *Store) Put(ctx context.Context, name string, records []Record, opts WriteOptions) (Ack, error) {
	if opts.conditional() && len(records) != 1 {
		return Ack{}, storeerr.Invalidf("a condition is for a write of one key, not %d", len(records))
	}
	if err := opts.check(); err != nil || len(records) == 0 {
		return Ack{}, err
	}
	return onceMoreIfDropped(func() (Ack, error) {
		p := s.parts()
		c, created, err := s.collectionFor(ctx, p.names, name, records, opts)
		if err != nil {
			return Ack{}, err
		}
		encoded, err := encodeBatch(c.Layout(), records)
		if err != nil {
			return Ack{}, err
		}
		for _, r := range encoded {
			if c.Layout().Schema.Owned && len(r.OwnedBy) == 0 {
				r.OwnedBy = []byte(p.self)
			}
		}
		ack, err := write(ctx, p.client, c, &storepb.Write{Records: encoded}, opts)
		if err != nil && created != nil {
			err = fmt.Errorf("the write created the collection %q, and then failed: %w", name, err)
		}
		ack.Created = created
		return ack, err
	})
}

// Delete removes a key. One that is not there is no error, unless there is a condition.
func (s *Store) Delete(ctx context.Context, name string, key []byte, opts WriteOptions) (Ack, error) {
	if err := opts.check(); err != nil {
		return Ack{}, err
	}
	if opts.IfAbsent {
		return Ack{}, storeerr.Invalidf("a delete cannot be on condition that the key is absent")
	}
	return onceMoreIfDropped(func() (Ack, error) {
		p := s.parts()
		c, stored, err := p.names.ResolveKey(ctx, name, key)
		if err != nil {
			return Ack{}, err
		}
		return write(ctx, p.client, c, &storepb.Write{Records: []*storepb.Record{{Key: stored, Deleted: true}}}, opts)
	})
}

// Touch gives a key's value the time to live of opts, and leaves its version as it is.
func (s *Store) Touch(ctx context.Context, name string, key []byte, opts WriteOptions) (Ack, error) {
	if err := opts.check(); err != nil {
		return Ack{}, err
	}
	if opts.IfAbsent || opts.TTL == 0 {
		return Ack{}, storeerr.Invalidf("a touch needs a time to live, and a key that exists")
	}
	return onceMoreIfDropped(func() (Ack, error) {
		p := s.parts()
		c, stored, err := p.names.ResolveKey(ctx, name, key)
		if err != nil {
			return Ack{}, err
		}
		ack, err := write(ctx, p.client, c, &storepb.Write{Records: []*storepb.Record{{Key: stored, Deleted: true}}, Touch: true}, opts)
		if errors.Is(err, ErrConditionFailed) && !opts.conditional() {
			err = notFound(name, key)
		}
		return ack, err
	})
}

// DeleteSpan removes the keys of a span, and returns how many it removed, even with an error.
// It is not atomic, and is safe to repeat. The span needs at least one bound, and unused bounds must be nil.
func (s *Store) DeleteSpan(ctx context.Context, name string, span Span, opts WriteOptions) (int64, error) {
	if err := opts.checkUnconditional(); err != nil {
		return 0, err
	}
	if err := span.checkForDelete(); err != nil {
		return 0, err
	}
	return onceMoreIfDropped(func() (int64, error) {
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
	})
}

// checkForDelete refuses empty bounds, so that a variable which is empty by mistake cannot widen the delete.
func (s Span) checkForDelete() error {
	names := [...]string{"from", "to", "prefix"}
	for i, bound := range [...][]byte{s.From, s.To, s.Prefix} {
		if bound != nil && len(bound) == 0 {
			return storeerr.Invalidf("the bound %q is empty, and would widen the delete: give it a value, or leave it out",
				names[i])
		}
	}
	if s.From == nil && s.To == nil && s.Prefix == nil {
		return storeerr.Invalidf("a span with no bounds would delete every key: give a prefix, a start or an end")
	}
	return nil
}

func write(
	ctx context.Context, cl *client.Client, c *registry.Collection, w *storepb.Write, opts WriteOptions,
) (Ack, error) {
	if opts.conditional() && c.Available() {
		cl.Refresh(ctx, c) // the name may have been dropped, and made again as another kind
		return Ack{}, cmp.Or(c.Err(), takesNoConditions(c.Layout().Name))
	}
	w.Ttl, w.MinCopies, w.Points, w.IfAbsent = int64(opts.TTL), uint32(opts.MinCopies), c.Layout().HoldsPoints(), opts.IfAbsent
	if opts.IfVersion != "" {
		w.IfRevision, _ = opts.IfVersion.revision() // it has been checked
	}
	ack, err := cl.Write(ctx, c, w)
	return Ack{Copies: ack.Copies, Version: versionOf(c.Layout(), ack.Revision)}, err
}

func takesNoConditions(name string) error {
	return storeerr.Invalidf("%q is an available collection, and takes no conditions: both sides of a partition could meet one", name)
}

func (o WriteOptions) conditional() bool { return o.IfAbsent || o.IfVersion != "" }

func (o WriteOptions) check() error {
	switch {
	case o.TTL < 0:
		return storeerr.Invalidf("the time to live, %v, is negative", o.TTL)
	case o.MinCopies < 0 || o.MinCopies > MaxCopies:
		return storeerr.Invalidf("a write can ask for 1 to %d copies, not %d", MaxCopies, o.MinCopies)
	case o.IfAbsent && o.IfVersion != "":
		return storeerr.Invalidf("a key cannot both be absent and have a version: give one condition")
	case o.IfVersion != "":
		return o.IfVersion.Check()
	}
	return nil
}

func (o WriteOptions) checkUnconditional() error {
	if o.conditional() {
		return storeerr.Invalidf("a condition is for a put or a delete of one key")
	}
	return o.check()
}
