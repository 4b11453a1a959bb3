package store_test

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"slices"
	"testing"
	"time"

	"github.com/trans-net/transnet/store"
	"github.com/trans-net/transnet/store/internal/cluster"
)

func (r ring) drop(n *cluster.Node, name string) {
	r.Helper()
	r.must(n.Process().DropCollection(r.Context(), name, store.WriteOptions{}))
}

func (r ring) wantCollections(n *cluster.Node, want ...string) {
	r.Helper()
	found, err := n.Process().Collections(r.Context(), store.ReadOptions{})
	r.must(err)
	var names []string
	for _, c := range found {
		names = append(names, c.Name)
	}
	if !slices.Equal(names, want) {
		r.Fatalf("%v lists %q, want %q", n, names, want)
	}
}

// wantNoCopies waits until no node has anything of a name but its entries in the catalog.
func (r ring) wantNoCopies(name string) {
	r.Helper()
	r.await(time.Minute, func() error {
		for _, n := range r.Nodes() {
			if p := n.Process(); p.CopiesNamed(name) > 0 || p.Status().Bytes > 2000 {
				return fmt.Errorf("%v has %d copies, and %+v", n, p.CopiesNamed(name), p.Status())
			}
		}
		return nil
	})
}

var everyKind = map[string]store.Schema{
	"plain":        {},
	"ring-placed":  {Placement: store.Ring},
	"points":       {Dims: 1},
	"strict":       {Strict: true},
	"integer keys": {IntegerKeys: true},
}

// fillKind makes the collection c, with the keys from 0 up to 200.
func (r ring) fillKind(schema store.Schema) {
	r.Helper()
	r.create("c", schema)
	var records []store.Record
	for i := range 200 {
		record := store.Record{Key: fmt.Append(nil, i), Value: make([]byte, 100)}
		record.Point = slices.Repeat([]float64{float64(i)}, schema.Dims)
		records = append(records, record)
	}
	_, err := r.any().Put(r.Context(), "c", records, store.WriteOptions{})
	r.must(err)
}

func TestDropFreesAllAndTheNameCanBeUsedAgain(t *testing.T) {
	for kind, schema := range everyKind {
		t.Run(kind, func(t *testing.T) {
			inRing(t, 5, cluster.Options{}, func(r ring) {
				nodes := r.Nodes()
				r.put(nodes[0], "other", "k", "v")
				for range 2 {
					r.fillKind(schema)
					for _, n := range nodes {
						_, err := r.get(n, "c", "7")
						r.must(err)
					}
					r.drop(nodes[1], "c")
					for _, n := range nodes {
						_, err := r.get(n, "c", "7")
						r.wantError(err, store.ErrUnknownCollection)
					}
					r.wantCollections(nodes[2], "other")
					r.wantNoCopies("c")
				}
				r.wantError(r.any().DropCollection(r.Context(), "c", store.WriteOptions{}), store.ErrUnknownCollection)
				r.put(nodes[3], "c", "word", "new")
				r.wantAll(nodes[4], "c", map[string]string{"word": "new"})
				r.wantValue(nodes[4], "other", "k", "v")
			})
		})
	}
}

func TestHoldersThatWereAwayDoNotBringBackADrop(t *testing.T) {
	for kind, schema := range everyKind {
		t.Run(kind, func(t *testing.T) {
			opts := cluster.Options{Configure: func(cfg *store.Config) { cfg.SetTombstoneGrace(shortGrace) }}
			inRing(t, 5, opts, func(r ring) {
				r.fillKind(schema)
				r.settle()
				nodes := r.around("c", "7")
				away := nodes[:2]
				for _, n := range away {
					n.Stop()
					time.Sleep(10 * time.Second)
				}
				r.drop(nodes[4], "c")
				time.Sleep(3 * shortGrace)
				// The others forget the drop, but for the catalog.
				for _, n := range nodes[2:] {
					n.Stop()
					r.restartAndWait(n)
				}
				for _, n := range away {
					r.must(n.Start(nil))
				}
				r.wantNoCopies("c")
				r.settle()
				r.wantCollections(away[0])
				r.create("c", schema)
				r.wantAll(away[1], "c", nil)
			})
		})
	}
}

func TestNodeThatMissedADropUsesTheNewCollection(t *testing.T) {
	inRing(t, 4, cluster.Options{}, func(r ring) {
		nodes := r.around("c", "k")
		client := r.NewNode()
		r.must(client.Start(nodes[0]))
		r.settle()
		r.must(client.Process().Leave(r.Context()))
		for _, use := range []func(){
			func() { r.wantValue(client, "c", "k", "new") },
			func() { r.wantAll(client, "c", map[string]string{"k": "new"}) },
			func() { r.put(client, "c", "k", "last"); r.wantValue(nodes[1], "c", "k", "last") },
		} {
			r.put(client, "c", "k", "old")
			r.drop(nodes[0], "c")
			r.put(nodes[0], "c", "k", "new")
			use()
		}
	})
}

func TestAvailableWritesAcrossAPartitionFromADropAreSetAside(t *testing.T) {
	inRing(t, 6, cluster.Options{}, func(r ring) {
		r.create("c", store.Schema{Available: true})
		nodes := r.around("c", "k")
		r.put(nodes[0], "c", "early", "v")
		r.split([]*cluster.Node{nodes[0], nodes[3], nodes[4]})
		time.Sleep(time.Minute)
		r.drop(nodes[1], "c")
		r.put(nodes[0], "c", "late", "v")
		r.Cut(nil)
		r.wantCopies(0)
		r.wantCollections(nodes[0])

		p := nodes[0].Process()
		r.await(time.Minute, func() error {
			if aside, err := collect(p.SetAside("c")); !slices.Equal(keysOf(aside), []string{"late"}) {
				return errors.Join(fmt.Errorf("%q are set aside", keysOf(aside)), err)
			}
			return nil
		})
		nodes[0].Stop()
		r.restartAndWait(nodes[0])
		p = nodes[0].Process()
		if names := p.DroppedWithSetAside(); p.Status().Conflicts != 1 || !slices.Equal(names, []string{"c"}) {
			r.Fatalf("after a restart the node has %+v from %q", p.Status(), names)
		}
		for _, n := range nodes {
			_, err := n.Process().DiscardSetAside("")
			r.must(err)
		}
		r.wantNoCopies("c")
	})
}

func TestDropIsToldToAWatcher(t *testing.T) {
	inRing(t, 4, cluster.Options{}, func(r ring) {
		nodes := r.around("c", "k")
		r.put(nodes[0], "c", "k", "v")
		m := r.mirror(func(ctx context.Context) iter.Seq2[store.Event, error] {
			return nodes[3].Process().Watch(ctx, "c", store.Span{})
		})
		r.wantEvents(m, "put k=v", "synced")
		r.drop(nodes[1], "c")
		r.wantEvents(m, "resync")
		_, err := m.state()
		r.wantError(err, store.ErrUnknownCollection)
	})
}
