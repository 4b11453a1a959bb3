package simcmd

import (
	"time"

	"github.com/urfave/cli/v2"

	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/overlay/sim"
)

func churnCommand() *cli.Command {
	flags := ringFlags(300, lookupsFlag(10_000),
		&cli.StringFlag{Name: "routing", Value: "hybrid", Usage: "hybrid, greedy or heuristic; several with commas"},
		&cli.DurationFlag{Name: "duration", Value: time.Minute, Usage: "virtual time to run for"},
		&cli.Float64Flag{Name: "rate", Value: 0.1, Usage: "share of the nodes replaced each minute"},
		&cli.Float64Flag{Name: "crashes", Value: 0.5, Usage: "share of departures that are crashes, not clean leaves"})
	header := "ROUTING\tJOINS\tLEAVES\tCRASHES\tMSGS/NODE/S\tREPAIR\t" + hopsHeader
	return trialExperiment("churn", "make lookups while nodes join, leave and crash", header, flags, runChurn)
}

func runChurn(c *cli.Context, t *table, trials []trial) error {
	for _, tr := range trials {
		if _, err := overlay.ParseRule(tr.Routing); err != nil {
			return usagef("sim churn runs the overlay's own upkeep, so it cannot run %v: "+
				"use hybrid, greedy or heuristic", tr.routing)
		}
	}
	for _, tr := range trials {
		s, err := sim.Churn(c.Context, sim.ChurnConfig{
			Config: tr.config(), Rule: overlay.Rule(tr.routing), Lookups: tr.Lookups,
			Duration: c.Duration("duration"), Rate: c.Float64("rate"), Crashes: c.Float64("crashes"),
		})
		if err != nil {
			return err
		}
		cells := hopCells(s.HopStats, tr.Routing, s.Joins, s.Leaves, s.Crashes, s.Messages, s.Repair)
		t.add(struct {
			trial
			sim.ChurnStats
		}{tr, s}, "%s\t%d\t%d\t%d\t%.1f\t%.1fs\t"+hopsFormat, cells...)
	}
	return nil
}

func costsCommand() *cli.Command {
	flags := ringFlags(300, rttFlag(), exactLinksFlag(), &cli.IntFlag{Name: "changes", Value: 10, Usage: "joins, and leaves, to average over"})
	header := "NODES\tIDLE MSGS/NODE/S\tJOIN MSGS\tJOIN LOOKUPS\tJOIN TIME\tLEAVE MSGS\tLEAVE TIME"
	const usage = "count the messages that a join and a leave cost the whole ring"
	return experiment("costs", usage, header, flags, func(c *cli.Context, t *table) error {
		s, err := readSetting(c, c.Int("nodes"))
		if err != nil {
			return err
		}
		costs, err := sim.Costs(c.Context, s.config(), c.Int("changes"))
		t.add(struct {
			setting
			sim.CostStats
		}{s, costs}, "%d\t%.1f\t%.0f\t%.1f\t%.1fs\t%.0f\t%.1fs",
			s.Nodes, costs.Idle, costs.Join, costs.JoinLookups, costs.JoinSeconds, costs.Leave, costs.LeaveSeconds)
		return err
	})
}
