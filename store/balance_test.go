package store_test

import (
	"encoding/csv"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/trans-net/transnet/internal/testenv"
	"github.com/trans-net/transnet/store"
	"github.com/trans-net/transnet/store/internal/cluster"
)

// postalCodes returns the real data set as points, with values about as long as an import makes them.
func postalCodes(t *testing.T) []store.Record {
	dir := os.Getenv("TRANSNET_TESTDATA")
	testenv.SkipUnlessLong(t)
	if dir == "" {
		testenv.Lacking(t, "set TRANSNET_TESTDATA to a folder with zipcodes.csv")
	}
	file, err := os.Open(filepath.Join(dir, "zipcodes.csv"))
	if err != nil {
		t.Fatal(err)
	}
	defer file.Close()
	rows, err := csv.NewReader(file).ReadAll()
	if err != nil {
		t.Fatal(err)
	}
	var records []store.Record
	for _, row := range rows[1:] {
		lat, errLat := strconv.ParseFloat(row[slices.Index(rows[0], "latitude")], 64)
		lon, errLon := strconv.ParseFloat(row[slices.Index(rows[0], "longitude")], 64)
		if errLat != nil || errLon != nil {
			t.Fatalf("bad row %q", row)
		}
		value := strings.Join(slices.Concat(rows[0], row), `":"`)
		records = append(records, store.Record{Key: []byte(row[0]), Value: []byte(value), Point: []float64{lat, lon}})
	}
	return records
}

func withoutPoints(records []store.Record) []store.Record {
	records = slices.Clone(records)
	for i := range records {
		records[i].Point = nil
	}
	return records
}

func (r ring) feed(collection string, schema store.Schema, records []store.Record, pause time.Duration) {
	r.Helper()
	_, err := r.any().CreateCollection(r.Context(), collection, schema)
	r.must(err)
	for batch := range slices.Chunk(records, 2000) {
		_, err := r.any().Put(r.Context(), collection, batch, store.WriteOptions{})
		r.must(err)
		time.Sleep(pause)
	}
}

// imbalance returns the fullest node's load over the mean, copies included.
func (r ring) imbalance(collection string, count int) (ofRecords, ofIndex float64) {
	r.Helper()
	loads, err := r.any().Loads(r.Context(), collection)
	r.must(err)
	mean := float64(count*store.Copies) / float64(len(r.Nodes()))
	for _, load := range loads {
		ofRecords, ofIndex = max(ofRecords, float64(load.Records)/mean), max(ofIndex, float64(load.IndexEntries)/mean)
	}
	return ofRecords, ofIndex
}

// wantBalance waits the minute that the planner is allowed. most is a figure as the docs give it, to two decimals.
func (r ring) wantBalance(collection string, count int, most float64) {
	r.Helper()
	time.Sleep(time.Minute)
	ofRecords, ofIndex := r.imbalance(collection, count)
	r.Logf("balanced: the fullest of %d nodes has %.2f times the mean of records, and %.2f of index entries", len(r.Nodes()), ofRecords, ofIndex)
	if max(ofRecords, ofIndex) >= most+0.005 {
		r.Errorf("that is more than %.2f", most)
	}
}

func TestPostalCodesBalanceByThemselves(t *testing.T) {
	points := postalCodes(t)
	for name, c := range map[string]struct {
		records         []store.Record
		balanced, paper store.Schema
	}{
		"keys":   {withoutPoints(points), store.Schema{}, store.Schema{Placement: store.Ring, KeysPerPermutation: 3}},
		"points": {points, store.Schema{Geo: true}, store.Schema{Placement: store.Ring, Geo: true}},
	} {
		t.Run(name, func(t *testing.T) {
			// With more symbols the paper's key space is so large that five digits all fall on one node.
			inRing(t, 16, cluster.Options{Volatile: true, Symbols: 8}, func(r ring) {
				r.feed("balanced", c.balanced, c.records, 100*time.Millisecond)
				r.wantBalance("balanced", len(c.records), 1.1)
				r.feed("paper", c.paper, c.records, 0)
				ofRecords, ofIndex := r.imbalance("paper", len(c.records))
				r.Logf("the paper's placement: %.2f of records, and %.2f of index entries", ofRecords, ofIndex)
			})
		})
	}
}

