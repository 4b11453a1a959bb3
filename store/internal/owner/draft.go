package owner

import (
	"cmp"
	"errors"
	"maps"
	"slices"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/disk"
	"github.com/trans-net/transnet/store/internal/record"
)

// maxDraft is the size at which a draft takes no more. Its records may outweigh what was sent, as by their outcomes.
const maxDraft = 2 * record.PageSize

var errEnough = errors.New("the write has reached its size")

// A draft is what a group of changes is going to store. Each builds on those before it.
type draft struct {
	stored  *disk.Lookup
	records map[string]*storepb.Record
	size    int
}

// current returns the stored record of a key, and the latest with the draft's own. Either may be nil.
func (d *draft) current(key []byte) (stored, latest *storepb.Record, err error) {
	stored, err = d.stored.Get(key)
	if indebted(stored) {
		err = errIndebted
	}
	return stored, cmp.Or(d.records[string(key)], stored), err
}

// add keeps the latest version of each key.
func (d *draft) add(records []*storepb.Record) {
	for _, r := range records {
		if old := d.records[string(r.Key)]; old == nil || r.CompareVersion(old) > 0 {
			d.records[string(r.Key)] = r
			d.size += r.SizeVT() - old.SizeVT()
		}
	}
}

// outcomeOf returns what the whole draft has for the keys of some of its records.
func (d *draft) outcomeOf(records []*storepb.Record) []*storepb.Record {
	latest := make([]*storepb.Record, len(records))
	for i, r := range records {
		latest[i] = d.records[string(r.Key)]
	}
	return latest
}

func (d *draft) sorted() []*storepb.Record {
	return slices.SortedFunc(maps.Values(d.records), (*storepb.Record).CompareKey)
}
