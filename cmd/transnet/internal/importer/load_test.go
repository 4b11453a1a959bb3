package importer

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"pgregory.net/rapid"

	"github.com/trans-net/transnet/node"
)

// mapTarget is a collection in a map. Its earlier batches take longer, so later ones overtake them.
type mapTarget struct {
	mu           sync.Mutex
	schema       *node.Schema
	values       map[string]string
	batches      int
	scanned      int
	failAt       int
	active, peak int
}

func (m *mapTarget) Space(context.Context) (node.Space, error) { return node.NewSpace("test", 8) }

func (m *mapTarget) Collection(context.Context, string) (node.Collection, error) {
	if m.schema == nil {
		return node.Collection{}, node.ErrUnknownCollection
	}
	return node.Collection{Schema: *m.schema}, nil
}

func (*mapTarget) DroppedSchema(context.Context, string) (node.Schema, error) {
	return node.Schema{}, node.ErrUnknownCollection
}

func (m *mapTarget) CreateCollection(ctx context.Context, name string, schema node.Schema) (node.Collection, error) {
	m.schema = &schema
	return m.Collection(ctx, name)
}

func (m *mapTarget) PutBatch(_ context.Context, _ string, records []node.Record) (node.Ack, error) {
	m.mu.Lock()
	m.batches++
	m.active++
	m.peak = max(m.peak, m.active)
	turn := m.batches
	m.mu.Unlock()
	time.Sleep(time.Millisecond / time.Duration(turn))

	m.mu.Lock()
	defer m.mu.Unlock()
	if m.active--; turn == m.failAt {
		return node.Ack{}, node.ErrUnavailable
	}
	if m.values == nil {
		m.values = map[string]string{}
	}
	for _, r := range records {
		m.values[string(r.Key)] = string(r.Value)
	}
	return node.Ack{Copies: 3}, nil
}

func (m *mapTarget) Scan(_ context.Context, _ string, from []byte, visit func(node.Record) error) error {
	for _, key := range slices.Sorted(maps.Keys(m.values)) {
		if key >= string(from) {
			m.scanned++
			if err := visit(node.Record{Key: []byte(key), Value: []byte(m.values[key])}); err != nil {
				return err
			}
		}
	}
	return nil
}

// fileAndPipe returns text in both forms.
func fileAndPipe(text string) []io.Reader { return []io.Reader{strings.NewReader(text), asPipe(text)} }

// asPipe hides a reader's Seek.
func asPipe(text string) io.Reader { return io.MultiReader(strings.NewReader(text)) }

func numberedRows(n int) string {
	var text strings.Builder
	text.WriteString("id,n\n")
	for i := range n {
		fmt.Fprintf(&text, "%d,%d\n", i, i)
	}
	return text.String()
}

var byID = Job{Collection: "c", Options: Options{Key: []string{"id"}}}

func TestRowsThatDifferNeedAChoice(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	var text strings.Builder
	text.WriteString("id,n\n")
	want := map[string]map[string]string{"first": {}, "last": {}}
	const rows = 8 * batchRows
	for i := range rows {
		key := i
		if i > rows/2 {
			key -= random.IntN(2 * batchRows)
		}
		fmt.Fprintf(&text, "%d,%d\n", key, i)
		name, value := fmt.Sprint(key), fmt.Sprintf(`{"id":"%d","n":"%d"}`, key, i)
		want["first"][name], want["last"][name] = cmp.Or(want["first"][name], value), value
	}
	for _, choice := range []string{"", "first", "last"} {
		for _, src := range fileAndPipe(text.String()) {
			synctest.Test(t, func(t *testing.T) {
				var target mapTarget
				job := byID
				job.Repeated = choice
				summary, err := Load(t.Context(), src, &target, job)
				if (err != nil) != (choice == "") || !maps.Equal(target.values, want[choice]) {
					t.Fatalf("%q stored %d keys that differ from the %d wanted; error %v", choice, len(target.values), len(want[choice]), err)
				}
				keys := int64(len(target.values))
				if err == nil && (summary.Written != keys || summary.Repeats.Rows != rows-keys || target.peak < 2 || target.peak > inFlight) {
					t.Errorf("got %+v, with %d batches at once", summary, target.peak)
				}
			})
		}
	}
}

