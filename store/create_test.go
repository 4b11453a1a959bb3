package store_test

import (
	"reflect"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/trans-net/transnet/store"
	"github.com/trans-net/transnet/store/internal/cluster"
)

func TestOneOfManyFirstWritesSaysThatItCreated(t *testing.T) {
	inRing(t, 4, cluster.Options{Volatile: true}, func(r ring) {
		var created atomic.Int32
		var writing sync.WaitGroup
		for _, n := range slices.Repeat(r.Nodes(), 3) {
			writing.Go(func() {
				ack, err := put(r.T, n, "c", "k", "v", store.WriteOptions{})
				if c := ack.Created; err != nil || c != nil && (c.Name != "c" || c.Inherited || c.NotInherited != "") {
					r.Errorf("a first write gave %+v, %v", c, err)
				} else if c != nil {
					created.Add(1)
				}
			})
		}
		writing.Wait()
		if later := r.put(r.Nodes()[0], "c", "k", "w"); created.Load() != 1 || later.Created != nil {
			r.Errorf("%d first writes created the collection, and a later one %+v", created.Load(), later.Created)
		}
	})
}

func TestAFirstWriteTakesTheDroppedSchemaIfItFits(t *testing.T) {
	keys := func(all ...string) (records []store.Record) {
		for _, key := range all {
			records = append(records, store.Record{Key: []byte(key)})
		}
		return records
	}
	at := func(point ...float64) []store.Record { return []store.Record{{Key: []byte("k"), Point: point}} }
	geo, integers, strict := store.Schema{Dims: 2, Geo: true}, store.Schema{IntegerKeys: true}, store.Schema{Strict: true}
	placed := store.Schema{Placement: store.Ring, KeysPerPermutation: 3}
	inRing(t, 4, cluster.Options{Volatile: true}, func(r ring) {
		nodes := r.Nodes()
		// One name serves all, so that each must find the latest drop.
		for _, c := range []struct {
			dropped, want store.Schema
			records       []store.Record
			opts          store.WriteOptions
			misfit        string
		}{
			{dropped: geo, want: geo, records: at(1, 2)},
			{dropped: integers, want: integers, records: keys("-7", "10")},
			{dropped: placed, want: placed, records: keys("7")},
			{dropped: strict, want: strict, records: keys("k")},
			{dropped: strict, want: strict, records: keys("k"), opts: store.WriteOptions{IfAbsent: true}},
			{dropped: geo, want: store.Schema{Dims: 2}, records: at(91, 2), misfit: "latitude"},
			{dropped: geo, records: keys("k"), misfit: "points"},
			{dropped: integers, records: keys("7", "word"), misfit: "whole number"},
			{dropped: strict, want: store.Schema{Dims: 1}, records: at(1), misfit: "plain keys"},
		} {
			r.create("c", c.dropped)
			r.drop(nodes[0], "c")
			ack, err := nodes[1].Process().Put(r.Context(), "c", c.records, c.opts)
			r.must(err)
			found, err := nodes[2].Process().Collection(r.Context(), "c")
			r.must(err)
			c.want.Strict = true
			made, fits := ack.Created, c.misfit == ""
			if made == nil || !reflect.DeepEqual(made.Schema, c.want) || !reflect.DeepEqual(found.Schema, c.want) ||
				made.Inherited != fits || (made.NotInherited == "") != fits || !strings.Contains(made.NotInherited, c.misfit) {
				r.Errorf("after the drop of %+v a write made %+v and says %+v, want %+v", c.dropped, found.Schema, made, c.want)
			}
			r.drop(nodes[0], "c")
		}
	})
}

func TestARefusedFirstWriteCreatesNothing(t *testing.T) {
	inRing(t, 3, cluster.Options{Volatile: true}, func(r ring) {
		n := r.Nodes()[0]
		r.create("locks", store.Schema{Strict: true})
		held := r.put(n, "locks", "k", "v").Version
		r.create("plain", store.Schema{Available: true})
		r.drop(n, "locks")
		r.drop(n, "plain")

		_, err := put(r.T, n, "locks", "k", "v", store.WriteOptions{IfVersion: held})
		r.wantError(err, store.ErrConditionFailed)
		_, err = put(r.T, n, "locks", "", "v", store.WriteOptions{})
		r.wantError(err, store.ErrInvalid)
		for _, name := range []string{"plain", "unused"} {
			_, err = put(r.T, n, name, "k", "v", store.WriteOptions{IfVersion: held})
			r.wantError(err, store.ErrConditionFailed)
		}
		_, err = put(r.T, n, "unused", "k", "v", store.WriteOptions{MinCopies: 4})
		r.wantError(err, store.ErrInvalid)
		r.wantCollections(n)
	})
}
