package importer

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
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

func TestLastRowOfARepeatedKeyStays(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	var text strings.Builder
	text.WriteString("id,n\n")
	want := map[string]string{}
	const rows = 12 * batchRows
	for i := range rows {
		key := i
		if i > rows/2 {
			key -= random.IntN(2 * batchRows)
		}
		fmt.Fprintf(&text, "%d,%d\n", key, i)
		want[fmt.Sprint(key)] = fmt.Sprintf(`{"id":"%d","n":"%d"}`, key, i)
	}
	for _, src := range []io.Reader{strings.NewReader(text.String()), asPipe(text.String())} {
		synctest.Test(t, func(t *testing.T) {
			var target mapTarget
			summary, err := Load(t.Context(), src, &target, byID)
			if err != nil || !maps.Equal(target.values, want) {
				t.Fatalf("stored %d keys that differ from the %d last rows; error %v", len(target.values), len(want), err)
			}
			if summary.Written != rows || summary.Repeats.Rows != int64(rows-len(want)) || target.peak != inFlight {
				t.Errorf("got %+v, with %d batches at once", summary, target.peak)
			}
		})
	}
}

func TestABadRowStopsAFileBeforeAnyWrite(t *testing.T) {
	text := numberedRows(3*batchRows) + strings.Repeat("k", node.MaxKeySize+1) + ",1\nlast,1\n"
	var target mapTarget
	_, err := Load(t.Context(), strings.NewReader(text), &target, byID)
	if bad, ok := errors.AsType[*RowError](err); !ok || bad.Line != 3*batchRows+2 || target.schema != nil || target.values != nil {
		t.Fatalf("got %v, with %d keys stored", err, len(target.values))
	}

	summary, err := Load(t.Context(), asPipe(text), &target, byID)
	if err == nil || summary.Written == 0 || summary.Written != int64(len(target.values)) {
		t.Fatalf("a pipe reported %+v and %v, with %d keys stored", summary, err, len(target.values))
	}

	job, heard := byID, 0
	job.SkipBad, job.Skipped = true, func(*RowError) { heard++ }
	summary, err = Load(t.Context(), strings.NewReader(text), &target, job)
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

func TestRowsMustFitTheCollection(t *testing.T) {
	integers := mapTarget{schema: &node.Schema{Placement: node.Ring, KeysPerPermutation: 1}}
	_, err := Load(t.Context(), strings.NewReader("id\n1\n40320\n"), &integers, byID)
	if !errors.Is(err, node.ErrInvalid) || integers.values != nil {
		t.Errorf("a key outside the key space gave %v, with %d keys stored", err, len(integers.values))
	}
	if summary, err := Load(t.Context(), strings.NewReader("id\n007\n0\n7\n"), &integers, byID); err != nil || summary.Repeats.Rows != 1 {
		t.Errorf("007 and 7 gave %+v and %v", summary, err)
	}
	points := mapTarget{schema: &node.Schema{Dims: 2}}
	if _, err := Load(t.Context(), strings.NewReader(cleanCSV), &points, byID); err == nil || !strings.Contains(err.Error(), "2-dimensional points") {
		t.Errorf("plain rows for a point collection gave %v", err)
	}
}

func TestRepeatsAreCountedExactlyAcrossRuns(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		counter := repeatCounter{limit: rapid.IntRange(1, 2000).Draw(t, "limit")}
		defer counter.close()
		var want Repeats
		seen := map[string]Place{}
		for i, key := range rapid.SliceOf(rapid.StringOfN(rapid.SampledFrom([]rune("ab\n")), 0, 3, -1)).Draw(t, "keys") {
			at := Place{Line: 1 + i/3, Item: i + 1}
			if first, repeated := seen[key]; repeated {
				if want.Rows++; want.Rows == 1 {
					want.Key, want.First, want.Next = key, first, at
				}
			}
			seen[key] = at
			if err := counter.add(key, at); err != nil {
				t.Fatal(err)
			}
		}
		if got, err := counter.count(); got != want || err != nil {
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
