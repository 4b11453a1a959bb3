package plan

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/trans-net/transnet/node"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/testground/internal/instance"
	"github.com/trans-net/transnet/testground/internal/metric"
	"github.com/trans-net/transnet/testground/internal/syncsvc"
)

// withNetwork hands test a settled network of real nodes, in an instance of its own.
func withNetwork(t *testing.T, nodes int, test func(context.Context, *network)) {
	service, err := syncsvc.Listen("127.0.0.1")
	if err != nil {
		t.Fatal(err)
	}
	defer service.Close()
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	defer cancel()
	env := instance.Env{Instances: 1, OutputsPath: t.TempDir(), SyncAddr: service.Addr()}
	err = instance.Invoke(ctx, env, io.Discard, func(ctx context.Context, in *instance.Instance) error {
		nw := &network{in: in, settings: settings{perInstance: nodes, links: memoryLinks, symbols: 20}}
		defer nw.close()
		if err := nw.start(ctx); err != nil {
			return err
		}
		test(ctx, nw)
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
}

// The network answers truly here, and the plan is given a false idea of what is right.
func TestWrongAnswersFailTheRun(t *testing.T) {
	withNetwork(t, 6, func(ctx context.Context, nw *network) {
		wrong := func(what string, err error) {
			if !errors.Is(err, errWrong) {
				t.Errorf("%s gave %v", what, err)
			}
		}

		c := &churn{records: 5}
		c.data.name = "churn"
		c.data.schema, c.nextKey = nw.integerKeys(nw.random("data"))
		stored := c.newRecords(nw)
		c.data.records = stored
		if err := errors.Join(nw.load(ctx, c.data), c.verify(ctx, nw, metric.Settled)); err != nil {
			t.Error(err)
		}
		for what, records := range map[string][]node.Record{
			"a lost record":     append(slices.Clone(stored), newRecord(c.nextKey())),
			"a record too many": stored[1:],
			"another value":     append(slices.Clone(stored[1:]), node.Record{Key: stored[0].Key}),
		} {
			c.data.records = records
			wrong(what, c.verify(ctx, nw, metric.Settled))
		}

		n := nw.nodes[0]
		nw.ring = newRing(n.Space(), []peer.ID{"a stranger", n.ID()})
		wrong("another owner", hops{lookups: 200}.run(ctx, nw))
		if nw.ring.checkNeighbours(n) == nil || nw.ring.checkLinks(n) == nil {
			t.Error("a table passed as that of another ring")
		}
	})
}

func TestVictimsSpareAHolderOfEveryRecord(t *testing.T) {
	space, err := overlay.NewSpace("test", 20)
	if err != nil {
		t.Fatal(err)
	}
	r := rand.New(rand.NewPCG(1, 1))
	var ids []peer.ID
	for size := 1; size <= 40; size++ {
		ids = append(ids, peer.ID(fmt.Sprint(size)))
		members := newRing(space, ids)
		victims := pickVictims(r, members, 0.5)
		if left := members.without(victims).size(); left != size-size/2 {
			t.Errorf("%d of %d members are left", left, size)
		}
		for i := range size {
			spared := 0
			for holder := range node.Copies {
				if !slices.Contains(victims, members.at(i+holder)) {
					spared++
				}
			}
			if spared == 0 {
				t.Errorf("of %d members, all holders from %d on go", size, i)
			}
		}
	}
}
