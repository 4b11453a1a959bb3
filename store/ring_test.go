package store_test

import (
	"cmp"
	"errors"
	"fmt"
	"iter"
	"maps"
	"math/big"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store"
	"github.com/trans-net/transnet/store/internal/cluster"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/list"
)

// A ring is a cluster under test. Its methods fail the test on an error.
type ring struct {
	*testing.T
	*cluster.Cluster
}

// inRing runs a test in virtual time on a settled ring of the given size.
func inRing(t *testing.T, size int, opts cluster.Options, test func(r ring)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		c, err := cluster.New(opts)
		if err != nil {
			t.Fatal(err)
		}
		defer c.Close()
		r := ring{t, c}
		r.must(c.NewNode().Start(nil))
		r.join(size - 1)
		test(r)
	})
}

func (r ring) must(err error) {
	r.Helper()
	if err != nil {
		r.Fatal(err)
	}
}

func (r ring) wantError(err, want error) {
	r.Helper()
	if !errors.Is(err, want) {
		r.Fatalf("got the error %v, want %v", err, want)
	}
}

func (r ring) join(count int) {
	r.Helper()
	contact := r.Nodes()[0]
	for range count {
		r.must(r.NewNode().Start(contact))
	}
	r.settle()
}

func (r ring) settle() {
	r.Helper()
	r.await(time.Minute, r.Settled)
}

func (r ring) await(limit time.Duration, unmet func() error) {
	r.Helper()
	if err := cluster.Await(limit, unmet); err != nil {
		r.Fatalf("after %v: %v", limit, err)
	}
}

func (r ring) assignments() (all string) {
	for _, n := range r.Nodes() {
		if p := n.Process(); p != nil {
			all += fmt.Sprintf("%v %+v\n%s", n, p.Status(), p.Assignments())
		}
	}
	return all
}

func (r ring) any() *cluster.Process { return r.Nodes()[0].Process() }

// around returns the holders of a key, the owner first, and then the other nodes in ring order from its home.
func (r ring) around(collection, key string) []*cluster.Node {
	r.Helper()
	at, err := r.any().Position(r.Context(), collection, []byte(key))
	r.must(err)
	holders, err := r.any().Holders(r.Context(), collection, []byte(key))
	r.must(err)
	rank := func(n *cluster.Node) uint { return uint(slices.Index(holders, n.ID)) } // the others wrap round to the end
	return slices.SortedStableFunc(slices.Values(r.From(at)), func(a, b *cluster.Node) int { return cmp.Compare(rank(a), rank(b)) })
}

func put(t *testing.T, n *cluster.Node, collection, key, value string, opts store.WriteOptions) (store.Ack, error) {
	return n.Process().Put(t.Context(), collection, []store.Record{{Key: []byte(key), Value: []byte(value)}}, opts)
}

func (r ring) put(n *cluster.Node, collection, key, value string) store.Ack {
	r.Helper()
	ack, err := put(r.T, n, collection, key, value, store.WriteOptions{})
	r.must(err)
	return ack
}

func (r ring) del(n *cluster.Node, collection, key string) {
	r.Helper()
	_, err := n.Process().Delete(r.Context(), collection, []byte(key), store.WriteOptions{})
	r.must(err)
}

func (r ring) get(n *cluster.Node, collection, key string) (string, error) {
	record, err := n.Process().Get(r.Context(), collection, []byte(key), store.ReadOptions{})
	return string(record.Value), err
}

func (r ring) wantValue(n *cluster.Node, collection, key, want string) {
	r.Helper()
	if got, err := r.get(n, collection, key); err != nil || got != want {
		r.Fatalf("%v reads %q as %q, %v; want %q", n, key, got, err, want)
	}
}

func (r ring) wantAbsent(n *cluster.Node, collection, key string) {
	r.Helper()
	_, err := r.get(n, collection, key)
	r.wantError(err, store.ErrNotFound)
}

// copiesOf counts the running nodes whose disks have a value for a key.
func (r ring) copiesOf(collection, key, value string) (copies int) {
	for _, n := range r.Nodes() {
		if stored := n.Process().Stored(collection, key); stored != nil && !stored.Deleted && string(stored.Value) == value {
			copies++
		}
	}
	return copies
}

func (r ring) load(collection string, data map[string]string) {
	r.Helper()
	var records []store.Record
	for key, value := range data {
		records = append(records, store.Record{Key: []byte(key), Value: []byte(value)})
	}
	_, err := r.any().Put(r.Context(), collection, records, store.WriteOptions{})
	r.must(err)
}

// spreadKey returns the i-th of count integer keys that lie evenly round the ring under scheme B.
func (r ring) spreadKey(i, count int) string {
	step := new(big.Int).SetUint64(r.Space.Size() / uint64(count))
	return step.Mul(step, big.NewInt(int64(i))).String()
}

// spread fills a new ring-placed collection with keys that every node has some of.
func (r ring) spread(collection string, count int) map[string]string {
	r.Helper()
	_, err := r.any().CreateCollection(r.Context(), collection, store.Schema{Placement: store.Ring})
	r.must(err)
	data := map[string]string{}
	for i := range count {
		data[r.spreadKey(i, count)] = fmt.Sprint("value ", i)
	}
	r.load(collection, data)
	return data
}

func collect(records iter.Seq2[store.Record, error]) (all []store.Record, err error) {
	for record, err := range records {
		if err != nil {
			return all, err
		}
		all = append(all, record)
	}
	return all, nil
}

func keysOf(records []store.Record) []string {
	keys := make([]string, len(records))
	for i, record := range records {
		keys[i] = string(record.Key)
	}
	return keys
}

// wantAll checks that a scan through a node returns exactly the given data.
func (r ring) wantAll(n *cluster.Node, collection string, want map[string]string) {
	r.Helper()
	records, err := collect(n.Process().Range(r.Context(), collection, store.Span{}, store.ReadOptions{}))
	r.must(err)
	got := map[string]string{}
	for _, record := range records {
		got[string(record.Key)] = string(record.Value)
	}
	if len(records) != len(want) || !maps.Equal(got, want) {
		r.Fatalf("a scan through %v has %d records that differ from the %d stored", n, len(records), len(want))
	}
}

func (r ring) recordsByNode() (counts []int64, total int64) {
	for _, n := range r.Nodes() {
		counts = append(counts, n.Process().Status().Records)
		total += counts[len(counts)-1]
	}
	return counts, total
}

// wantCopies waits until the nodes hold a full set of copies of that many records, and no more.
func (r ring) wantCopies(records int) {
	r.Helper()
	r.settle()
	r.await(time.Minute, func() error {
		if counts, total := r.recordsByNode(); total != int64(records*min(len(counts), store.Copies)) {
			return fmt.Errorf("the nodes hold %v copies of %d records", counts, records)
		}
		return nil
	})
}

// split cuts every link between the given nodes and the rest.
func (r ring) split(side []*cluster.Node) {
	r.Cut(func(from, to *cluster.Node) bool { return slices.Contains(side, from) != slices.Contains(side, to) })
}

// moveTo hands some keys over to the given nodes, where they then stay for as long as no rule of placement objects.
func (r ring) moveTo(collection string, keys keyspace.Interval, holders []*cluster.Node) {
	r.Helper()
	ids := list.Map(holders, func(n *cluster.Node) overlay.ID { return n.ID })
	r.await(time.Minute, func() error {
		return r.around(collection, cmp.Or(keys.From, "0"))[0].Process().HandOver(r.Context(), collection, keys, ids)
	})
	r.settle()
}
