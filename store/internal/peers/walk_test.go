package peers_test

import (
	"context"
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/internal/wait"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/layout"
	"github.com/trans-net/transnet/store/internal/peers"
	"github.com/trans-net/transnet/store/internal/storetest"
	"github.com/trans-net/transnet/store/internal/task"
)

// A farRing is a large ring of which a node sees only its neighbours. A lookup takes a second.
type farRing struct {
	peers.Overlay
	space   overlay.Space
	members []overlay.Peer
	silent  overlay.Peer // the lookups that it would answer time out
}

func newFarRing(size int) (*farRing, *peers.Ring) {
	f := &farRing{space: storetest.Space()}
	for i := range size {
		f.members = append(f.members, f.space.Place(overlay.ID(fmt.Sprint("node", i))))
	}
	slices.SortFunc(f.members, overlay.Peer.Compare)
	return f, peers.NewRing(f, f.space, 0)
}

// from returns up to count members in ring order, from the i-th on.
func (f *farRing) from(i, count int) []overlay.Peer {
	i %= len(f.members)
	return slices.Concat(f.members[i:], f.members[:i])[:min(count, len(f.members))]
}

// Call answers for a node that has no neighbours.
func (f *farRing) Call(_ context.Context, to overlay.ID, _ *storepb.Request) (*storepb.Response, error) {
	return &storepb.Response{Neighbourhood: &storepb.Neighbourhood{Nodes: []*storepb.Profile{{Node: []byte(to)}}}}, nil
}

func (f *farRing) Missing() []overlay.ID { return nil }

func (f *farRing) Heartbeat() time.Duration { return time.Second }

func (f *farRing) View() *overlay.View {
	others := f.members[1:]
	side := min(len(others), 8)
	predecessors := slices.Clone(others[len(others)-side:])
	slices.Reverse(predecessors)
	return overlay.NewView(f.space, f.members[0], others[:side], predecessors, nil)
}

func (f *farRing) Lookup(ctx context.Context, at overlay.Position, _ overlay.Rule) (overlay.Route, error) {
	owner := max(slices.IndexFunc(f.members, func(p overlay.Peer) bool { return p.Position >= at }), 0)
	takes := time.Second
	if f.members[owner] == f.silent {
		takes = time.Hour
	}
	around := f.from(owner, 4)
	predecessor := f.from(owner+len(f.members)-1, 1)[0]
	return overlay.Route{Owner: around[0], Predecessor: predecessor, Successors: around[1:]}, wait.For(ctx, takes)
}

func TestClockwiseFollowsTheRingInFewLookupsInARow(t *testing.T) {
	for _, size := range []int{1, 2, 5, 30, 300} {
		for _, count := range []int{1, 3, 20, 256, math.MaxInt} {
			synctest.Test(t, func(t *testing.T) {
				f, ring := newFarRing(size)
				start := time.Now()
				got, err := ring.Clockwise(t.Context(), f.members[size/2].Position, count)
				storetest.Check(t, err)
				storetest.Equal(t, fmt.Sprint(count, " of ", size), got, f.from(size/2, count))
				if took := time.Since(start); took > 12*time.Second {
					t.Errorf("%d of %d took %v", count, size, took)
				}
			})
		}
	}
}

func TestHomeCacheNeverWaitsAndIsNotHeldUpByOneLookup(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f, ring := newFarRing(100)
		f.silent = f.members[20]
		var pieces []layout.Piece
		for i, p := range f.members[:50] {
			pieces = append(pieces, layout.Piece{From: strings.Repeat("k", i), Position: p.Position})
		}
		l := storetest.Must(storetest.Layout("c", 0, storepb.Schema_RECORDS, 0).Next(pieces))
		life := task.NewLife()
		defer life.Stop()
		caller := peers.NewCaller(life, ring, nil, f, f)
		homeCache, start := peers.NewHomeCache(life, ring, peers.NewProfileTable(life, ring, caller, peers.Introspection{
			Profile:   func() *storepb.Profile { return new(storepb.Profile) },
			Unsettled: func() bool { return false },
		}, task.NewSignal())), time.Now()

		near, all := homeCache.Map().Segments(l, keyspace.Everything)
		if len(near) == 0 || all || time.Since(start) > 0 {
			t.Fatalf("at first %d targets are known, after %v", len(near), time.Since(start))
		}
		time.Sleep(time.Second)
		synctest.Wait()
		known := homeCache.Map()
		later, all := known.Segments(l, keyspace.Everything)
		if len(later) != len(pieces)-1 || all {
			t.Fatalf("%d targets are known after one lookup's time", len(later))
		}
		storetest.Equal(t, "the last home's neighbours", known.Around(later[len(later)-1]).IDs(), []overlay.ID{f.members[49].ID})
	})
}
