package disk

import (
	"crypto/rand"
	"fmt"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/keyspace"
)

func TestReclaimFreesWhatWasDeletedOnADiskWithRoom(t *testing.T) {
	const records, kept, valueSize = 300, 30, 100 << 10
	key := func(i int) string { return fmt.Sprintf("%03d", i) }
	for name, remove := range map[string]func(*Table){
		"an interval": func(table *Table) { must(t, table.Drop(keyspace.Interval{From: key(kept)})) },
		"key by key": func(table *Table) {
			for i := kept; i < records; i++ {
				store(t, table, &storepb.Record{Key: []byte(key(i)), Clock: 2, Deleted: true})
			}
		},
	} {
		db, table := open(t, vfs.NewMem())
		for i := range records {
			value := make([]byte, valueSize)
			_, _ = rand.Read(value)
			store(t, table, &storepb.Record{Key: []byte(key(i)), Clock: 1, Value: value})
		}
		must(t, db.Compact(t.Context()))
		remove(table)
		must(t, db.Reclaim(t.Context()))
		if size := db.pebble.Metrics().Total().TablesSize; size < kept*valueSize || size > 3*kept*valueSize/2 {
			t.Errorf("%s: %d bytes of values take %d", name, kept*valueSize, size)
		}
		must(t, db.Close())
	}
}
