package store_test

import (
	"slices"
	"testing"
	"time"

	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store"
	"github.com/trans-net/transnet/store/internal/cluster"
)

// readsOf returns what a get and a scan each show of the one key in the strict collection, and how they went.
func (r ring) readsOf(n *cluster.Node, opts store.ReadOptions) (values []string, stats []store.Stats) {
	r.Helper()
	stats = make([]store.Stats, 2)
	opts.Stats = &stats[0]
	found, err := n.Process().Get(r.Context(), locks, []byte("k"), opts)
	r.must(err)
	values, opts.Stats = append(values, string(found.Value)), &stats[1]
	for found, err := range n.Process().Range(r.Context(), locks, store.Span{}, opts) {
		r.must(err)
		values = append(values, string(found.Value))
	}
	return values, stats
}

func TestStaleReadAsksOnlyTheNearestCopy(t *testing.T) {
	inStrictRing(t, 5, cluster.Options{}, func(r ring, nodes []*cluster.Node) {
		r.put(nodes[3], locks, "k", "1")
		r.wantCopies(1) // the write has not waited for the last
		for _, holder := range nodes[:store.Copies] {
			values, stats := r.readsOf(holder, store.ReadOptions{Stale: true})
			elsewhere := func(s store.Stats) bool {
				return !s.Stale || s.Incomplete || !slices.Equal(s.Visited, []overlay.ID{holder.ID})
			}
			if !slices.Equal(values, []string{"1", "1"}) || slices.ContainsFunc(stats, elsewhere) {
				r.Errorf("the holder %v reads %q, with %+v", holder, values, stats)
			}
		}
		if _, stats := r.readsOf(nodes[4], store.ReadOptions{Partial: true}); stats[0].Stale || stats[1].Stale {
			r.Errorf("with a majority, a partial read has %+v", stats)
		}
	})
}

func TestStaleReadsOfOneKeySpreadOverTheHoldersThatAreNear(t *testing.T) {
	inStrictRing(t, 4, cluster.Options{Link: cluster.Link{Delay: 5 * time.Millisecond}}, func(r ring, nodes []*cluster.Node) {
		r.SetWeather(cluster.Weather{})
		r.put(nodes[3], locks, "k", "1")
		r.wantCopies(1)
		served := func() (counts [store.Copies]int) {
			for range 150 {
				_, stats := r.readsOf(nodes[3], store.ReadOptions{Stale: true})
				counts[slices.IndexFunc(nodes, func(n *cluster.Node) bool { return n.ID == stats[0].Visited[0] })]++
			}
			return counts
		}
		if counts := served(); slices.Min(counts[:]) < 20 {
			r.Errorf("the holders serve %v", counts)
		}
		nodes[2].SetLink(cluster.Link{Delay: 20 * time.Millisecond})
		time.Sleep(2 * time.Minute)
		if counts := served(); counts[2] > 2 || min(counts[0], counts[1]) < 20 {
			r.Errorf("with the last one farther away, the holders serve %v", counts)
		}
	})
}

func TestMinorityAnswersOnlyStaleReads(t *testing.T) {
	inStrictRing(t, 5, cluster.Options{}, func(r ring, nodes []*cluster.Node) {
		r.put(nodes[0], locks, "k", "old")
		r.wantCopies(1) // the write has not waited for the last
		minority := []*cluster.Node{nodes[2], nodes[4]}
		r.split(minority)
		r.put(nodes[0], locks, "k", "new")
		r.wantCopies(1) // the write has not waited for the last
		time.Sleep(time.Minute)
		for _, n := range minority {
			for _, opts := range []store.ReadOptions{{Stale: true}, {Partial: true}} {
				values, stats := r.readsOf(n, opts)
				unmarked := func(s store.Stats) bool { return !s.Stale || s.Incomplete != opts.Partial }
				if !slices.Equal(values, []string{"old", "old"}) || slices.ContainsFunc(stats, unmarked) {
					r.Errorf("with %+v, %v reads %q, with %+v", opts, n, values, stats)
				}
			}
			_, err := r.get(n, locks, "k")
			r.wantError(err, store.ErrIncomplete)
		}
	})
}