func TestOnlyRowsThatDifferAreAFault(t *testing.T) {
	const equal = "id,n\na,1\nb,2\na,1\n"
	var target mapTarget
	_, err := Load(t.Context(), strings.NewReader(equal+"b,3\n"), &target, byID)
	if !errors.Is(err, node.ErrInvalid) || !strings.Contains(err.Error(), `line 3 and line 5 differ, but have the same key, "b" (rows like it: 1)`) || target.schema != nil {
		t.Errorf("got %v, and the schema %v", err, target.schema)
	}
	if summary, err := Load(t.Context(), strings.NewReader(equal), &target, byID); err != nil || summary.Repeats.Rows != 1 || len(target.values) != 2 {
		t.Errorf("equal rows gave %+v and %v", summary, err)
	}
	moved := `{"key":"a","value":"","point":[1,2]} {"key":"a","value":"","point":[1,3]}`
	if _, err := Load(t.Context(), strings.NewReader(moved), &mapTarget{}, Job{Collection: "c"}); !strings.Contains(fmt.Sprint(err), "--repeated") {
		t.Errorf("rows that differ in their point gave %v", err)
	}
}

func TestValuesThatAreThereNeedOverwrite(t *testing.T) {
	for name, c := range map[string]struct {
		opts         Options
		older, newer string
	}{
		"row keys":  {Options{RowKeys: true}, "day\nmon\ntue\nwed\n", "day\nmon\nthu\n"},
		"an export": {Options{}, `{"key":"a","value":"1"} {"key":"b","value":"2"} {"key":"c","value":"3"}`, `{"key":"b","value":"9"}`},
	} {
		for i, src := range fileAndPipe(c.older) {
			var target mapTarget
			job := Job{Collection: "c", Options: c.opts}
			if _, err := Load(t.Context(), strings.NewReader(c.newer), &target, job); err != nil {
				t.Fatal(err)
			}
			live := maps.Clone(target.values)
			if _, err := Load(t.Context(), src, &target, job); !errors.Is(err, node.ErrInvalid) || !strings.Contains(err.Error(), "--overwrite") || !maps.Equal(target.values, live) {
				t.Errorf("%s: got %v, and the values %v", name, err, target.values)
			}
			job.Overwrite = true
			if summary, err := Load(t.Context(), fileAndPipe(c.older)[i], &target, job); err != nil || summary.Written != 3 {
				t.Errorf("%s: overwriting gave %+v and %v", name, summary, err)
			}
			job.Overwrite = false
			if summary, err := Load(t.Context(), fileAndPipe(c.older)[i], &target, job); err != nil || summary.Written != 0 || summary.Unchanged != 3 {
				t.Errorf("%s: running again gave %+v and %v", name, summary, err)
			}
		}
	}
}

func TestARestoreReadsOnlyTheSpanOfItsKeys(t *testing.T) {
	target := mapTarget{schema: &node.Schema{}, values: map[string]string{"a": "", "b": "", "c": "", "d": "", "e": "", "f": ""}}
	_, err := Load(t.Context(), strings.NewReader(`{"key":"cc","value":""} {"key":"bb","value":""}`), &target, Job{Collection: "c"})
	if err != nil || target.scanned != 2 || len(target.values) != 8 {
		t.Errorf("got %v and the values %v, after reading %d", err, target.values, target.scanned)
	}
}

// growing is a file that gets another row between two readings.
type growing struct {
	strings.Reader
	later string
}

func (g *growing) Seek(offset int64, whence int) (int64, error) {
	if whence == io.SeekStart {
		g.Reset(g.later)
	}
	return g.Reader.Seek(offset, whence)
}

func TestRowsThatWereNotCheckedAreNotWritten(t *testing.T) {
	var target mapTarget
	file := &growing{*strings.NewReader("id,n\na,1\n"), "id,n\na,1\na,2\n"}
	if _, err := Load(t.Context(), file, &target, byID); !errors.Is(err, errChanged) || target.values != nil {
		t.Errorf("got %v, and the values %v", err, target.values)
	}
}

func TestABadRowStopsAFileBeforeAnyWrite(t *testing.T) {
	text := numberedRows(3*batchRows) + strings.Repeat("k", node.MaxKeySize+1) + ",1\nlast,1\n"
	var target mapTarget
	for _, src := range fileAndPipe(text) {
		_, err := Load(t.Context(), src, &target, byID)
		if bad, ok := errors.AsType[*RowError](err); !ok || bad.Line != 3*batchRows+2 || target.schema != nil || target.values != nil {
			t.Fatalf("got %v, with %d keys stored", err, len(target.values))
		}
	}

	job, heard := byID, 0
	job.SkipBad, job.Skipped = true, func(*RowError) { heard++ }
	summary, err := Load(t.Context(), strings.NewReader(text), &target, job)
	if err != nil || heard != 1 || summary.Skipped != 1 || len(target.values) != 3*batchRows+1 {
		t.Fatalf("skipping reported %+v and %v, with %d keys stored", summary, err, len(target.values))
	}
}

