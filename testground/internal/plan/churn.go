package plan

import (
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/libp2p/go-libp2p/core/peer"
	"golang.org/x/sync/errgroup"

	"github.com/trans-net/transnet/node"
	"github.com/trans-net/transnet/testground/internal/metric"
)

// victimSpacing keeps the nodes that go in one round apart, so that no record loses all its
// holders. Any loss is then the store's fault.
const victimSpacing = 2

// churn looks up, reads and writes while nodes die and leave.
type churn struct {
	lookups    int
	records    int // records that each node writes, at the start and in each round
	rounds     int
	departures float64 // the fraction of nodes that go in a round

	data    dataset
	nextKey func() []byte
	gone    int
}

func (c *churn) run(ctx context.Context, nw *network) error {
	c.data.name = "churn"
	c.data.schema, c.nextKey = nw.integerKeys(nw.random("data"))
	c.data.records = c.newRecords(nw)
	if err := nw.load(ctx, c.data); err != nil {
		return err
	}
	if err := c.verify(ctx, nw, metric.Settled); err != nil {
		return err
	}
	for round := 1; round <= c.rounds; round++ {
		if err := c.round(ctx, nw); err != nil {
			return fmt.Errorf("round %d: %w", round, err)
		}
		nw.announce("round %d ended with %d nodes and %d records", round, nw.ring.size(), len(c.data.records))
	}
	return c.verify(ctx, nw, metric.Repaired)
}

func (c *churn) newRecords(nw *network) []node.Record {
	records := make([]node.Record, c.records*nw.ring.size())
	for i := range records {
		records[i] = newRecord(c.nextKey())
	}
	return records
}

// round removes some nodes while the rest work, and waits for the repair.
func (c *churn) round(ctx context.Context, nw *network) error {
	earlier := nw.ring
	victims := pickVictims(nw.random("victims"), earlier, c.departures)
	if nw.ring = earlier.without(victims); nw.ring.size() < node.Copies {
		return fmt.Errorf("only %d nodes would be left: start more, or ask for fewer rounds or departures", nw.ring.size())
	}

	group, during := errgroup.WithContext(ctx)
	nw.nodes = slices.DeleteFunc(nw.nodes, func(n *node.Node) bool {
		turn := slices.Index(victims, n.ID())
		if turn >= 0 {
			dies := (c.gone+turn)%2 == 0
			group.Go(func() error { return depart(during, n, dies) })
		}
		return turn >= 0
	})
	c.gone += len(victims)

	fresh := c.newRecords(nw)
	group.Go(func() error {
		return nw.each(during, func(ctx context.Context, w worker) error {
			if err := nw.lookUp(ctx, w, metric.Churning, c.lookups, earlier); err != nil {
				return err
			}
			for _, record := range nw.share(w, fresh) {
				old := c.data.records[w.rand.IntN(len(c.data.records))]
				if err := nw.insist(ctx, metric.Series{Phase: metric.Churning, Op: "get"}, c.get(w, old)); err != nil {
					return err
				}
				if err := nw.insist(ctx, metric.Series{Phase: metric.Churning, Op: "put"}, c.put(w, record)); err != nil {
					return err
				}
			}
			return nil
		})
	})
	if err := group.Wait(); err != nil {
		return err
	}
	c.data.records = append(c.data.records, fresh...)

	// An empty backlog means nothing until every node knows of the departures.
	if err := nw.await(ctx, "settled", nw.ring.checkNeighbours); err != nil {
		return err
	}
	return nw.await(ctx, "repaired", checkRepaired)
}

// pickVictims chooses a fraction of the members, at least victimSpacing apart, in random order.
func pickVictims(r *rand.Rand, members ring, fraction float64) []peer.ID {
	slots := r.Perm(members.size() / victimSpacing)
	count := int(math.Ceil(fraction * float64(members.size())))
	offset := r.IntN(members.size())
	var victims []peer.ID
	for _, slot := range slots[:min(count, len(slots))] {
		victims = append(victims, members.at(offset+slot*victimSpacing))
	}
	return victims
}

// depart stops a node. If it dies, it hands nothing over and tells nobody. Otherwise it leaves cleanly.
func depart(ctx context.Context, n *node.Node, dies bool) error {
	if dies {
		return n.Close()
	}
	defer n.Close()
	if err := retry(ctx, func() error { return n.Leave(ctx) }); err != nil {
		return fmt.Errorf("node %s could not leave: %w", n.ID(), err)
	}
	return nil
}

func checkRepaired(n *node.Node) error {
	if s := n.Status().Storage; s.Backlog > 0 || s.Incomplete > 0 {
		return fmt.Errorf("%d of its intervals await repair, and %d are incomplete", s.Backlog, s.Incomplete)
	}
	return nil
}

// verify measures lookups in a quiet ring, reads every record, and scans for any that should not be there.
func (c *churn) verify(ctx context.Context, nw *network, phase string) error {
	return nw.step(ctx, "audited", func(ctx context.Context, w worker) error {
		if err := nw.lookUp(ctx, w, phase, c.lookups, nw.ring); err != nil {
			return err
		}
		for _, record := range nw.share(w, c.data.records) {
			if err := nw.insist(ctx, metric.Series{Phase: phase, Op: "get"}, c.get(w, record)); err != nil {
				return err
			}
		}
		if w.index != 0 {
			return nil
		}
		want := slices.SortedFunc(slices.Values(c.data.records), byKey)
		everything := rangeQuery(w.Node, c.data.name, node.Span{}, want)
		return nw.insist(ctx, metric.Series{Phase: phase, Op: "scan"}, everything)
	})
}

func (c *churn) get(w worker, want node.Record) operation {
	return func(ctx context.Context) (cost, error) {
		var stats node.Stats
		got, err := w.Get(ctx, c.data.name, want.Key, node.WithStats(&stats))
		switch {
		case errors.Is(err, node.ErrNotFound), errors.Is(err, node.ErrUnknownCollection):
			return nil, fmt.Errorf("%w: key %s was acknowledged, but: %w", errWrong, want.Key, err)
		case err != nil:
			return nil, err
		}
		return cost{metric.Hops: float64(stats.Hops)}, compare([]node.Record{got}, []node.Record{want})
	}
}

func (c *churn) put(w worker, record node.Record) operation {
	return func(ctx context.Context) (cost, error) {
		_, err := w.Put(ctx, c.data.name, record.Key, record.Value)
		return nil, err
	}
}
