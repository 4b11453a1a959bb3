package simcmd

import (
	"fmt"
	"slices"
	"strings"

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

func readSetting(c *cli.Context, nodes int) (setting, error) {
	if nodes < 1 {
		return setting{}, usagef("--nodes must be above 0, not %d", nodes)
	}
	// Refuse an explicit 0, which the simulator would take for the default.
	if err := positive(c, "symbols", "neighbours"); err != nil {
		return setting{}, err
	}
	return setting{Nodes: nodes, Symbols: c.Int("symbols"), Neighbours: c.Int("neighbours"), Seed: c.Uint64("seed"), base: c.Int("base")}, nil
}

// readMatrix returns the matrix of round trips that --rtt names, or nil.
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

var (
	allRoutings = []sim.Routing{sim.Hybrid, sim.Greedy, sim.Heuristic, sim.Chord}
	rivals      = []sim.Routing{sim.Hybrid, sim.Chord, sim.WideChord, sim.Koorde, sim.Baton, sim.Pancake, sim.Star}
)

// readRoutings returns the routings that --routing names, and the setting to run them in.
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
			full := s.Symbols <= overlay.MaxSymbols && s.Nodes == factorial(s.Symbols)
			unfit := func(r sim.Routing) bool { return r.NeedsFullRing() && !full }
			routings = append(routings, slices.DeleteFunc(slices.Clone(rivals), unfit)...)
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
