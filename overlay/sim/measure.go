package sim

import (
	"cmp"
	"context"
	"maps"
	"math"
	"math/big"
	"slices"

	"github.com/trans-net/transnet/overlay"
)

const (
	lookupsPerAsker = 100  // as in the paper
	tableSample     = 2000 // the most nodes whose tables are counted
)

// HopStats sums up a series of lookups. The hop figures are of those that succeeded.
type HopStats struct {
	Mean      float64 `json:"mean"`
	P99       int     `json:"p99"`
	Max       int     `json:"max"`
	Success   float64 `json:"success"`   // from 0 to 1
	Links     float64 `json:"links"`     // mean distinct peers in a table, ring neighbours included
	Histogram []int   `json:"histogram"` // lookups by number of hops

	*LatencyStats // nil without a matrix
}

// Hops looks up random positions from random live nodes. It fails only if ctx ends, or Check does.
func (r *Ring) Hops(ctx context.Context, routing Routing, lookups int) (HopStats, error) {
	var stats HopStats
	// A short series still needs many askers, or it would measure only their tables.
	perAsker := min(lookups/lookupsPerAsker+1, lookupsPerAsker)
	if r.matrix != nil {
		perAsker = 1 // so that the mean is over many hosts
	}
	watch := stopwatch{ring: r}
	err := r.sample(ctx, routing, lookups, perAsker, func(path []overlay.Peer, reached bool) {
		if reached {
			stats.count(len(path) - 1)
		}
		if reached && r.matrix != nil {
			watch.add(path)
		}
	})
	if r.matrix != nil {
		stats.LatencyStats = watch.stats()
	}
	stats.summarise(lookups)
	stats.Links = r.Tables(routing).Mean
	return stats, err
}

func (s *HopStats) count(hops int) {
	for len(s.Histogram) <= hops {
		s.Histogram = append(s.Histogram, 0)
	}
	s.Histogram[hops]++
}

func (s *HopStats) summarise(lookups int) {
	var succeeded, total, seen int
	for hops, count := range s.Histogram {
		succeeded, total = succeeded+count, total+hops*count
	}
	if succeeded == 0 {
		return
	}
	s.Mean, s.Success, s.Max = float64(total)/float64(succeeded), float64(succeeded)/float64(lookups), len(s.Histogram)-1
	for seen = s.Histogram[0]; 100*seen < 99*succeeded; seen += s.Histogram[s.P99] {
		s.P99++
	}
}

// sample traces random lookups, changing the asker after each perAsker of them.
func (r *Ring) sample(
	ctx context.Context, routing Routing, lookups, perAsker int, visit func([]overlay.Peer, bool),
) error {
	if err := r.Check(routing); err != nil {
		return err
	}
	var asker overlay.Peer
	for i := range lookups {
		if i%perAsker == 0 {
			if err := ctx.Err(); err != nil {
				return err
			}
			for asker = r.at(r.rng.IntN(len(r.peers))); r.dead[asker.ID]; {
				asker = r.at(r.rng.IntN(len(r.peers)))
			}
		}
		visit(r.Trace(asker.ID, r.randomPosition(), routing))
	}
	return nil
}

// TableStats sums up the number of distinct peers in the nodes' tables, ring neighbours included.
type TableStats struct {
	Mean float64 `json:"mean"`
	Min  int     `json:"min"`
	Max  int     `json:"max"`
}

// Tables counts the tables of all nodes, or of 2,000 spread evenly round a larger ring.
// The overlay's three rules share one table.
func (r *Ring) Tables(routing Routing) TableStats {
	if r.Check(routing) != nil {
		return TableStats{}
	}
	return r.tables(tableSample, func(i int) int { return len(r.table(i, routing)) })
}

func (r *Ring) tables(sample int, sizeAt func(i int) int) TableStats {
	stats, count := TableStats{Min: math.MaxInt}, min(len(r.peers), sample)
	for i := range count {
		size := sizeAt(int(int64(i) * int64(len(r.peers)) / int64(count)))
		stats.Mean += float64(size)
		stats.Min, stats.Max = min(stats.Min, size), max(stats.Max, size)
	}
	stats.Mean /= float64(count)
	return stats
}

