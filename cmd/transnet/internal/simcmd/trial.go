package simcmd

import (
	"context"

	"github.com/urfave/cli/v2"

	"github.com/trans-net/transnet/overlay/sim"
)

// trial is a series of lookups under one rule.
type trial struct {
	setting
	ruleUsed
	Lookups int `json:"lookups"`

	routing sim.Routing
}

// readTrials returns a trial for each rule in --routing.
func readTrials(c *cli.Context, nodes int) ([]trial, error) {
	routings, s, err := readRoutings(c, nodes)
	if err != nil {
		return nil, err
	}
	if err := positive(c, "lookups"); err != nil {
		return nil, err
	}
	trials := make([]trial, len(routings))
	for i, routing := range routings {
		trials[i] = trial{s, ruleUsed{Routing: routing.String()}, c.Int("lookups"), routing}
	}
	return trials, nil
}

// trialExperiment makes an experiment that has a trial for each rule in --routing.
func trialExperiment(name, usage, header string, flags []cli.Flag, run trialRun) *cli.Command {
	return experiment(name, usage, header, flags, func(c *cli.Context, t *table) error {
		trials, err := readTrials(c, c.Int("nodes"))
		if err != nil {
			return err
		}
		return run(c, t, trials)
	})
}

type trialRun func(*cli.Context, *table, []trial) error

// measureEach hands the result of each trial to addRow.
func measureEach[S any](
	ctx context.Context, ring *sim.Ring, trials []trial,
	measure func(ctx context.Context, routing sim.Routing, lookups int) (S, error), addRow func(trial, S),
) error {
	for _, tr := range trials {
		stats, err := measure(ctx, tr.routing, tr.Lookups)
		if err != nil {
			return err
		}
		tr.ruleUsed = ruleOn(ring, tr.routing)
		addRow(tr, stats)
	}
	return nil
}
