package plan

import (
	"context"
	"errors"
	"fmt"

	"github.com/trans-net/transnet/node"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/testground/internal/metric"
)

// hops looks up random keys under each routing rule.
type hops struct {
	lookups int
}

func (h hops) run(ctx context.Context, nw *network) error {
	return nw.each(ctx, func(ctx context.Context, w worker) error {
		return nw.lookUp(ctx, w, metric.Settled, h.lookups, nw.ring)
	})
}

// lookUp has a node route to some random keys under every rule. While members are departing, earlier is the ring as it
// was before, and the owner in either ring counts as right.
func (nw *network) lookUp(ctx context.Context, w worker, phase string, count int, earlier ring) error {
	rules := []node.Rule{node.Greedy, node.Heuristic, node.Hybrid}
	if nw.matrix != nil {
		rules = []node.Rule{node.Hybrid} // the other rules assume the paper's exact links
	}
	for range count {
		target := node.Position(w.rand.Uint64N(nw.ring.space.Size()))
		for _, rule := range rules {
			series := metric.Series{Phase: phase, Op: rule.String()}
			lookup := func(ctx context.Context) (cost, error) {
				route, err := w.LookupPosition(ctx, target, rule)
				if err != nil {
					return nil, err
				}
				c := cost{metric.Hops: float64(route.Hops)}
				if nw.matrix != nil {
					c[metric.Direct] = nw.matrix.RoundTrip(overlay.ID(w.ID()), overlay.ID(route.Owner.ID)).Seconds() * 1000
				}
				return c, checkRoute(route, earlier, nw.ring)
			}
			if rule != node.Heuristic { // the heuristic rule may give up, so it is not retried
				if err := nw.insist(ctx, series, lookup); err != nil {
					return err
				}
			} else if err := nw.attempt(ctx, series, lookup); errors.Is(err, errWrong) {
				return fmt.Errorf("%s in the %s ring: %w", rule, phase, err)
			}
		}
	}
	return nil
}

func checkRoute(route node.Route, earlier, now ring) error {
	owner := now.owner(route.Target)
	switch {
	case route.Owner.ID == owner || route.Owner.ID == earlier.owner(route.Target):
		return nil
	case route.Detoured:
		return fmt.Errorf("%s, the owner of position %d, did not answer", owner, route.Target)
	}
	return fmt.Errorf("%w: position %d belongs to %s, not %s", errWrong, route.Target, owner, route.Owner.ID)
}