func TestRunningAgainFinishesAFailedImport(t *testing.T) {
	text := numberedRows(10 * batchRows)
	target := mapTarget{failAt: 3}
	summary, err := Load(t.Context(), strings.NewReader(text), &target, byID)
	if !errors.Is(err, node.ErrUnavailable) || !summary.Unsure || summary.Written != int64(len(target.values)) {
		t.Fatalf("got %+v and %v, with %d keys stored", summary, err, len(target.values))
	}
	if _, err := Load(t.Context(), strings.NewReader(text), &target, byID); err != nil || len(target.values) != 10*batchRows {
		t.Fatalf("got %v, with %d keys stored", err, len(target.values))
	}
}

func TestProgressLeavesOutExpiredRows(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const rows = 3 * batchRows
		var text strings.Builder
		for i := range rows {
			life := []time.Duration{-time.Hour, time.Minute, time.Hour}[i%3]
			fmt.Fprintf(&text, `{"key":"%d","value":"","expires":%q}`+"\n", i, time.Now().Add(life).Format(time.RFC3339))
		}
		var written, total int64
		job := Job{Collection: "c", Progress: func(w, of int64) { written, total = w, of }}
		job.Note = func(string) { time.Sleep(2 * time.Minute) } // the check ends with a note, and another third expires
		var target mapTarget
		summary, err := Load(t.Context(), strings.NewReader(text.String()), &target, job)
		if err != nil || summary.Expired != 2*rows/3 || len(target.values) != rows/3 || written != rows/3 || total != written {
			t.Errorf("got %+v and %v, with progress at %d of %d", summary, err, written, total)
		}
	})
}

func TestRowsMustFitTheCollection(t *testing.T) {
	integers := mapTarget{schema: &node.Schema{Placement: node.Ring, KeysPerPermutation: 1}}
	_, err := Load(t.Context(), strings.NewReader("id\n1\n40320\n"), &integers, byID)
	if !errors.Is(err, node.ErrInvalid) || integers.values != nil {
		t.Errorf("a key outside the key space gave %v, with %d keys stored", err, len(integers.values))
	}
	if _, err := Load(t.Context(), strings.NewReader("id\n007\n0\n7\n"), &integers, byID); !strings.Contains(fmt.Sprint(err), "line 2 and line 4 differ") {
		t.Errorf("007 and 7 gave %v", err)
	}
	points := mapTarget{schema: &node.Schema{Dims: 2}}
	if _, err := Load(t.Context(), strings.NewReader(cleanCSV), &points, byID); err == nil || !strings.Contains(err.Error(), "2-dimensional points") {
		t.Errorf("plain rows for a point collection gave %v", err)
	}
}

func TestKeysAreSortedAcrossRuns(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		keys := keySort{limit: rapid.IntRange(1, 2000).Draw(t, "limit")}
		defer keys.close()
		var got, want []occurrence
		for i, key := range rapid.SliceOf(rapid.StringOfN(rapid.SampledFrom([]rune("ab\n")), 0, 3, -1)).Draw(t, "keys") {
			want = append(want, occurrence{key, int64(i), rapid.Uint64().Draw(t, "digest"), Place{Line: 1 + i/3, Item: i + 1}})
			if err := keys.add(want[i]); err != nil {
				t.Fatal(err)
			}
		}
		slices.SortStableFunc(want, func(a, b occurrence) int { return strings.Compare(a.key, b.key) })
		if err := keys.each(t.Context(), func(s occurrence) { got = append(got, s) }); !slices.Equal(got, want) || err != nil {
			t.Fatalf("got %+v and %v, want %+v", got, err, want)
		}
	})
}

func BenchmarkReadCSV(b *testing.B) {
	text := "id,name,lat,lon\n" + strings.Repeat("00501,Holtsville,40.922326,-72.637078\n", 100_000)
	b.SetBytes(int64(len(text)))
	for b.Loop() {
		if o := read(text, Options{Key: []string{"id"}, Point: []string{"lat", "lon"}}); len(o.rows) != 100_000 {
			b.Fatal(o.err, o.bad)
		}
	}
}
