package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"runtime/debug"
	"slices"
	"strconv"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/trans-net/transnet/cmd/transnet-bench/internal/load"
	"github.com/trans-net/transnet/cmd/transnet-bench/internal/report"
	"github.com/trans-net/transnet/internal/chart"
	"github.com/trans-net/transnet/internal/markdown"
	"github.com/trans-net/transnet/internal/testnet"
	"github.com/trans-net/transnet/node"
)

const (
	maxDistantNodes = 1000
	// distantCallers is small enough that no caller waits for a processor, since they mostly wait for their links.
	distantCallers = 24
	distantTimeout = 20 * time.Minute // for one system at one size
)

// A reading is a way to get a key from a system.
type reading struct {
	name, label string
	get         func(ctx context.Context, from int, key uint64) ([]byte, error)
}

// A distantSystem runs on in-memory links, which are delayed by a matrix of round trips.
type distantSystem struct {
	put      putFunc
	readings []reading
	close    func()
}

var distantSystems = map[string]func(context.Context, int, testnet.RoundTrips) (distantSystem, error){
	ours: startDistantTransnet,
	kadDefault: func(ctx context.Context, nodes int, trips testnet.RoundTrips) (distantSystem, error) {
		k, err := kademliaOptions{}.startDistant(ctx, nodes, trips)
		return distantSystem{k.put, []reading{
			{kadDefault, "Kademlia, defaults", k.get},
			{"kad_quorum", "Kademlia, quorum 1", k.getOne},
		}, k.close}, err
	},
	kadK3: func(ctx context.Context, nodes int, trips testnet.RoundTrips) (distantSystem, error) {
		k, err := bucketsOfThree.startDistant(ctx, nodes, trips)
		return distantSystem{k.put, []reading{{kadK3, "Kademlia, bucket size 3", k.get}}, k.close}, err
	},
}

func startDistantTransnet(ctx context.Context, nodes int, trips testnet.RoundTrips) (distantSystem, error) {
	cfg := node.Config{Open: true, NoOwnerCache: true, Heartbeat: testnet.Heartbeat(nodes)}
	nw, err := testnet.Start(ctx, testnet.Options{Nodes: nodes, InMemory: true, RoundTrip: trips, Config: cfg})
	if err != nil {
		return distantSystem{}, err
	}
	t := &transnet{nodes: nw.Nodes}
	if err := t.introduce(ctx); err != nil {
		return distantSystem{}, errors.Join(err, nw.Close())
	}
	return distantSystem{t.put, []reading{
		{oursCold, "TRANS-Net", t.get},
		{oursStale, "TRANS-Net, stale", t.stale().get},
	}, func() { _ = nw.Close() }}, nil
}

type distanceLine struct {
	Case   string       `json:"case"`
	System string       `json:"system"`
	Nodes  int          `json:"nodes"`
	First  distantTimes `json:"first"`
	Again  distantTimes `json:"connections_open"`
}

type distantTimes struct {
	Median float64 `json:"median_ms"`
	P99    float64 `json:"p99_ms"`
	Failed int     `json:"failed"`
}

// distance times uncached gets for each size of network. It makes each get twice, since the first may have to dial.
func (b *bench) distance(ctx context.Context) error {
	table := markdown.Table{{"Nodes", "System", "Median ms", "p99 ms", "Median, connections open", "p99, connections open", "Failed"}}
	x, y := chart.Axis{Label: "nodes", Log: true}, chart.Axis{Label: "median ms"}
	first := &chart.Chart{Title: "An uncached get", X: x, Y: y}
	y.Label = "median ms with connections open"
	again := &chart.Chart{Title: "The same get again", X: x, Y: y}
	for _, nodes := range b.sizes {
		for _, c := range b.contenders {
			if distantSystems[c.name] == nil {
				continue
			}
			b.log.Printf("distance: %s, %d nodes", c.label, nodes)
			err := b.distanceOf(ctx, c, nodes, func(label string, l distanceLine) {
				b.out.Line(l)
				table.Add(strconv.Itoa(nodes), label, report.Figure(l.First.Median), report.Figure(l.First.P99),
					report.Figure(l.Again.Median), report.Figure(l.Again.P99), strconv.Itoa(l.First.Failed+l.Again.Failed))
				first.Add(label, float64(nodes), l.First.Median)
				again.Add(label, float64(nodes), l.Again.Median)
			})
			if err != nil {
				return fmt.Errorf("%s with %d nodes: %w", c, nodes, err)
			}
			debug.FreeOSMemory()
		}
	}
	b.out.Table("Uncached gets between distant hosts", table)
	if b.plots == "" || len(table) == 1 {
		return nil
	}
	again.Y.Max = first.Top()
	_, err := chart.Save(b.plots, "distance", first, again)
	return err
}

func (b *bench) distanceOf(ctx context.Context, c contender, nodes int, use func(label string, _ distanceLine)) error {
	ctx, cancel := context.WithTimeout(ctx, distantTimeout)
	defer cancel()
	s, err := distantSystems[c.name](ctx, nodes, b.matrix.RoundTrip)
	if err != nil {
		return err
	}
	defer s.close()
	keys, err := putKeys(ctx, s.put, b.keys, nodes, 2*distantCallers)
	if err != nil {
		return err
	}
	for _, r := range s.readings {
		askers := make([]int, len(keys))
		for i := range askers {
			askers[i] = rand.IntN(nodes)
		}
		line := distanceLine{Case: "distance-get", System: r.name, Nodes: nodes}
		for _, times := range []*distantTimes{&line.First, &line.Again} {
			if *times, err = r.time(ctx, keys, askers); err != nil {
				return err
			}
		}
		use(r.label, line)
	}
	return nil
}

// time gets each key from the node that has the same index in askers.
func (r reading) time(ctx context.Context, keys []uint64, askers []int) (distantTimes, error) {
	took := make([]time.Duration, len(keys)) // 0 for a failure
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(distantCallers)
	for i, key := range keys {
		group.Go(func() error {
			began := time.Now()
			switch value, err := r.get(ctx, askers[i], key); {
			case errors.Is(err, load.ErrWrong):
				return err
			case err != nil:
				return ctx.Err()
			case !bytes.Equal(value, load.Value(key, valueSize)):
				return fmt.Errorf("%w for key %d", load.ErrWrong, key)
			}
			took[i] = max(time.Since(began), 1)
			return nil
		})
	}
	if err := group.Wait(); err != nil {
		return distantTimes{}, err
	}
	slices.Sort(took)
	failed, _ := slices.BinarySearch(took, 1)
	if failed == len(took) {
		return distantTimes{}, errors.New("every get failed")
	}
	done := load.Tally{Latencies: took[failed:]}
	return distantTimes{done.PercentileMillis(50), done.PercentileMillis(99), failed}, nil
}
