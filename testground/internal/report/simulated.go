package report

import (
	"context"
	"errors"

	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/overlay/sim"
	"github.com/trans-net/transnet/testground/internal/metric"
)

// simulated returns the simulator's mean hops for a series of lookups in the settled ring. It returns nil for other
// series, for a run with a latency matrix (the outputs lack the matrix), and for a ring too crowded to simulate.
func (r *Report) simulated(series metric.Series) []float64 {
	rule, err := overlay.ParseRule(series.Op)
	if err != nil || series.Phase != metric.Settled || len(r.series[series][metric.Direct]) > 0 {
		return nil
	}
	means, err := r.simulate(context.Background(), rule, nil)
	if err != nil {
		return nil
	}
	return []float64{means.hops}
}

// simulate returns the means over several simulated rings of the run's size. With a latency matrix it uses fewer rings,
// because each must be grown join by join.
func (r *Report) simulate(ctx context.Context, rule overlay.Rule, matrix *sim.Matrix) (means lookups, _ error) {
	if len(r.network[metric.Symbols]) == 0 {
		return means, errors.New("the outputs lack the number of symbols")
	}
	cfg := sim.Config{Nodes: len(r.network[metric.Links]), Symbols: int(r.network[metric.Symbols][0]), Matrix: matrix}
	rings, count := 10, 2000
	build := sim.Settled
	if matrix != nil {
		rings, count = min(1+1000/max(cfg.Nodes, 1), rings), 10_000
		build = func(cfg sim.Config) (*sim.Ring, error) { return sim.Grow(ctx, cfg) }
	}
	for ; cfg.Seed < uint64(rings); cfg.Seed++ {
		ring, err := build(cfg)
		if err != nil {
			return means, err
		}
		stats, err := ring.Hops(ctx, sim.Routing(rule), count)
		if err != nil {
			return means, err
		}
		if means.hops += stats.Mean / float64(rings); matrix != nil {
			means.time, means.direct = means.time+stats.Milliseconds/float64(rings), means.direct+stats.Direct/float64(rings)
		}
	}
	return means, nil
}
