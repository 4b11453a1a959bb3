package simcmd

import (
	"fmt"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/overlay/sim"
)

// fullRingSymbols gives the full ring that stands in for the default one, where a routing needs that.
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

func readSetting(c *cli.Context, nodes int) (setting, error) {
	if nodes < 1 {
		return setting{}, usagef("--nodes must be above 0, not %d", nodes)
	}
	// To the simulator 0 means the default, but here it was asked for.
	if err := positive(c, "symbols", "neighbours"); err != nil {
		return setting{}, err
	}
	return setting{Nodes: nodes, Symbols: c.Int("symbols"), Neighbours: c.Int("neighbours"), Seed: c.Uint64("seed"), base: c.Int("base")}, nil
}

// readMatrix returns that of --rtt, or nil.
func readMatrix(c *cli.Context) (matrix *sim.Matrix, err error) {
	if c.IsSet("rtt") {
		if matrix, err = sim.OpenMatrix(c.String("rtt")); err != nil {
			err = usagef("--rtt: %v", err)
		}
	}
	return matrix, err
}

func (s *setting) delay(c *cli.Context, matrix *sim.Matrix) {
	s.matrix, s.RTT, s.ExactLinks = matrix, c.String("rtt"), c.Bool("exact-links")
}

func (s setting) config() sim.Config {
	return sim.Config{
		Nodes: s.Nodes, Symbols: s.Symbols, Neighbours: s.Neighbours, Seed: s.Seed, Base: s.base,
		Matrix: s.matrix, ExactLinks: s.ExactLinks,
	}
}

func factorial(n int) int {
	if n <= 1 {
		return 1
	}
	return n * factorial(n-1)
}

func (s setting) full() bool {
	return s.Symbols <= overlay.MaxSymbols && s.Nodes == factorial(s.Symbols)
}

// filled returns a ring with a node for each permutation, as far as the flags that were given leave that open.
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

var (
	allRoutings = []sim.Routing{sim.Hybrid, sim.Greedy, sim.Heuristic, sim.Chord}
	rivals      = []sim.Routing{sim.Hybrid, sim.Chord, sim.WideChord, sim.Koorde, sim.Baton, sim.Pancake, sim.Star}
)

// readRoutings returns those of --routing, with the ring to run them on.
func readRoutings(c *cli.Context, nodes int) ([]sim.Routing, setting, error) {
	s, err := readSetting(c, nodes)
	if err != nil {
		return nil, s, err
	}
	var routings []sim.Routing
	for name := range strings.SplitSeq(c.String("routing"), ",") {
		switch name = strings.TrimSpace(name); name {
		case "all":
			routings = append(routings, allRoutings...)
		case "rivals":
			routings = append(routings, rivalsOn(s)...)
		default:
			routing, err := sim.ParseRouting(name)
			if err != nil {
				return nil, s, usagef("%v", err)
			}
			routings = append(routings, routing)
		}
	}
	if slices.ContainsFunc(routings, sim.Routing.NeedsFullRing) {
		s = s.filled(c)
	}
	return routings, s, nil
}

func rivalsOn(s setting) []sim.Routing {
	return slices.DeleteFunc(slices.Clone(rivals), func(r sim.Routing) bool { return r.NeedsFullRing() && !s.full() })
}

// A ruleUsed is the part of each JSON row that says how lookups were routed.
type ruleUsed struct {
	Routing string `json:"routing"`
	Base    int    `json:"base,omitzero"`
}

func ruleOn(ring *sim.Ring, routing sim.Routing) ruleUsed {
	return ruleUsed{routing.String(), ring.Base(routing)}
}

func (r ruleUsed) label() string {
	if r.Base == 0 {
		return r.Routing
	}
	return fmt.Sprintf("%s/%d", r.Routing, r.Base)
}
