//go:build unix

package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/trans-net/transnet/cmd/transnet/internal/api"
	"github.com/trans-net/transnet/cmd/transnet/internal/jsonform"
	"github.com/trans-net/transnet/node"
)

// A listing is what reads gave for each key of a collection.
type listing map[string]content

func (l listing) add(spelled jsonform.Record) error {
	record, err := spelled.ToRecord()
	if err != nil {
		return err
	}
	if _, repeated := l[string(record.Key)]; repeated {
		return fmt.Errorf("key %s came twice", record.Key)
	}
	l[string(record.Key)] = contentOf(record)
	return nil
}

// compare says where a listing departs from the reference. No write may be in flight.
func (ref *reference) compare(collection string, got listing) error {
	unknown := maps.Clone(got)
	for _, e := range ref.entriesOf(collection) {
		held := cmp.Or(got[e.key], absent)
		if !slices.Contains(e.allowed, held) {
			return fmt.Errorf("key %s of %s is %s, and should be one of %s", e.key, collection, held, e.allowed)
		}
		delete(unknown, e.key)
	}
	if len(unknown) > 0 {
		return fmt.Errorf("%s has keys that nobody wrote: %v", collection, unknown)
	}
	return nil
}

func (ref *reference) entriesOf(collection string) []*entry {
	return slices.DeleteFunc(slices.Clone(ref.entries), func(e *entry) bool { return e.collection != collection })
}

// checkScans reads every collection and every point index through every node.
func (ref *reference) checkScans(c *cluster) {
	c.t.Helper()
	for _, p := range c.nodes {
		for name := range referenceSchemas {
			ref.checkRange(p, name)
			if holdsPoints(name) {
				ref.awaitIndex(p, name)
			}
		}
	}
}

func (ref *reference) checkRange(p *process, collection string) {
	p.t.Helper()
	got := listing{}
	_, err := p.client.Range(p.t.Context(), api.Query{Collection: collection}, node.Span{}, got.add)
	if err := cmp.Or(err, ref.compare(collection, got)); err != nil {
		p.t.Fatalf("in a range through %s: %v", p.id, err)
	}
}

// awaitIndex has to wait, because an index may lag for a while after a node has stopped in mid-write.
func (ref *reference) awaitIndex(p *process, collection string) {
	p.t.Helper()
	low, high := []float64{-90, -180}, []float64{90, 180}
	eventually(p.t, "a box through "+p.id+" is right", func(ctx context.Context) error {
		got := listing{}
		_, err := p.client.Inside(ctx, api.Query{Collection: collection}, api.Area{Min: low, Max: high}, got.add)
		return cmp.Or(err, ref.compare(collection, got))
	})
}

// checkGets reads every key through every node.
func (ref *reference) checkGets(c *cluster) {
	c.t.Helper()
	for _, p := range c.nodes {
		for name := range referenceSchemas {
			if err := ref.getAll(p, name); err != nil {
				c.t.Fatalf("in a get through %s: %v", p.id, err)
			}
		}
	}
}

func (ref *reference) getAll(p *process, collection string) error {
	got := listing{}
	for _, e := range ref.entriesOf(collection) {
		_, err := p.client.Get(p.t.Context(), api.Query{Collection: collection}, []byte(e.key), got.add)
		if err != nil && !errors.Is(err, node.ErrNotFound) {
			return err
		}
	}
	return ref.compare(collection, got)
}
