package disk

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"google.golang.org/protobuf/proto"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/volume"
)

func store(t *testing.T, table *Table, records ...*storepb.Record) {
	t.Helper()
	_, err := table.Reconcile(records, false, nil)
	must(t, err)
}

func wantTrueBuckets(t *testing.T, table *Table) {
	t.Helper()
	for i, b := range table.buckets {
		read, err := table.read(table.buckets.extent(i, i+1))
		must(t, err)
		if b.Count != read.Count || b.Hash != read.Hash || b.Bytes != read.Bytes {
			t.Fatalf("the bucket from %q says %+v, and has %+v", b.from, b.Summary, read)
		}
	}
}

func TestBucketsComeBackFromTheJournalAfterAnyCrash(t *testing.T) {
	random, files := rand.New(rand.NewPCG(2, 2)), vfs.NewCrashableMem()
	db, table := open(t, files)
	for crash := range 12 {
		for range 1 + random.IntN(400) {
			key := fmt.Appendf(nil, "%05d", random.IntN(100_000))
			store(t, table, &storepb.Record{Key: key, Clock: random.Uint64(), Value: make([]byte, 4000)})
		}
		must(t, db.Sync())
		want := slices.Clone(table.buckets)
		files = files.CrashClone(vfs.CrashCloneCfg{UnsyncedDataPercent: 100 - 50*(crash%2), RNG: random})
		must(t, db.Close())
		db, table = open(t, files)
		wantTrueBuckets(t, table)
		// Reading the records would have cut them elsewhere.
		if !slices.Equal(table.buckets, want) {
			t.Fatalf("after crash %d the buckets are %v, want %v", crash, table.buckets, want)
		}
	}
	must(t, db.Close())
}

func TestJournalIsNotBelievedAfterAnEarlierReleaseHasWritten(t *testing.T) {
	files := vfs.NewMem()
	db, table := open(t, files)
	store(t, table, &storepb.Record{Key: []byte("a"), Clock: 1})
	must(t, db.Close())

	must(t, files.Remove("db/SYNCED"))
	must(t, replaceWith("db/expect-logs.0123456789abcdef.marker", nil)(files))
	opts := volume.FormatOptions()
	opts.FS = files
	other, err := pebble.Open("db", opts)
	must(t, err)
	must(t, other.Delete(append(prefix(kindRecord, 7), 'a'), pebble.Sync))
	must(t, other.Close())

	for range 2 {
		db, table = open(t, files)
		wantTrueBuckets(t, table)
		must(t, db.Close())
	}
}

func TestSparseCursorShowsAllThatIsLiveAndLittleElse(t *testing.T) {
	const now, count = 100, 20_000
	db, table := open(t, vfs.NewMem())
	defer db.Close()
	var records []*storepb.Record
	var live []string
	for i := range count {
		r := &storepb.Record{Key: fmt.Appendf(nil, "%05d", i), Clock: 1, Deleted: i%2 == 0, Expires: now}
		if i%7000 == 5001 {
			r.Expires = int64(len(live)) * (now + 1) // never for the first
			live = append(live, string(r.Key))
		}
		records = append(records, r)
	}
	store(t, table, records...)
	for name, step := range map[string]func(*Cursor) *storepb.Record{"next": (*Cursor).Next, "prev": (*Cursor).Prev} {
		var shown []string
		examined, c := 0, table.SparseCursor(keyspace.Everything, now)
		for r := step(c); r != nil; r = step(c) {
			examined++
			if r.Live(now) {
				shown = append(shown, string(r.Key))
			}
		}
		must(t, c.Close())
		if slices.Sort(shown); !slices.Equal(shown, live) || examined > count/10 {
			t.Errorf("%s showed %q among %d records, want %q", name, shown, examined, live)
		}
	}
}

func TestWriteAfterALookupSeesWhatRepairHasBroughtMeanwhile(t *testing.T) {
	db, table := open(t, vfs.NewMem())
	defer db.Close()
	key := []byte("k")
	for clock := uint64(1); clock < 30; clock += 10 {
		lookup := table.Lookup()
		_, err := lookup.Get(key)
		must(t, errors.Join(err, lookup.Close()))
		if clock > 20 {
			store(t, table, &storepb.Record{Key: key, Clock: clock - 1})
		}
		must(t, table.Accept([]*storepb.Record{{Key: key, Clock: clock}}, lookup))
		wantTrueBuckets(t, table)
	}
}

func TestLookupAgreesWithGetWhateverCameBefore(t *testing.T) {
	db, table := open(t, vfs.NewMem())
	defer db.Close()
	rnd := rand.New(rand.NewPCG(2, 2))
	someKey := func() []byte { return fmt.Append(nil, rnd.IntN(300)) }
	for clock := range uint64(200) {
		store(t, table, &storepb.Record{Key: someKey(), Clock: clock + 1})
		if clock%50 == 0 {
			must(t, db.pebble.Flush())
		}
		lookup := table.Lookup()
		for range rnd.IntN(2 * manyKeys) {
			key := someKey()
			got, errLookup := lookup.Get(key)
			want, errGet := table.Get(key)
			must(t, errors.Join(errLookup, errGet))
			if !proto.Equal(got, want) {
				t.Fatalf("the lookup has %v for %s, want %v", got, key, want)
			}
		}
		must(t, lookup.Close())
	}
}
