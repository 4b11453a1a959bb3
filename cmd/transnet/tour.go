package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"iter"
	"math/rand/v2"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/trans-net/transnet/cmd/transnet/internal/api"
	"github.com/trans-net/transnet/node"
)

const tourBatch = 2_000

// A tour loads made-up data into a network, queries it, and checks the answers against the data.
type tour struct {
	ctx   context.Context
	out   io.Writer
	nodes []*node.Node
	asked int

	readings, places []node.Record
}

func newTour(ctx context.Context, out io.Writer, nodes []*node.Node) *tour {
	random := rand.New(rand.NewPCG(1, 2))
	return &tour{
		ctx: ctx, out: out, nodes: slices.Clone(nodes),
		readings: madeUpReadings(random), places: madeUpPlaces(random),
	}
}

func (t *tour) run() error {
	for _, step := range []func() error{t.load, t.gets, t.scanRange, t.box, t.near, t.loseNode} {
		if err := step(); err != nil {
			return err
		}
	}
	t.printf("\nEvery answer was checked against the data.\n")
	t.printf("To try your own data, run `transnet demo --serve`, and use put, range or import in another terminal.\n")
	return nil
}

func (t *tour) printf(format string, args ...any) { fmt.Fprintf(t.out, format, args...) }

// asker returns the next node in turn, and its number. A fresh node has not cached the owner, so its hops are real.
func (t *tour) asker() (*node.Node, int) {
	t.asked++
	i := t.asked % len(t.nodes)
	return t.nodes[i], i + 1
}

func (t *tour) load() error {
	began := time.Now()
	loads, ctx := errgroup.WithContext(t.ctx)
	fill := func(name string, schema node.Schema, records []node.Record) error {
		writer := t.nodes[0]
		if _, err := writer.CreateCollection(ctx, name, schema); err != nil {
			return err
		}
		for batch := range slices.Chunk(records, tourBatch) {
			if _, err := writer.PutBatch(ctx, name, batch); err != nil {
				return err
			}
		}
		return writer.Rebalance(ctx, name)
	}
	loads.Go(func() error { return fill("readings", node.Schema{}, t.readings) })
	loads.Go(func() error { return fill("places", node.Schema{Geo: true}, t.places) })
	if err := loads.Wait(); err != nil {
		return err
	}
	t.printf("Stored and spread %d temperature readings and %d places in %.1f s.\n",
		len(t.readings), len(t.places), time.Since(began).Seconds())
	return nil
}

func (t *tour) gets() error {
	t.printf("\nget, each through another node\n")
	for i := 0; i < len(t.readings); i += len(t.readings)/5 + 137 {
		var stats node.Stats
		asker, number := t.asker()
		want := t.readings[i]
		got, err := asker.Get(t.ctx, "readings", want.Key, node.WithStats(&stats))
		if err != nil {
			return err
		}
		if err := expectRecords([]node.Record{got}, []node.Record{want}); err != nil {
			return err
		}
		t.printf("  %s  %8s  through node %-2d  %s\n", got.Key, got.Value, number, counted(stats.Hops, "hop", "hops"))
	}
	return nil
}

func (t *tour) scanRange() error {
	const from, to = "2025-03-04", "2025-03-09"
	t.printf("\nrange %s %s\n", from, to)
	var stats node.Stats
	asker, _ := t.asker()
	span := node.Span{From: []byte(from), To: []byte(to)}
	return t.showScan(asker.Range(t.ctx, "readings", span, node.WithStats(&stats)), &stats,
		t.readings, func(r node.Record) bool { return from <= string(r.Key) && string(r.Key) < to })
}

func (t *tour) box() error {
	low, high := []float64{37, -123}, []float64{38.5, -121.5}
	t.printf("\nbox --min %s --max %s\n", api.FormatPoint(low), api.FormatPoint(high))
	var stats node.Stats
	asker, _ := t.asker()
	box := asker.Box(t.ctx, "places", low, high, node.WithStats(&stats))
	return t.showScan(box, &stats, t.places, func(r node.Record) bool {
		return low[0] <= r.Point[0] && r.Point[0] <= high[0] && low[1] <= r.Point[1] && r.Point[1] <= high[1]
	})
}

// showScan checks that scan found exactly the records of all that match, and prints the first and the last.
func (t *tour) showScan(
	scan iter.Seq2[node.Record, error], stats *node.Stats, all []node.Record, matches func(node.Record) bool,
) error {
	found, err := expectScan(scan, slices.DeleteFunc(slices.Clone(all), func(r node.Record) bool { return !matches(r) }))
	if err != nil {
		return err
	}
	t.printf("  %s\n  ...\n  %s\n", tourLine(found[0]), tourLine(found[len(found)-1]))
	t.showCost(len(found), *stats)
	return nil
}

func (t *tour) near() error {
	at := []float64{51.5007, -0.1246}
	t.printf("\nnear --at %s -k 3\n", api.FormatPoint(at))
	var stats node.Stats
	asker, _ := t.asker()
	found, err := asker.Near(t.ctx, "places", at, 3, node.WithStats(&stats))
	if err != nil {
		return err
	}
	if err := expectNearest(found, t.places, at, 3); err != nil {
		return err
	}
	for _, n := range found {
		t.printf("  %s  %-16s  %.1f km\n", n.Key, api.FormatPoint(n.Point), n.Distance)
	}
	t.showCost(len(found), stats)
	return nil
}

// loseNode cuts off the owner of a reading without a word to its peers, as a power cut would.
func (t *tour) loseNode() error {
	if len(t.nodes) < node.Copies {
		return nil // too few nodes would remain to take writes
	}
	reading := &t.readings[len(t.readings)/2]
	route, err := t.nodes[0].Lookup(t.ctx, "readings", reading.Key, node.Hybrid)
	if err != nil {
		return err
	}
	victim := slices.IndexFunc(t.nodes, func(n *node.Node) bool { return n.ID() == append(route.Holders, route.Owner)[0].ID })
	t.printf("\nnode %d, which owns %s, dies\n", victim+1, reading.Key)
	if err := errors.Join(t.nodes[victim].Host().Close(), t.nodes[victim].Close()); err != nil {
		return err
	}
	died := time.Now()
	t.nodes = slices.Delete(t.nodes, victim, victim+1)
	asker, _ := t.asker()
	if err := t.expectEverything(asker); err != nil {
		return err
	}
	t.printf("  all %d records are read back after %.1f s\n", len(t.readings)+len(t.places), time.Since(died).Seconds())

	reading.Value = []byte("corrected")
	if _, err := asker.Put(t.ctx, "readings", reading.Key, reading.Value); err != nil {
		return err
	}
	t.printf("  its keys take writes again after %.1f s\n", time.Since(died).Seconds())
	asker, _ = t.asker()
	return t.expectEverything(asker)
}

func (t *tour) expectEverything(asker *node.Node) error {
	_, errReadings := expectScan(asker.Range(t.ctx, "readings", node.Span{}), t.readings)
	_, errPlaces := expectScan(asker.Box(t.ctx, "places", []float64{-90, -180}, []float64{90, 180}), t.places)
	return errors.Join(errReadings, errPlaces)
}

func (t *tour) showCost(records int, stats node.Stats) {
	t.printf("  %d records from %d of %s, %s\n",
		records, len(stats.Visited), counted(len(t.nodes), "node", "nodes"), counted(stats.Hops, "hop", "hops"))
}