func TestRisingKeysBalanceWithLittleMovement(t *testing.T) {
	testenv.SkipUnlessLong(t)
	const first = 1_766_000_000_000
	records := make([]store.Record, 200_000)
	for i := range records {
		records[i] = store.Record{Key: strconv.AppendInt(nil, first+int64(i)*250, 10), Value: []byte("a reading")}
	}
	// The slower the load, the more often the planner has to act during it. What comes after its last spread
	// is evened out by shedding, which stops once the emptiest node has five sixths of the fullest.
	for pause, most := range map[time.Duration]float64{100 * time.Millisecond: 1.1, 2 * time.Second: 1.2} {
		t.Run(fmt.Sprint("over ", 100*pause), func(t *testing.T) {
			inRing(t, 16, cluster.Options{Volatile: true}, func(r ring) {
				r.feed("c", store.Schema{}, records, pause)
				r.wantBalance("c", len(records), most)
				r.wantCopies(len(records))
				var stored, moved int64
				for _, n := range r.Nodes() {
					status := n.Process().Status()
					stored, moved = stored+status.Bytes, moved+status.RepairedBytes
				}
				c, err := r.any().Collection(r.Context(), "c")
				r.must(err)
				r.Logf("moved %.2f times the bytes stored, into %d pieces", float64(moved)/float64(stored), c.Pieces)
				if moved == 0 || moved > 3*stored {
					r.Error("that is not between 0 and 3")
				}
			})
		})
	}
	t.Run("under the paper's placement", func(t *testing.T) {
		inRing(t, 16, cluster.Options{Volatile: true}, func(r ring) {
			r.feed("c", store.Schema{Placement: store.Ring}, records[:20_000], 0)
			ofRecords, _ := r.imbalance("c", 20_000)
			if r.Logf("%.2f times the mean", ofRecords); ofRecords < 5 {
				r.Error("timestamps so close together should all have one owner")
			}
		})
	})
}

func TestNewcomersGetTheirShare(t *testing.T) {
	inRing(t, 4, cluster.Options{Volatile: true}, func(r ring) {
		records := make([]store.Record, 12_000)
		for i := range records {
			records[i].Key = fmt.Appendf(nil, "key %d", i)
		}
		r.feed("c", store.Schema{}, records, 0)
		r.wantBalance("c", len(records), 1.5)
		r.join(6)
		r.wantBalance("c", len(records), 1.5)
		r.wantCopies(len(records))
	})
}

func TestSmallBoxVisitsFewNodes(t *testing.T) {
	points := postalCodes(t)
	inRing(t, 64, cluster.Options{Volatile: true}, func(r ring) {
		r.feed("c", store.Schema{Geo: true}, points, 100*time.Millisecond)
		time.Sleep(time.Minute)
		const boxes = 200
		rnd, visited := rand.New(rand.NewPCG(7, 8)), 0
		for range boxes {
			p := points[rnd.IntN(len(points))].Point
			var stats store.Stats
			found, err := collect(r.Nodes()[rnd.IntN(64)].Process().Box(r.Context(), "c",
				[]float64{p[0] - 1, max(p[1]-1, -180)}, []float64{p[0] + 1, min(p[1]+1, 180)}, store.ReadOptions{KeysOnly: true, Stats: &stats}))
			if visited += len(stats.Visited); err != nil || len(found) == 0 {
				r.Fatalf("the box round %v has %d points: %v", p, len(found), err)
			}
		}
		loads, err := r.any().Loads(r.Context(), "c")
		r.must(err)
		r.Logf("a 2° box visits %.2f of 64 nodes; the collection is on %d", float64(visited)/boxes, len(loads))
		if visited > 5*boxes || len(loads) < 32 {
			r.Error("want at most 5, with the data on at least 32")
		}
	})
}

func TestSmallCollectionStaysOnFewNodes(t *testing.T) {
	size := 200
	if !testenv.Long() {
		size = 20
	}
	inRing(t, size, cluster.Options{Volatile: true}, func(r ring) {
		data := map[string]string{}
		for i := range 100 {
			data[fmt.Sprint("key ", i)] = "value"
		}
		r.load("c", data)
		r.must(r.any().Rebalance(r.Context(), "c"))
		var stats store.Stats
		found, err := collect(r.Nodes()[size/2].Process().Range(r.Context(), "c", store.Span{}, store.ReadOptions{Stats: &stats}))
		r.Logf("the scan visits %d of %d nodes", len(stats.Visited), size)
		if err != nil || len(found) != len(data) || len(stats.Visited) > 3 {
			r.Fatalf("%d records, %v", len(found), err)
		}
	})
}

func TestLeavesWhileThePlannerIsMovingData(t *testing.T) {
	for seed := range uint64(2) {
		inRing(t, 8, cluster.Options{Volatile: true, Seed: seed}, func(r ring) {
			rnd := rand.New(rand.NewPCG(seed, 9))
			records := make([]store.Record, 2000)
			for i := range records {
				records[i] = store.Record{Key: fmt.Append(nil, i), Value: make([]byte, 5000), Point: []float64{rnd.Float64(), rnd.Float64()}}
			}
			r.feed("c", store.Schema{Dims: 2}, records, 0)
			r.SetWeather(cluster.Weather{MaxDelay: 20 * time.Millisecond})
			time.Sleep(time.Duration(rnd.Int64N(int64(5 * time.Second))))
			r.join(4)
			for range 6 {
				n := r.Nodes()[rnd.IntN(len(r.Nodes()))]
				if err := n.Process().Leave(r.Context()); err != nil {
					r.Fatalf("%v: %v\n%s", n, err, r.assignments())
				}
				n.Stop()
				time.Sleep(time.Duration(rnd.Int64N(int64(time.Second))))
			}
			r.wantCopies(len(records))
		})
	}
}
