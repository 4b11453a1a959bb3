package owner

import (
	"sync"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/replica"
)

// maxDoubted is the size of the records in doubt from which a failed write ends its term.
const maxDoubted = 16 << 20

// doubts keeps the latest record of each key that failed on the owner, but that another holder may have taken.
// Repair can bring such a record into view at any time. So the next write builds on it, as if it had been
// stored: otherwise that write's history would lack it, and a retry would apply it a second time.
// A hand-over ends all doubt, since it pools what the holders have. Callers hold the locks of the keys.
type doubts struct {
	mu      sync.RWMutex
	records map[tenure]map[string]*storepb.Record
	size    int
}

// A tenure is one term of a collection's holders.
type tenure struct {
	copy *replica.Copy
	term uint64
}

func (t tenure) ended() bool {
	for _, m := range t.copy.Marks().All() {
		if m.Term == t.term {
			return false
		}
	}
	return true
}

// add reports whether there was room. If not, the tenure must take no more writes.
func (d *doubts) add(during tenure, records []*storepb.Record) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.size > maxDoubted {
		d.forgetEnded()
	}
	if d.size > maxDoubted {
		return false
	}
	if d.records == nil {
		d.records = map[tenure]map[string]*storepb.Record{}
	}
	if d.records[during] == nil {
		d.records[during] = map[string]*storepb.Record{}
	}
	byKey := d.records[during]
	for _, r := range records {
		if len(r.Writes) == 0 {
			continue // an index entry, on which nothing builds
		}
		d.size += r.SizeVT() - byKey[string(r.Key)].SizeVT()
		byKey[string(r.Key)] = r.Clone() // which lets go of the request
	}
	return true
}

func (d *doubts) forgetEnded() {
	for during, byKey := range d.records {
		if !during.ended() {
			continue
		}
		for _, r := range byKey {
			d.size -= r.SizeVT()
		}
		delete(d.records, during)
	}
}

// latest returns the record in doubt for a key if that is newer than the stored one, and otherwise the stored one.
func (d *doubts) latest(during tenure, key []byte, stored *storepb.Record) *storepb.Record {
	d.mu.RLock()
	defer d.mu.RUnlock()
	doubted := d.records[during][string(key)]
	if doubted != nil && (stored == nil || doubted.CompareVersion(stored) > 0) {
		return doubted
	}
	return stored
}
