package plan

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"iter"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"

	"github.com/trans-net/transnet/node"
	"github.com/trans-net/transnet/testground/internal/metric"
)

// A dataset is a collection with all that it should hold. Every instance generates the same one
// from the seed, so none need tell another what it wrote.
type dataset struct {
	name    string
	schema  node.Schema
	records []node.Record
}

// integerKeys returns a ring-placed schema, and a generator of random keys that are spread over the whole ring. The key
// space is so large that keys do not repeat in practice.
func (nw *network) integerKeys(r *rand.Rand) (node.Schema, func() []byte) {
	size := nw.ring.space.Size()
	schema := node.Schema{Placement: node.Ring, Scheme: node.SchemeB, KeysPerPermutation: math.MaxInt64 / size}
	return schema, func() []byte {
		return strconv.AppendUint(nil, r.Uint64N(size*schema.KeysPerPermutation), 10)
	}
}

func newRecord(key []byte, point ...float64) node.Record {
	return node.Record{Key: key, Value: fmt.Appendf(nil, "the value of %s", key), Point: point}
}

// share returns the part of records that falls to one of the ring's members.
func (nw *network) share(w worker, records []node.Record) []node.Record {
	return records[len(records)*w.index/nw.ring.size() : len(records)*(w.index+1)/nw.ring.size()]
}

// load creates a collection, has each node write its share, and lets the layout come to rest.
func (nw *network) load(ctx context.Context, d dataset) error {
	err := nw.byFirst(ctx, "created", func(n *node.Node) error {
		_, err := n.CreateCollection(ctx, d.name, d.schema)
		return err
	})
	if err != nil {
		return err
	}
	err = nw.step(ctx, "loaded", func(ctx context.Context, w worker) error {
		return retry(ctx, func() error {
			_, err := w.PutBatch(ctx, d.name, nw.share(w, d.records))
			return err
		})
	})
	if err != nil || d.schema.Placement == node.Ring {
		return err
	}
	return nw.byFirst(ctx, "balanced", func(n *node.Node) error { return n.Rebalance(ctx, d.name) })
}

// byFirst runs do on the first node of the ring, while all other nodes wait.
func (nw *network) byFirst(ctx context.Context, name string, do func(*node.Node) error) error {
	return nw.step(ctx, name, func(ctx context.Context, w worker) error {
		if w.index != 0 {
			return nil
		}
		return retry(ctx, func() error { return do(w.Node) })
	})
}

// A query starts a scan.
type query func(context.Context, node.ReadOption) iter.Seq2[node.Record, error]

// expecting returns an operation that runs the query and compares its answer with want, which is in
// key order. Unless ordered is set the answer may come in any order.
func (q query) expecting(want []node.Record, ordered bool) operation {
	return func(ctx context.Context) (cost, error) {
		var stats node.Stats
		var got []node.Record
		for record, err := range q(ctx, node.WithStats(&stats)) {
			if err != nil {
				return nil, err
			}
			got = append(got, record)
		}
		if !ordered {
			slices.SortFunc(got, byKey)
		}
		return cost{metric.Hops: float64(stats.Hops), metric.Visited: float64(len(stats.Visited))}, compare(got, want)
	}
}

// byKey is numeric order for integer keys, and byte order for keys of one length.
func byKey(a, b node.Record) int {
	return cmp.Or(cmp.Compare(len(a.Key), len(b.Key)), bytes.Compare(a.Key, b.Key))
}

func compare(got, want []node.Record) error {
	for i, w := range want[:min(len(got), len(want))] {
		if g := got[i]; !bytes.Equal(g.Key, w.Key) || !bytes.Equal(g.Value, w.Value) || !slices.Equal(g.Point, w.Point) {
			return fmt.Errorf("%w: record %d is %q = %q at %v, want %q = %q at %v", errWrong, i, g.Key, g.Value, g.Point, w.Key, w.Value, w.Point)
		}
	}
	if len(got) != len(want) {
		return fmt.Errorf("%w: got %d records, want %d", errWrong, len(got), len(want))
	}
	return nil
}
