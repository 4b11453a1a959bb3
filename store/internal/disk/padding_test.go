package disk

import (
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/keyspace"
)

func TestAPaddedLogKeepsEverySyncedWriteThroughACrash(t *testing.T) {
	random, files := rand.New(rand.NewPCG(3, 3)), vfs.NewCrashableMem()
	db, table := open(t, files)
	var synced int64
	for crash := range 20 {
		for range 1 + random.IntN(300) {
			value := make([]byte, random.IntN(8<<10))
			store(t, table, &storepb.Record{Key: fmt.Append(nil, synced), Clock: 1, Value: value})
			must(t, db.Sync())
			synced++
		}
		for i := range random.IntN(40) { // enough that some reach the file
			store(t, table, &storepb.Record{Key: fmt.Append(nil, "unsynced", crash, i), Clock: 1, Value: make([]byte, 3000)})
		}
		files = files.CrashClone(vfs.CrashCloneCfg{UnsyncedDataPercent: 50, RNG: random})
		must(t, db.Close())
		db, table = open(t, files)
		found, err := table.read(keyspace.Interval{To: "unsynced"})
		if err != nil || found.Count != synced {
			t.Fatalf("after crash %d there are %d records of %d; error %v", crash, found.Count, synced, err)
		}
	}
	must(t, db.Close())
}
