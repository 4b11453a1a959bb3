package simcmd

import (
	"github.com/urfave/cli/v2"
	"gonum.org/v1/gonum/stat/combin"

	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/overlay/sim"
)

// fullRingSymbols is the default number of symbols for routings that need a node at every permutation.
const fullRingSymbols = 7

// setting is the part of each JSON row that says what was simulated.
type setting struct {
	Nodes      int    `json:"nodes"`
	Symbols    int    `json:"symbols"`
	Neighbours int    `json:"neighbours"`
	Seed       uint64 `json:"seed"`
	RTT        string `json:"rtt,omitzero"`
	ExactLinks bool   `json:"exact_links,omitzero"`

	base   int
	matrix *sim.Matrix
}

func readSetting(c *cli.Context, nodes int) (s setting, err error) {
	if nodes < 1 {
		return s, usagef("--nodes must be above 0, not %d", nodes)
	}
	// Refuse an explicit 0, which the simulator would take for the default.
	for _, flag := range []string{"symbols", "neighbours", "lookups"} {
		if c.IsSet(flag) && c.Int(flag) < 1 {
			return s, usagef("--%s must be above 0, not %d", flag, c.Int(flag))
		}
	}
	s = setting{
		Nodes: nodes, Symbols: c.Int("symbols"), Neighbours: c.Int("neighbours"), Seed: c.Uint64("seed"),
		RTT: c.String("rtt"), ExactLinks: c.Bool("exact-links"), base: c.Int("base"),
	}
	if c.IsSet("rtt") {
		if s.matrix, err = sim.OpenMatrix(s.RTT); err != nil {
			return s, usagef("--rtt: %v", err)
		}
	}
	return s, nil
}

func (s setting) config() sim.Config {
	return sim.Config{
		Nodes: s.Nodes, Symbols: s.Symbols, Neighbours: s.Neighbours, Seed: s.Seed, Base: s.base,
		Matrix: s.matrix, ExactLinks: s.ExactLinks,
	}
}

func factorial(n int) int { return combin.NumPermutations(n, n) }

// filled chooses whichever of --symbols and --nodes was not given, so that the ring has a node for each permutation.
func (s setting) filled(c *cli.Context) setting {
	if !c.IsSet("symbols") {
		s.Symbols = fullRingSymbols
		for n := overlay.MinSymbols; c.IsSet("nodes") && n <= overlay.MaxSymbols; n++ {
			if factorial(n) == s.Nodes {
				s.Symbols = n
			}
		}
	}
	if !c.IsSet("nodes") {
		s.Nodes = factorial(min(s.Symbols, overlay.MaxSymbols))
	}
	return s
}

// grown reports whether the ring must be built from real joins. Only running nodes measure their links' latency.
func (s setting) grown(c *cli.Context) bool {
	return c.Bool("grown") || s.matrix != nil && !s.ExactLinks
}

func (s setting) ring(c *cli.Context) (*sim.Ring, error) {
	if s.grown(c) {
		return sim.Grow(c.Context, s.config())
	}
	return sim.Settled(s.config())
}
