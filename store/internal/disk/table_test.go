package disk

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"strings"
	"testing"

	"google.golang.org/protobuf/proto"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/keyspace"
)

func open(t testing.TB, fs vfs.FS) (*DB, *Table) {
	db, err := Open("db", fs)
	must(t, err)
	table, err := db.Table(7)
	must(t, err)
	return db, table
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestTableMatchesAMapAcrossCrashes(t *testing.T) {
	rnd, fs := rand.New(rand.NewPCG(1, 1)), vfs.NewCrashableMem()
	db, table := open(t, fs)
	defer func() { db.Close() }()
	someKey := func() string { return fmt.Sprintf("%04d", rnd.IntN(4000)) }
	someInterval := func() keyspace.Interval { return keyspace.Interval{From: someKey(), To: someKey()[:rnd.IntN(5)]} }
	want := map[string]*storepb.Record{}

	for step := range 120 {
		switch iv := someInterval(); rnd.IntN(10) {
		case 0:
			must(t, table.Drop(iv))
			for key := range want {
				if iv.Contains(key) {
					delete(want, key)
				}
			}
		case 1:
			watermark := rnd.Uint64N(50)
			must(t, table.Purge(iv, watermark, true))
			maps.DeleteFunc(want, func(key string, r *storepb.Record) bool { return iv.Contains(key) && r.Deleted && r.Clock < watermark })
		case 2:
			must(t, db.Sync())
			fs = fs.CrashClone(vfs.CrashCloneCfg{})
			must(t, db.Close())
			db, table = open(t, fs)
		default:
			batch := map[string]*storepb.Record{}
			for range rnd.IntN(400) {
				r := &storepb.Record{Key: []byte(someKey()), Clock: 1 + rnd.Uint64N(100), Writer: rnd.Uint64(), Deleted: rnd.IntN(4) == 0}
				if !r.Deleted {
					r.Value, r.Expires = make([]byte, rnd.IntN(2000)), rnd.Int64N(2)*rnd.Int64N(100)
				}
				batch[string(r.Key)] = r
			}
			var records []*storepb.Record
			for key, r := range batch {
				if records = append(records, r); want[key] == nil || r.CompareVersion(want[key]) > 0 {
					want[key] = r
				}
			}
			_, err := table.Reconcile(records, false, nil)
			must(t, err)
		}

		for _, iv := range []keyspace.Interval{{}, someInterval()} {
			var sum Summary
			for key, r := range want {
				if iv.Contains(key) {
					sum.add(r)
				}
			}
			got, errSum := table.Summary(iv)
			samples, errSamples := table.Samples(iv, 1+rnd.Int64N(1<<20))
			must(t, errors.Join(errSum, errSamples))
			var sampled int64
			for _, s := range samples {
				sampled += s.Weight
			}
			// These are only bounds.
			got.NextExpiry, got.OldestTombstone, got.lastExpiry = sum.NextExpiry, sum.OldestTombstone, sum.lastExpiry
			if got != sum || sampled != sum.Weight() || iv == (keyspace.Interval{}) && db.Bytes() != sum.Bytes {
				t.Fatalf("step %d: %v sums to %+v, weighs %d by its samples, and takes %d bytes; want %+v", step, iv, got, sampled, db.Bytes(), sum)
			}
		}
	}
}

// FuzzRecord checks that whatever is on the disk is an error or a record, and that a record survives being stored.
func FuzzRecord(f *testing.F) {
	valid, err := (&storepb.Record{Term: 1, Clock: 2, Expires: 3, Writes: []uint64{4, 2}, Point: make([]byte, 16), Value: []byte("v")}).MarshalVT()
	must(f, err)
	f.Add(valid)
	f.Add(valid[:len(valid)-1])
	db, table := open(f, vfs.NewMem())
	f.Cleanup(func() { db.Close() })
	f.Fuzz(func(t *testing.T, stored []byte) {
		raw := append(prefix(kindRecord, 7), "raw"...)
		must(t, db.pebble.Set(raw, stored, pebble.NoSync))
		r, err := table.Get([]byte("raw"))
		must(t, db.pebble.Delete(raw, pebble.NoSync))
		if err != nil {
			return
		}
		r.Key = []byte("copy")
		_, err = table.Reconcile([]*storepb.Record{r}, false, nil)
		must(t, err)
		again, err := table.Get(r.Key)
		must(t, errors.Join(err, table.Remove([]*storepb.Record{r}, true)))
		if summarise(again) != summarise(r) || string(again.Value) != string(r.Value) {
			t.Fatalf("%v came back as %v", r, again)
		}
	})
}

// TestStoredRecordIsReadable pins the form of a record on existing disks, and its digest on other nodes.
func TestStoredRecordIsReadable(t *testing.T) {
	db, _ := open(t, vfs.NewMem())
	defer db.Close()
	const stored = "\x11\x01\x00\x00\x00\x00\x00\x00\x00\x19\x02\x00\x00\x00\x00\x00\x00\x00\x21\x03\x00\x00\x00\x00\x00\x00\x00\x30\x04\x7a\x01v"
	must(t, db.pebble.Set([]byte("r\x00\x00\x00\x00\x00\x00\x00\x09key"), []byte(stored), pebble.NoSync))
	table, err := db.Table(9)
	must(t, err)
	got, err := table.Get([]byte("key"))
	must(t, err)
	want := &storepb.Record{Key: []byte("key"), Term: 1, Clock: 2, Writer: 3, Expires: 4, Value: []byte("v")}
	if hash := summarise(want).Hash; !proto.Equal(got, want) || hash != 0xf99310f2c43d717c {
		t.Errorf("read %v, which hashes to %#x; want %v", got, hash, want)
	}
}

func TestTheErrorOfADamagedRecordQuotesNoKey(t *testing.T) {
	text := decode(new(storepb.Record), []byte("sesame"), []byte{0xff}).Error()
	if strings.Contains(text, "sesame") || !strings.Contains(text, "damaged record") {
		t.Errorf("got %q", text)
	}
}
