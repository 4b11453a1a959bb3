package store_test

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/trans-net/transnet/internal/testenv"
	"github.com/trans-net/transnet/store"
	"github.com/trans-net/transnet/store/internal/cluster"
)

// wantRange checks a span of the collection "c", from both ends.
func (r ring) wantRange(n *cluster.Node, span store.Span, limit int, keys []string) {
	r.Helper()
	for _, reverse := range []bool{false, true} {
		want := slices.Clone(keys)
		if reverse {
			slices.Reverse(want)
		}
		if limit > 0 {
			want = want[:min(limit, len(want))]
		}
		got, err := collect(n.Process().Range(r.Context(), "c", span, store.ReadOptions{Limit: limit, Reverse: reverse}))
		if err != nil || !slices.Equal(keysOf(got), want) {
			r.Fatalf("%q, limit %d, reverse %v gave %d records, want %d: %v", span, limit, reverse, len(got), len(want), err)
		}
	}
}

func (r ring) wantDeleted(n *cluster.Node, span store.Span, count int) {
	r.Helper()
	if got, err := n.Process().DeleteSpan(r.Context(), "c", span, store.WriteOptions{}); got != int64(count) || err != nil {
		r.Fatalf("%q had %d keys deleted, want %d: %v", span, got, count, err)
	}
}

func TestByteKeysMatchASortedMap(t *testing.T) {
	inRing(t, 6, cluster.Options{Volatile: true}, func(r ring) {
		rnd := rand.New(rand.NewPCG(1, 2))
		someKey := func(longest int) string {
			key := make([]byte, 1+rnd.IntN(longest))
			for i := range key {
				key[i] = "\x00\x01a\xfe\xff"[rnd.IntN(5)]
			}
			return string(key)
		}
		want := map[string]string{}
		for range 6 {
			var batch []store.Record
			for range 2000 {
				key, value := someKey(7), strings.Repeat("v", rnd.IntN(3)*300)
				batch, want[key] = append(batch, store.Record{Key: []byte(key), Value: []byte(value)}), value
			}
			n := r.Nodes()[rnd.IntN(6)]
			_, err := n.Process().Put(r.Context(), "c", batch, store.WriteOptions{})
			r.must(errors.Join(err, n.Process().Rebalance(r.Context(), "c")))
			for range 30 {
				key := someKey(4)
				delete(want, key)
				r.del(n, "c", key)
				r.wantAbsent(n, "c", key)
			}

			sorted := slices.Sorted(maps.Keys(want))
			for range 30 {
				from, to := someKey(3)[1:], someKey(4)[1:]
				if to != "" && to < from {
					from, to = to, from
				}
				prefix, limit := someKey(2)[1:], rnd.IntN(3)*700
				keys := slices.DeleteFunc(slices.Clone(sorted), func(k string) bool { return k < from || to != "" && k >= to || !strings.HasPrefix(k, prefix) })
				span := store.Span{From: []byte(from), To: []byte(to), Prefix: []byte(prefix)}
				r.wantRange(r.Nodes()[rnd.IntN(6)], span, limit, keys)
			}

			from, prefix := someKey(3), someKey(2)[1:]
			doomed := slices.DeleteFunc(sorted, func(k string) bool { return k < from || !strings.HasPrefix(k, prefix) })
			span := store.Span{From: []byte(from)}
			if prefix != "" {
				span.Prefix = []byte(prefix)
			}
			r.wantDeleted(n, span, len(doomed))
			for _, key := range doomed {
				delete(want, key)
			}
		}
		r.wantAll(r.Nodes()[0], "c", want)
		r.wantCopies(len(want))
	})
}