// table returns the distinct nodes that node i can forward to.
func (r *Ring) table(i int, routing Routing) []int {
	if routing.isRival() {
		return r.rival(routing).table(i)
	}
	return r.ownTable(i)
}

func (r *Ring) ownTable(i int) (table []int) {
	v := r.View(r.peers[i].ID)
	for _, p := range slices.Concat(v.Successors, v.Predecessors) {
		table = append(table, r.ceiling(p.Position))
	}
	for _, l := range v.Links {
		table = append(table, r.ceiling(l.Position))
	}
	return distinctWithout(table, i)
}

// LoadStats says how evenly a scheme's keys fall on the nodes. A node's share
// is its number of keys over the mean, so 1 is a fair share.
type LoadStats struct {
	Deviation float64 `json:"deviation"` // mean of |1 - share|, which the paper calls A
	Fullest   float64 `json:"fullest"`   // the largest share
}

// Load spreads the scheme's whole key space over the nodes, dead or alive.
func (r *Ring) Load(scheme overlay.Scheme) LoadStats {
	var stats LoadStats
	limit, _ := scheme.Limit().Float64()
	fair := limit / float64(len(r.peers))
	// The first node's keys begin below zero: it also has those after the last node.
	start := new(big.Int).Sub(scheme.FirstKey(r.at(-1).Position+1), scheme.Limit())
	for _, p := range r.peers {
		end := scheme.FirstKey(p.Position + 1)
		keys, _ := start.Sub(end, start).Float64()
		stats.Deviation += math.Abs(1 - keys/fair)
		stats.Fullest = max(stats.Fullest, keys/fair)
		start = end
	}
	stats.Deviation /= float64(len(r.peers))
	return stats
}

// TrafficStats says how the hops of uniformly random lookups spread over the
// network. A link is counted once for each direction in which it is held.
type TrafficStats struct {
	BusiestLink float64 `json:"busiest_link"` // its hops over the mean of all links
	P99Link     float64 `json:"p99_link"`     // the same for the 99th percentile
	BusiestNode float64 `json:"busiest_node"` // the hops that it receives over the mean
	// The cut parts the first half of the nodes, in ring order, from the second.
	CutLinks   int     `json:"cut_links"`
	CutHops    float64 `json:"cut_hops"`     // crossings for each lookup
	CutPerLink float64 `json:"cut_per_link"` // mean crossings of a cut link if every node makes one lookup
}

// Traffic counts the hops on every link. It fails only if ctx ends, or Check does.
func (r *Ring) Traffic(ctx context.Context, routing Routing, lookups int) (TrafficStats, error) {
	middle := r.peers[len(r.peers)/2].Position
	crosses := func(a, b overlay.Peer) bool { return (a.Position < middle) != (b.Position < middle) }
	perLink, perNode := map[[2]overlay.Position]int{}, map[overlay.Position]int{}
	var stats TrafficStats
	for i, p := range r.peers {
		if err := cmp.Or(ctx.Err(), r.Check(routing)); err != nil {
			return stats, err
		}
		for _, link := range r.table(i, routing) {
			q := r.peers[link]
			perLink[[2]overlay.Position{p.Position, q.Position}] = 0
			if crosses(p, q) {
				stats.CutLinks++
			}
		}
	}
	var hops, crossings float64
	err := r.sample(ctx, routing, lookups, 1, func(path []overlay.Peer, _ bool) {
		for i := 1; i < len(path); i++ {
			hops++
			perLink[[2]overlay.Position{path[i-1].Position, path[i].Position}]++
			perNode[path[i].Position]++
			if crosses(path[i-1], path[i]) {
				crossings++
			}
		}
	})
	if err != nil || hops == 0 {
		return stats, err
	}
	loads := slices.Sorted(maps.Values(perLink))
	mean := hops / float64(len(loads))
	stats.BusiestLink, stats.P99Link = float64(loads[len(loads)-1])/mean, float64(loads[len(loads)*99/100])/mean
	stats.BusiestNode = float64(slices.Max(slices.Collect(maps.Values(perNode)))) * float64(len(r.peers)) / hops
	stats.CutHops = crossings / float64(lookups)
	stats.CutPerLink = stats.CutHops * float64(len(r.peers)) / float64(stats.CutLinks)
	return stats, nil
}
