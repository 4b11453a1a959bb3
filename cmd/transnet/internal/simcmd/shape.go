package simcmd

import (
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/overlay/sim"
)

func tablesCommand() *cli.Command {
	usage := "count the distinct peers in routing tables, ring neighbours included"
	flags := ringFlags(1000, routingFlag("hybrid,chord"), baseFlag())
	return trialExperiment("tables", usage, "ROUTING\tNODES\tMEAN\tMIN\tMAX", flags, runTables)
}

func runTables(c *cli.Context, t *table, trials []trial) error {
	ring, err := buildRing(c, trials)
	if err != nil {
		return err
	}
	for _, tr := range trials {
		stats := ring.Tables(tr.routing)
		t.add(struct {
			trial
			sim.TableStats
		}{tr, stats}, "%s\t%d\t%.1f\t%d\t%d", tr.label(), tr.Nodes, stats.Mean, stats.Min, stats.Max)
	}
	return nil
}

// schemes holds the key schemes by name. Under B the keys per permutation do not affect a node's share.
var schemes = map[string]func(overlay.Space) overlay.Scheme{
	"a": overlay.SchemeA,
	"b": func(space overlay.Space) overlay.Scheme { return overlay.SchemeB(space, 1) },
}

func loadCommand() *cli.Command {
	flags := ringFlags(1000, &cli.StringFlag{Name: "scheme", Value: "a,b", Usage: "key scheme: a, b, or both with a comma"})
	usage := "measure how evenly keys fall on nodes, where 1 is a fair share"
	return experiment("load", usage, "SCHEME\tNODES\tMEAN DEVIATION\tFULLEST", flags, func(c *cli.Context, t *table) error {
		names := strings.Split(strings.ToLower(c.String("scheme")), ",")
		for _, name := range names {
			if schemes[name] == nil {
				return usagef("unknown scheme %q: use a or b", name)
			}
		}
		s, err := readSetting(c, c.Int("nodes"))
		if err != nil {
			return err
		}
		ring, err := sim.Settled(s.config())
		if err != nil {
			return err
		}
		for _, name := range names {
			stats := ring.Load(schemes[name](ring.Space()))
			t.add(struct {
				setting
				Scheme string `json:"scheme"`
				sim.LoadStats
			}{s, name, stats}, "%s\t%d\t%.3f\t%.1f", name, s.Nodes, stats.Deviation, stats.Fullest)
		}
		return nil
	})
}