func TestIntegerKeysMatchASortedList(t *testing.T) {
	// With four symbols there are 24 positions, so twelve nodes share some.
	for name, c := range map[string]struct {
		schema store.Schema
		limit  int
	}{
		"scheme A": {store.Schema{Placement: store.Ring, Scheme: store.SchemeA}, 5 * 5 * 5 * 5},
		"scheme B": {store.Schema{Placement: store.Ring, KeysPerPermutation: 32}, 24 * 32},
	} {
		t.Run(name, func(t *testing.T) {
			inRing(t, 12, cluster.Options{Symbols: 4, Volatile: true}, func(r ring) {
				_, err := r.any().CreateCollection(r.Context(), "c", c.schema)
				r.must(err)
				data := map[string]string{}
				for i := range c.limit {
					data[strconv.Itoa(i)] = "v"
				}
				r.load("c", data)
				r.wantCopies(c.limit)
				r.wantValue(r.Nodes()[5], "c", "007", "v")
				_, err = put(r.T, r.Nodes()[0], "c", strconv.Itoa(c.limit), "v", store.WriteOptions{})
				r.wantError(err, store.ErrInvalid)

				rnd := rand.New(rand.NewPCG(3, 4))
				for range 60 {
					from := rnd.IntN(c.limit)
					to := from + rnd.IntN(c.limit)
					var want []string
					for i := from; i < min(to, c.limit); i++ {
						want = append(want, strconv.Itoa(i))
					}
					span := store.Span{From: []byte(strconv.Itoa(from)), To: []byte(strconv.Itoa(to))}
					r.wantRange(r.Nodes()[rnd.IntN(12)], span, 0, want)
				}
				r.wantDeleted(r.Nodes()[0], store.Span{From: []byte("2"), To: []byte(strconv.Itoa(c.limit - 1))}, c.limit-3)
				r.wantRange(r.Nodes()[1], store.Span{}, 0, []string{"0", "1", strconv.Itoa(c.limit - 1)})
			})
		})
	}
}

func TestLargestRecordsMoveAndScan(t *testing.T) {
	inRing(t, 2, cluster.Options{Volatile: true}, func(r ring) {
		data := map[string]string{}
		for i := range 6 {
			data[strings.Repeat("k", store.MaxKeySize-1)+strconv.Itoa(i)] = strings.Repeat(strconv.Itoa(i), store.MaxValueSize)
		}
		r.load("c", data)
		r.join(3)
		r.must(r.any().Rebalance(r.Context(), "c"))
		r.wantAll(r.Nodes()[4], "c", data)
	})
}

func TestScanResumesAcrossRingChanges(t *testing.T) {
	inRing(t, 6, cluster.Options{Volatile: true}, func(r ring) {
		const count = 600
		r.spread("c", count)
		asker, seen := r.Nodes()[0], 0
		for record, err := range asker.Process().Range(r.Context(), "c", store.Span{}, store.ReadOptions{}) {
			if err != nil || string(record.Key) != r.spreadKey(seen, count) {
				r.Fatalf("record %d is %q, %v", seen, record.Key, err)
			}
			switch seen++; seen {
			case 1, 300:
				r.join(3)
			case 100, 400:
				r.From(asker.Position)[4].Crash()
			}
		}
		if seen != count {
			r.Fatalf("the scan ended after %d of %d records", seen, count)
		}
	})
}

