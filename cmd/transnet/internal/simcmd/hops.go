package simcmd

import (
	"os"

	"github.com/urfave/cli/v2"

	"github.com/trans-net/transnet/internal/chart"
	"github.com/trans-net/transnet/internal/cmdline"
	"github.com/trans-net/transnet/overlay/sim"
)

func hopsCommand() *cli.Command {
	flags := ringFlags(0, routingFlag("hybrid"), baseFlag(), lookupsFlag(10_000), rttFlag(), exactLinksFlag(),
		&cli.BoolFlag{Name: "grown", Usage: "build the ring from real join messages, which is slower"},
		&cli.StringFlag{Name: "out", Usage: "write hops.csv and hops.svg to `DIR`"})
	flags[0] = &cli.StringFlag{Name: "nodes", Value: "1000", Usage: "nodes in the ring; several sizes with commas"}
	return experiment("hops", "count the hops of random lookups, and time them", "ROUTING\tNODES\t"+hopsHeader, flags, runHops)
}

func runHops(c *cli.Context, t *table) error {
	bySize, err := readSweep(c)
	if err != nil {
		return err
	}
	dir := c.String("out")
	if err := os.MkdirAll(dir, 0o755); dir != "" && err != nil {
		return usagef("cannot use --out: %v", err)
	}
	hops := &chart.Chart{Title: "Hops of a lookup", X: nodesAxis, Y: chart.Axis{Label: "mean hops"}}
	stretch := &chart.Chart{Title: "Its time ÷ the direct round trip", X: nodesAxis, Y: chart.Axis{Label: "stretch"}}
	panels := []*chart.Chart{hops}
	if bySize[0][0].matrix != nil {
		t.header += "\tMS\tSTRETCH\tGET\tSTALE GET"
		panels = append(panels, stretch)
	}
	for _, trials := range bySize {
		ring, err := buildRing(c, trials)
		if err != nil {
			return err
		}
		for _, tr := range trials {
			stats, err := ring.Hops(c.Context, tr.routing, tr.Lookups)
			if err != nil {
				return err
			}
			format, cells := "%s\t%d\t"+hopsFormat, hopCells(stats, tr.label(), tr.Nodes)
			hops.Add(tr.Routing, float64(tr.Nodes), stats.Mean)
			if l := stats.LatencyStats; l != nil {
				format, cells = format+"\t%.0f\t%.2f\t%.2f\t%.2f", append(cells, l.Milliseconds, l.Stretch, l.Get, l.StaleGet)
				stretch.Add(tr.Routing, float64(tr.Nodes), l.Stretch)
			}
			t.add(struct {
				trial
				sim.HopStats
			}{tr, stats}, format, cells...)
		}
	}
	if dir != "" {
		_, err = chart.Save(dir, "hops", panels...)
	}
	return err
}

// readSweep returns the trials for each size, once it knows that every ring can be built.
func readSweep(c *cli.Context) (bySize [][]trial, _ error) {
	sizes, err := cmdline.Sizes("nodes", c.String("nodes"))
	if err != nil {
		return nil, usagef("%v", err)
	}
	s, err := readSetting(c, sizes[0])
	if err != nil {
		return nil, err
	}
	for _, nodes := range sizes {
		s.Nodes = nodes
		trials, err := readTrials(c, s)
		if err != nil {
			return nil, err
		}
		if err := trials[0].config().Check(); err != nil {
			return nil, err
		}
		bySize = append(bySize, trials)
	}
	if largest := bySize[len(bySize)-1][0]; largest.grown(c) && largest.Nodes > sim.MaxGrownNodes {
		return nil, usagef("a ring that is grown by joins, as with --grown or with --rtt but no --exact-links, has at most %d nodes, not %d",
			sim.MaxGrownNodes, largest.Nodes)
	}
	return bySize, nil
}
