package simcmd

import (
	"math"

	"github.com/urfave/cli/v2"

	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/overlay/sim"
)

// maxPathSymbols keeps the search to seconds: it makes one maximum flow for each of n! nodes.
const maxPathSymbols = 6

type pathCounts struct {
	Symbols int `json:"symbols"`
	Nodes   int `json:"nodes"`
	Claimed int `json:"claimed"`
	Min     int `json:"min"`
	Max     int `json:"max"`
}

func pathsCommand() *cli.Command {
	flags := []cli.Flag{&cli.IntFlag{Name: "symbols", Value: 5, Usage: "symbols in a permutation, from 3 to 6"}}
	usage := "count the paths with no node in common between two nodes of the full transposition graph"
	return experiment("paths", usage, "SYMBOLS\tNODES\tn(n-1)/2\tFEWEST\tMOST", flags, func(c *cli.Context, t *table) error {
		n := c.Int("symbols")
		space, err := overlay.NewSpace("sim", n)
		if err != nil || n > maxPathSymbols {
			return usagef("--symbols must be from %d to %d here, not %d", overlay.MinSymbols, maxPathSymbols, n)
		}
		ring, err := sim.Settled(sim.Config{Nodes: int(space.Size()), Symbols: n})
		if err != nil {
			return err
		}
		links := make([][]int, space.Size())
		for i, p := range ring.Peers() {
			for _, l := range ring.View(p.ID).Links {
				links[i] = append(links[i], int(l.Position))
			}
		}
		// The graph looks the same from every node, so one source stands for all.
		counts, graph := pathCounts{n, len(links), n * (n - 1) / 2, math.MaxInt, 0}, newFlowGraph(links)
		for target := 1; target < len(links); target++ {
			paths := graph.disjointPaths(0, target)
			counts.Min, counts.Max = min(counts.Min, paths), max(counts.Max, paths)
		}
		t.add(counts, "%d\t%d\t%d\t%d\t%d", n, counts.Nodes, counts.Claimed, counts.Min, counts.Max)
		return nil
	})
}

// flowGraph splits node v into an entrance 2v and an exit 2v+1, joined by one
// arc, so that a flow of unit capacities passes through each node at most once.
// Arc a^1 is the reverse of arc a, and only the even ones start out open.
type flowGraph struct {
	arcsFrom [][]int
	head     []int
}

func newFlowGraph(links [][]int) *flowGraph {
	g := &flowGraph{arcsFrom: make([][]int, 2*len(links))}
	for v, neighbours := range links {
		g.addArc(2*v, 2*v+1)
		for _, w := range neighbours {
			g.addArc(2*v+1, 2*w)
		}
	}
	return g
}

func (g *flowGraph) addArc(from, to int) {
	g.arcsFrom[from] = append(g.arcsFrom[from], len(g.head))
	g.arcsFrom[to] = append(g.arcsFrom[to], len(g.head)+1)
	g.head = append(g.head, to, from)
}

func (g *flowGraph) disjointPaths(from, to int) int {
	open := make([]bool, len(g.head))
	for arc := range open {
		open[arc] = arc%2 == 0
	}
	paths := 0
	for g.augment(2*from+1, 2*to, open, make([]bool, len(g.arcsFrom))) {
		paths++
	}
	return paths
}

// augment finds a way to sink over open arcs, and reverses them.
func (g *flowGraph) augment(at, sink int, open, seen []bool) bool {
	if at == sink {
		return true
	}
	seen[at] = true
	for _, arc := range g.arcsFrom[at] {
		if open[arc] && !seen[g.head[arc]] && g.augment(g.head[arc], sink, open, seen) {
			open[arc], open[arc^1] = false, true
			return true
		}
	}
	return false
}
