package owner

import (
	"sync"

	"github.com/trans-net/transnet/internal/storepb"
)

// maxDoubted bounds the bytes of the records in doubt, at which all are forgotten.
const maxDoubted = 16 << 20

// doubts keeps the latest record of each key that failed on the owner, but that another holder may have taken.
// Repair can bring such a record into view at any time. So the next write builds on it, as if it had been
// stored: otherwise that write's history would lack it, and a retry would apply it a second time.
// A hand-over ends all doubt, since it pools what the holders have. Callers hold the locks of the keys.
type doubts struct {
	mu      sync.RWMutex
	records map[doubtKey]*storepb.Record
	size    int
}

// A tenure is one term of a collection's holders.
type tenure struct{ collection, term uint64 }

type doubtKey struct {
	tenure
	key string
}

func (d *doubts) add(during tenure, records []*storepb.Record) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.records == nil || d.size > maxDoubted {
		d.records, d.size = map[doubtKey]*storepb.Record{}, 0
	}
	for _, r := range records {
		key := doubtKey{during, string(r.Key)}
		d.size += r.SizeVT() - d.records[key].SizeVT()
		d.records[key] = r.CloneVT() // which lets go of the request
	}
}

// latest returns the record in doubt for a key if that is newer than the stored one, and otherwise the stored one.
func (d *doubts) latest(during tenure, key []byte, stored *storepb.Record) *storepb.Record {
	d.mu.RLock()
	defer d.mu.RUnlock()
	doubted := d.records[doubtKey{during, string(key)}]
	if doubted != nil && (stored == nil || doubted.CompareVersion(stored) > 0) {
		return doubted
	}
	return stored
}
