//go:build unix

package main

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"

	"github.com/trans-net/transnet/cmd/transnet/internal/api"
	"github.com/trans-net/transnet/node"
)

// referenceSchemas has a collection of each kind. Integer keys suit them all.
var referenceSchemas = map[string]node.Schema{
	"plain":       {},
	"ring":        {Placement: node.Ring},
	"points":      {Geo: true},
	"ring-points": {Placement: node.Ring, Bounds: []node.Bounds{{Min: -90, Max: 90}, {Min: -180, Max: 180}}},
}

// A reference makes random writes, and knows from their answers what each key may hold.
type reference struct {
	mu       sync.Mutex
	entries  []*entry
	idle     []*entry // those that may be written next
	acked    int
	refused  int
	unsure   int
	lastFail error
}

// An entry is what is known of one key.
type entry struct {
	collection, key string
	allowed         []content // a second one after an uncertain write
}

// A content is a record's value and point as text, or absent.
type content string

const absent content = "absent"

func contentOf(r node.Record) content { return content(fmt.Sprintf("%q at %v", r.Value, r.Point)) }

// write puts a new key, or overwrites or deletes an old one.
func (ref *reference) write(ctx context.Context, through *api.Client) (err error) {
	e := ref.claim()
	next := absent
	if e.allowed[0] != absent && rand.N(3) == 0 {
		_, err = through.Delete(ctx, e.collection, []byte(e.key), api.WriteOptions{})
	} else {
		record := e.randomRecord()
		next = contentOf(record)
		_, err = through.Put(ctx, e.collection, record, api.WriteOptions{})
	}
	ref.settle(e, next, err)
	return err
}

func (e *entry) randomRecord() node.Record {
	record := node.Record{Key: []byte(e.key), Value: fmt.Append(nil, rand.Uint64())}
	if holdsPoints(e.collection) {
		record.Point = []float64{180*rand.Float64() - 90, 360*rand.Float64() - 180}
	}
	return record
}

func holdsPoints(collection string) bool {
	schema := referenceSchemas[collection]
	return schema.Geo || len(schema.Bounds) > 0
}

// claim returns a key that no other write has in hand, so that the order of its writes is known.
func (ref *reference) claim() *entry {
	ref.mu.Lock()
	defer ref.mu.Unlock()
	if len(ref.idle) > 0 && rand.N(4) > 0 {
		i := rand.N(len(ref.idle))
		e := ref.idle[i]
		ref.idle = slices.Delete(ref.idle, i, i+1)
		return e
	}
	names := slices.Sorted(maps.Keys(referenceSchemas))
	serial := len(ref.entries)
	e := &entry{collection: names[serial%len(names)], key: spreadKey(int64(serial)), allowed: []content{absent}}
	ref.entries = append(ref.entries, e)
	return e
}

// settle records how a write ended. An uncertain one may land after any later write, so its key takes no more.
func (ref *reference) settle(e *entry, next content, err error) {
	ref.mu.Lock()
	defer ref.mu.Unlock()
	switch {
	case err == nil:
		ref.acked++
		e.allowed = []content{next}
		ref.idle = append(ref.idle, e)
	case errors.Is(err, node.ErrUncertain):
		ref.unsure++
		ref.lastFail = err
		e.allowed = append(e.allowed, next)
	default:
		ref.refused++
		ref.lastFail = err
		ref.idle = append(ref.idle, e)
	}
}

func (ref *reference) String() string {
	ref.mu.Lock()
	defer ref.mu.Unlock()
	return fmt.Sprintf("%d keys had %d acknowledged, %d refused and %d uncertain writes; the last failure was %v",
		len(ref.entries), ref.acked, ref.refused, ref.unsure, ref.lastFail)
}
