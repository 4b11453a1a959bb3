package simcmd

import (
	"context"
	"math"
	"math/rand/v2"
	"strconv"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/overlay/sim"
)

const (
	hopsHeader = "MEAN\tP99\tMAX\tSUCCESS\tLINKS"
	hopsFormat = "%.2f\t%d\t%d\t%.2f%%\t%.1f"
)

func hopCells(s sim.HopStats, before ...any) []any {
	// Rounded down, so that 100% means no failure at all.
	return append(before, s.Mean, s.P99, s.Max, math.Floor(s.Success*1e4+1e-6)/100, s.Links)
}

func faultsCommand() *cli.Command {
	flags := ringFlags(10_000, routingFlag("hybrid"), baseFlag(), lookupsFlag(10_000),
		&cli.StringFlag{Name: "dead", Value: "10%,20%,30%,40%,50%", Usage: "share of the nodes to kill, as 0.3 or 30%; several with commas"})
	usage := "kill nodes, repair nothing, and see how many lookups reach the key's live successor"
	return trialExperiment("faults", usage, "ROUTING\tDEAD\t"+hopsHeader, flags, runFaults)
}

func runFaults(c *cli.Context, t *table, trials []trial) error {
	shares, err := readShares(c, "dead")
	if err != nil {
		return err
	}
	for _, share := range shares {
		ring, err := buildRing(c, trials)
		if err != nil {
			return err
		}
		killShare(ring, share)
		for _, tr := range trials {
			stats, err := ring.Hops(c.Context, tr.routing, tr.Lookups)
			if err != nil {
				return err
			}
			t.add(struct {
				trial
				Dead float64 `json:"dead"`
				sim.HopStats
			}{tr, share, stats}, "%s\t%.4g%%\t"+hopsFormat, hopCells(stats, tr.label(), 100*share)...)
		}
	}
	return nil
}

func killShare(ring *sim.Ring, share float64) {
	ring.KillRandom(int(math.Round(share * float64(len(ring.Peers())))))
}

// readShares parses a list of fractions or percentages, each at least 0 and below 1.
func readShares(c *cli.Context, flag string) ([]float64, error) {
	var shares []float64
	for text := range strings.SplitSeq(c.String(flag), ",") {
		number, percent := strings.CutSuffix(strings.TrimSpace(text), "%")
		share, err := strconv.ParseFloat(number, 64)
		if percent {
			share /= 100
		}
		if err != nil || !(share >= 0 && share < 1) {
			return nil, usagef("--%s wants a share from 0 to below 1, such as 0.3 or 30%%, not %q", flag, text)
		}
		shares = append(shares, share)
	}
	return shares, nil
}

func trafficCommand() *cli.Command {
	header := "ROUTING\tBUSIEST LINK\tP99 LINK\tBUSIEST NODE\tCUT LINKS\tCUT HOPS\tPER CUT LINK"
	flags := ringFlags(1000, routingFlag("hybrid,chord"), baseFlag(), lookupsFlag(1_000_000))
	usage := "measure the load on links, as multiples of the mean, and across a cut between the ring's halves"
	return trialExperiment("traffic", usage, header, flags, runTraffic)
}

func runTraffic(c *cli.Context, t *table, trials []trial) error {
	const maxNodes = 100_000 // every link has a counter
	if trials[0].Nodes > maxNodes {
		return usagef("sim traffic takes at most %d nodes, not %d", maxNodes, trials[0].Nodes)
	}
	ring, err := buildRing(c, trials)
	if err != nil {
		return err
	}
	for _, tr := range trials {
		s, err := ring.Traffic(c.Context, tr.routing, tr.Lookups)
		if err != nil {
			return err
		}
		t.add(struct {
			trial
			sim.TrafficStats
		}{tr, s}, "%s\t%.1f\t%.1f\t%.1f\t%d\t%.2f\t%.3f",
			tr.label(), s.BusiestLink, s.P99Link, s.BusiestNode, s.CutLinks, s.CutHops, s.CutPerLink)
	}
	return nil
}

// rangeCost holds means over the ranges whose first lookup succeeded.
type rangeCost struct {
	Width      float64 `json:"width"`
	LookupHops float64 `json:"lookup_hops"`
	Visited    float64 `json:"visited"`
	Hops       float64 `json:"hops"`
}

func rangeCommand() *cli.Command {
	flags := ringFlags(1000, routingFlag("hybrid"), baseFlag(), lookupsFlag(1000),
		&cli.StringFlag{Name: "width", Value: "0.1%,1%,10%", Usage: "share of the ring that a range spans; several with commas"})
	header := "ROUTING\tWIDTH\tLOOKUP HOPS\tNODES VISITED\tALL HOPS"
	return trialExperiment("range", "count the hops of range queries that walk the ring", header, flags, runRange)
}

func runRange(c *cli.Context, t *table, trials []trial) error {
	widths, err := readShares(c, "width")
	if err != nil {
		return err
	}
	ring, err := buildRing(c, trials)
	if err != nil {
		return err
	}
	for _, tr := range trials {
		for _, width := range widths {
			cost, err := walkRanges(c.Context, ring, tr, width)
			if err != nil {
				return err
			}
			t.add(struct {
				trial
				rangeCost
			}{tr, cost}, "%s\t%.4g%%\t%.2f\t%.2f\t%.2f", tr.label(), 100*width, cost.LookupHops, cost.Visited, cost.Hops)
		}
	}
	return nil
}

// walkRanges looks up the start of each range, and follows successors to the owner of its end.
func walkRanges(ctx context.Context, ring *sim.Ring, tr trial, width float64) (rangeCost, error) {
	rng, peers, size := rand.New(rand.NewPCG(tr.Seed, 2)), ring.Peers(), ring.Space().Size()
	span := min(uint64(width*float64(size)), size-1)
	var ranges, lookupHops, steps float64
	for range tr.Lookups {
		start := overlay.Position(rng.Uint64N(size - span))
		path, reached := ring.Trace(peers[rng.IntN(len(peers))].ID, start, tr.routing)
		if !reached {
			continue
		}
		ranges, lookupHops = ranges+1, lookupHops+float64(len(path)-1)
		// The first node also owns the positions after the last node, so stop when the walk wraps round.
		for at, from := path[len(path)-1], start; len(peers) > 1 && at.Position >= from && at.Position < start+overlay.Position(span); steps++ {
			if err := ctx.Err(); err != nil {
				return rangeCost{}, err
			}
			at, from = ring.View(at.ID).Successors[0], at.Position
		}
	}
	ranges = max(ranges, 1)
	return rangeCost{width, lookupHops / ranges, steps/ranges + 1, (lookupHops + steps) / ranges}, ctx.Err()
}
