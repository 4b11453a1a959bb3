package plan

import (
	"context"
	"fmt"
	"iter"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/trans-net/transnet/node"
	"github.com/trans-net/transnet/testground/internal/metric"
)

// ranges runs range and box queries under both placements.
type ranges struct {
	queries  int
	records  int     // records that each node writes
	coverage float64 // the fraction of the keys, or of the area, in a query
}

func (c ranges) run(ctx context.Context, nw *network) error {
	r := nw.random("data")
	integers, nextInteger := nw.integerKeys(r)
	var numbered, named, points []node.Record
	for i := range c.records * nw.ring.size() {
		numbered = append(numbered, newRecord(nextInteger()))
		named = append(named, newRecord(fmt.Appendf(nil, "key-%010d", i)))
		points = append(points, newRecord(fmt.Appendf(nil, "point-%010d", i), r.Float64(), r.Float64()))
	}
	slices.SortFunc(numbered, byKey)

	unit := node.Bounds{Min: 0, Max: 1}
	for _, d := range []dataset{
		{"range/balanced", node.Schema{}, named},
		{"range/ring", integers, numbered},
		{"box/balanced", node.Schema{Dims: 2}, points},
		{"box/ring", node.Schema{Placement: node.Ring, Bounds: []node.Bounds{unit, unit}}, points},
	} {
		if err := nw.load(ctx, d); err != nil {
			return fmt.Errorf("loading %s: %w", d.name, err)
		}
		nw.announce("loaded %d records for %s", len(d.records), d.name)
		draw := c.randomRange
		if d.records[0].Point != nil {
			draw = c.randomBox
		}
		err := nw.step(ctx, "queried", func(ctx context.Context, w worker) error {
			for range c.queries {
				if err := nw.insist(ctx, metric.Series{Phase: metric.Settled, Op: d.name}, draw(w.Node, w.rand, d)); err != nil {
					return err
				}
			}
			return nil
		})
		if err != nil {
			return err
		}
	}
	return nil
}

func (c ranges) randomRange(n *node.Node, r *rand.Rand, d dataset) operation {
	length := int(math.Ceil(c.coverage * float64(len(d.records)-1)))
	from := r.IntN(len(d.records) - length)
	span := node.Span{From: d.records[from].Key, To: d.records[from+length].Key}
	return rangeQuery(n, d.name, span, d.records[from:from+length])
}

func rangeQuery(n *node.Node, collection string, span node.Span, want []node.Record) operation {
	return query(func(ctx context.Context, stats node.ReadOption) iter.Seq2[node.Record, error] {
		return n.Range(ctx, collection, span, stats)
	}).expecting(want, true)
}

func (c ranges) randomBox(n *node.Node, r *rand.Rand, d dataset) operation {
	side := math.Sqrt(c.coverage)
	low := []float64{r.Float64() * (1 - side), r.Float64() * (1 - side)}
	high := []float64{low[0] + side, low[1] + side}
	var want []node.Record
	for _, record := range d.records {
		if x, y := record.Point[0], record.Point[1]; x >= low[0] && x <= high[0] && y >= low[1] && y <= high[1] {
			want = append(want, record)
		}
	}
	return query(func(ctx context.Context, stats node.ReadOption) iter.Seq2[node.Record, error] {
		return n.Box(ctx, d.name, low, high, stats)
	}).expecting(want, false)
}
