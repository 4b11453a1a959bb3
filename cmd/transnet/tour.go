package main

import (
	"context"
	"fmt"
	"io"
	"iter"
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/trans-net/transnet/cmd/transnet/internal/api"
	"github.com/trans-net/transnet/node"
)

const (
	tourReadings = 24_000
	tourPlaces   = 8_000
	tourBatch    = 2_000
)

// A tour loads made-up data into a network, queries it, and checks the answers against the data.
type tour struct {
	ctx   context.Context
	out   io.Writer
	nodes []*node.Node
	asked int

	readings, places []node.Record
}

func newTour(ctx context.Context, out io.Writer, nodes []*node.Node) *tour {
	t := &tour{ctx: ctx, out: out, nodes: nodes}
	random := rand.New(rand.NewPCG(1, 2))
	start := time.Date(2025, time.March, 1, 0, 0, 0, 0, time.UTC)
	for i := range tourReadings {
		celsius := 12 - 6*math.Cos(2*math.Pi*float64(i)/(24*60)) + random.NormFloat64()
		t.readings = append(t.readings, node.Record{
			Key:   []byte(start.Add(time.Duration(i) * time.Minute).Format("2006-01-02T15:04")),
			Value: fmt.Appendf(nil, "%.1f °C", celsius),
		})
	}
	// Places crowd round cities, as real ones do.
	cities := [][2]float64{{37.77, -122.42}, {34.05, -118.24}, {40.71, -74.01}, {51.51, -0.13}, {35.68, 139.69}}
	for i := range tourPlaces {
		city := cities[i%len(cities)]
		scatter := func(x float64) float64 { return math.Round((x+random.NormFloat64())*1e4) / 1e4 }
		t.places = append(t.places, node.Record{Key: fmt.Appendf(nil, "place-%04d", i), Point: []float64{scatter(city[0]), scatter(city[1])}})
	}
	return t
}

func (t *tour) run() error {
	for _, step := range []func() error{t.load, t.gets, t.scanRange, t.box, t.near} {
		if err := step(); err != nil {
			return err
		}
	}
	t.printf("\nTo try your own data, run `transnet demo --serve`, and use put, range or import in another terminal.\n")
	return nil
}

func (t *tour) printf(format string, args ...any) { fmt.Fprintf(t.out, format, args...) }

// asker returns another node each time, and so one that has not cached the answer's owner.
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
	t.printf("Stored and spread %d temperature readings and %d places in %.1f s.\n", len(t.readings), len(t.places), time.Since(began).Seconds())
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
		if !slices.Equal(got.Value, want.Value) {
			return fmt.Errorf("get %s gave %q, not %q", want.Key, got.Value, want.Value)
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
	return t.showScan(asker.Range(t.ctx, "readings", node.Span{From: []byte(from), To: []byte(to)}, node.WithStats(&stats)), &stats,
		t.readings, func(r node.Record) bool { return from <= string(r.Key) && string(r.Key) < to })
}

func (t *tour) box() error {
	low, high := []float64{37, -123}, []float64{38.5, -121.5}
	t.printf("\nbox --min %s --max %s\n", api.FormatPoint(low), api.FormatPoint(high))
	var stats node.Stats
	asker, _ := t.asker()
	return t.showScan(asker.Box(t.ctx, "places", low, high, node.WithStats(&stats)), &stats, t.places, func(r node.Record) bool {
		return low[0] <= r.Point[0] && r.Point[0] <= high[0] && low[1] <= r.Point[1] && r.Point[1] <= high[1]
	})
}

// showScan prints a scan's first and last record. It should have found those of all that match.
func (t *tour) showScan(scan iter.Seq2[node.Record, error], stats *node.Stats, all []node.Record, matches func(node.Record) bool) error {
	var found []node.Record
	for r, err := range scan {
		if err != nil {
			return err
		}
		found = append(found, r)
	}
	want := slices.DeleteFunc(slices.Clone(all), func(r node.Record) bool { return !matches(r) })
	if len(found) != len(want) {
		return fmt.Errorf("the scan found %d records, not %d", len(found), len(want))
	}
	line := func(r node.Record) string { return fmt.Sprintf("%s  %s%s", r.Key, api.FormatPoint(r.Point), r.Value) }
	t.printf("  %s\n  ...\n  %s\n", line(found[0]), line(found[len(found)-1]))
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
	for _, n := range found {
		t.printf("  %s  %-16s  %.1f km\n", n.Key, api.FormatPoint(n.Point), n.Distance)
	}
	t.showCost(len(found), stats)
	return nil
}

func (t *tour) showCost(records int, stats node.Stats) {
	t.printf("  %d records from %d of %s, %s\n", records, len(stats.Visited), counted(len(t.nodes), "node", "nodes"), counted(stats.Hops, "hop", "hops"))
}