func TestBadInputIsRefusedAndWritesNothing(t *testing.T) {
	inRing(t, 1, cluster.Options{Volatile: true}, func(r ring) {
		s, ctx := r.any(), r.Context()
		r.put(r.Nodes()[0], "words", "k", "")
		for name, schema := range map[string]store.Schema{
			"ints": {Placement: store.Ring}, "geo": {Geo: true}, "square": {Bounds: []store.Bounds{{Min: 0, Max: 1}, {Min: 0, Max: 1}}},
		} {
			_, err := s.CreateCollection(ctx, name, schema)
			r.must(err)
		}
		write := func(name string, records ...store.Record) error {
			_, err := s.Put(ctx, name, records, store.WriteOptions{})
			return err
		}
		at := func(p ...float64) store.Record { return store.Record{Key: []byte("id"), Point: p} }
		create := func(name string, schema store.Schema) error {
			_, err := s.CreateCollection(ctx, name, schema)
			return err
		}
		scan := func(name string, span store.Span) error {
			_, err := collect(s.Range(ctx, name, span, store.ReadOptions{}))
			return err
		}
		box := func(name string, low, high []float64) error {
			_, err := collect(s.Box(ctx, name, low, high, store.ReadOptions{}))
			return err
		}
		good := store.Record{Key: []byte("5")}
		for cause, err := range map[string]error{
			"key is empty":              write("new", good, store.Record{}),
			"key has 1025 bytes":        write("new", store.Record{Key: bytes.Repeat([]byte("k"), store.MaxKeySize+1)}),
			"value has 1048577 bytes":   write("words", good, store.Record{Key: []byte("k"), Value: make([]byte, store.MaxValueSize+1)}),
			"name has 129 bytes":        write(strings.Repeat("n", 129), good),
			"control characters":        write("a\nb", good),
			"not a whole number":        write("ints", good, store.Record{Key: []byte("1e3")}),
			"outside the key space":     write("ints", store.Record{Key: []byte("2432902008176640000")}),
			"coordinate 2 is NaN":       write("new", at(1, math.NaN())),
			"coordinate 1 is infinite":  write("geo", at(math.Inf(1), 0)),
			"2 coordinates, not 3":      write("geo", at(1, 2, 3)),
			"2 coordinates, not 0":      write("geo", good),
			"plain keys, not points":    write("words", at(1)),
			"latitude 91":               write("geo", at(91, 0)),
			"outside the bounds":        write("square", at(0.5, 1.5)),
			"1 to 20 dimensions":        create("new", store.Schema{Dims: 21}),
			"need bounds":               create("new", store.Schema{Placement: store.Ring, Dims: 3}),
			"only for integer keys":     create("new", store.Schema{Scheme: store.SchemeA}),
			"lower one first":           create("new", store.Schema{Bounds: []store.Bounds{{Min: 2, Max: 1}}}),
			"range is reversed":         scan("words", store.Span{From: []byte("b"), To: []byte("a")}),
			`"10" comes after "9"`:      scan("ints", store.Span{From: []byte("10"), To: []byte("9")}),
			"no prefixes":               scan("ints", store.Span{Prefix: []byte("1")}),
			"reversed in dimension 1":   box("geo", []float64{5, 0}, []float64{4, 1}),
			`"words" holds plain keys,`: box("words", []float64{0}, []float64{1}),
		} {
			if !errors.Is(err, store.ErrInvalid) || !strings.Contains(fmt.Sprint(err), cause) {
				r.Errorf("got %v, want invalid input: %s", err, cause)
			}
		}
		r.wantError(create("words", store.Schema{Dims: 1}), store.ErrExists)
		r.wantError(scan("new", store.Span{}), store.ErrUnknownCollection)
		r.wantAll(r.Nodes()[0], "words", map[string]string{"k": ""})
		r.wantCopies(1)
	})
}

func TestScanReadsOnlyAFewPagesAhead(t *testing.T) {
	testenv.SkipUnlessLong(t)
	inRing(t, 5, cluster.Options{Volatile: true}, func(r ring) {
		values := map[string]string{}
		for i := range 40_000 {
			values[fmt.Sprintf("%05d", i)] = strings.Repeat("v", 1000)
		}
		r.load("c", values)
		r.must(r.any().Rebalance(r.Context(), "c"))
		r.settle()
		reader := r.Nodes()[0]
		_, before := reader.Traffic()
		read := 0
		for record, err := range reader.Process().Range(r.Context(), "c", store.Span{}, store.ReadOptions{}) {
			if err != nil || string(record.Key) != fmt.Sprintf("%05d", read) {
				r.Fatalf("record %d is %q, %v", read, record.Key, err)
			}
			if read%500 == 0 {
				time.Sleep(time.Second)
			}
			read++
			if _, received := reader.Traffic(); received-before > int64(read)*1050+14<<20 {
				r.Fatalf("%d bytes have come for %d records", received-before, read)
			}
		}
		if read != len(values) {
			r.Fatalf("the scan ended after %d records", read)
		}
	})
}
