package simcmd

import (
	"fmt"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/overlay/sim"
)

var (
	allRoutings = []sim.Routing{sim.Hybrid, sim.Greedy, sim.Heuristic, sim.Chord}
	rivals      = []sim.Routing{sim.Hybrid, sim.Chord, sim.WideChord, sim.Koorde, sim.Baton, sim.Pancake, sim.Star}
)

// A trial is a measurement under one rule, and the part of its JSON row that says so.
type trial struct {
	setting
	Routing string `json:"routing"`
	Base    int    `json:"base,omitzero"` // known once buildRing has run
	Lookups int    `json:"lookups,omitzero"`

	routing sim.Routing
}

func (tr trial) label() string {
	if tr.Base == 0 {
		return tr.Routing
	}
	return fmt.Sprintf("%s/%d", tr.Routing, tr.Base)
}

// readTrials returns a trial for each rule in --routing. All have the same setting.
func readTrials(c *cli.Context, s setting) (trials []trial, _ error) {
	var routings []sim.Routing
	for name := range strings.SplitSeq(c.String("routing"), ",") {
		switch name = strings.TrimSpace(name); name {
		case "all":
			routings = append(routings, allRoutings...)
		case "rivals":
			full := s.Symbols <= overlay.MaxSymbols && s.Nodes == factorial(s.Symbols)
			unfit := func(r sim.Routing) bool { return r.NeedsFullRing() && !full }
			routings = append(routings, slices.DeleteFunc(slices.Clone(rivals), unfit)...)
		default:
			routing, err := sim.ParseRouting(name)
			if err != nil {
				return nil, usagef("%v", err)
			}
			routings = append(routings, routing)
		}
	}
	if slices.ContainsFunc(routings, sim.Routing.NeedsFullRing) {
		s = s.filled(c)
	}
	for _, routing := range routings {
		trials = append(trials, trial{setting: s, Routing: routing.String(), Lookups: c.Int("lookups"), routing: routing})
	}
	return trials, nil
}

// trialExperiment makes an experiment that has a trial for each rule in --routing.
func trialExperiment(name, usage, header string, flags []cli.Flag, run func(*cli.Context, *table, []trial) error) *cli.Command {
	return experiment(name, usage, header, flags, func(c *cli.Context, t *table) error {
		s, err := readSetting(c, c.Int("nodes"))
		if err != nil {
			return err
		}
		trials, err := readTrials(c, s)
		if err != nil {
			return err
		}
		return run(c, t, trials)
	})
}

// buildRing builds the trials' ring, checks that it can run each, and sets their Base.
func buildRing(c *cli.Context, trials []trial) (*sim.Ring, error) {
	ring, err := trials[0].ring(c)
	if err != nil {
		return nil, err
	}
	for i, tr := range trials {
		if err := ring.Check(tr.routing); err != nil {
			return nil, err
		}
		trials[i].Base = ring.Base(tr.routing)
	}
	return ring, nil
}
