package store

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/overlay"
)

// Get returns the record for a key.
func (s *Store) Get(ctx context.Context, name string, key []byte, opts ReadOptions) (Record, error) {
	c, stored, err := s.resolveKey(ctx, name, key)
	if err == nil {
		var found *storepb.Record
		if found, err = s.get(ctx, c, stored, opts); found != nil {
			return decodeRecord(c.layout(), found), nil
		}
	}
	if err != nil && !opts.passOver(err) {
		return Record{}, err
	}
	return Record{}, fmt.Errorf("%w: %.80q in %q", ErrNotFound, key, name)
}

func (s *Store) get(ctx context.Context, c *collection, key []byte, opts ReadOptions) (*storepb.Record, error) {
	read := &storepb.Read{KeysOnly: opts.KeysOnly}
	e := &errand{c: c, key: string(key), req: &storepb.Request{Get: &storepb.Get{Key: key, Read: read}}, read: read, partial: opts.Partial}
	a, err := s.ask(ctx, e)
	if err != nil {
		return nil, err
	}
	opts.Stats.note(e.hops, a.from, a.Incomplete)
	if len(a.Records) == 0 {
		return nil, nil
	}
	a.Records[0].Key = key
	return a.Records[0], nil
}

// Position returns where on the ring a key belongs. For an unknown collection it is where a first write would go.
func (s *Store) Position(ctx context.Context, name string, key []byte) (overlay.Position, error) {
	c, stored, err := s.resolveKey(ctx, name, key)
	if errors.Is(err, ErrUnknownCollection) {
		return s.cfg.Space.Hash([]byte(name)), nil
	} else if err != nil {
		return 0, err
	}
	if c.layout().Balanced() {
		s.refresh(ctx, c)
	}
	return c.layout().Position(string(stored)), nil
}

// passOver reports whether the read goes on in spite of err, as a partial one does where data is out of reach.
func (o ReadOptions) passOver(err error) bool {
	ok := o.Partial && outOfReach(err)
	if ok {
		o.Stats.note(0, "", true)
	}
	return ok
}

func outOfReach(err error) bool {
	return (errors.Is(err, ErrIncomplete) || errors.Is(err, ErrUnavailable)) &&
		!errors.Is(err, context.Canceled) && !errors.Is(err, context.DeadlineExceeded)
}

func (st *Stats) note(hops int, from nodeID, incomplete bool) {
	if st == nil {
		return
	}
	st.Hops += hops
	st.Incomplete = st.Incomplete || incomplete
	if from != "" && !slices.Contains(st.Visited, from) {
		st.Visited = append(st.Visited, from)
	}
}
