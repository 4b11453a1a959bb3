package disk

import (
	"cmp"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/trans-net/transnet/internal/storepb"
)

// wreckSuffix and a time make the name of a damaged database that has been moved aside.
const wreckSuffix = ".damaged-"

// Salvage moves a damaged database, which must be closed, aside for good, and makes a new one in its place
// with the records and descriptors that can still be read and that there is room for.
// It leaves out the marks, so the node holds nothing until a hand-over has checked its records against other copies.
func Salvage(dir string, files vfs.FS) (movedTo string, salvaged int64, err error) {
	files = cmp.Or(files, vfs.Default)
	w := wreck{fs: files, dir: dir + wreckSuffix + time.Now().UTC().Format("20060102-150405.000")}
	_ = files.Remove(files.PathJoin(dir, ballastFile)) // there may be none
	if err := files.Rename(dir, w.dir); err != nil {
		return "", 0, err
	}
	db, err := Open(dir, files)
	if err != nil {
		return w.dir, 0, err
	}
	removed := removals{keys: map[string]pebble.SeqNum{}}
	errRemovals := w.each(removed.note)
	var errKeep error
	errRead := w.each(func(e entry) {
		if errKeep != nil || len(e.key) < prefixSize || !removed.survives(e) {
			return
		}
		var isNew bool
		isNew, errKeep = db.keep(e.key, e.value)
		if isNew && Kind(e.key[0]) == kindRecord {
			salvaged++
		}
	})
	return w.dir, salvaged, errors.Join(errRemovals, errRead, errKeep, db.Sync(), db.Close())
}

// keep stores a salvaged value, unless a newer one of its key has been. It reports whether the key is new.
func (db *DB) keep(key, value []byte) (bool, error) {
	var newer func(value, than []byte) bool
	switch Kind(key[0]) {
	case Descriptor:
		newer = newerDescriptor
	case kindRecord, kindSetAside, kindOverruled:
		if db.Room() < int64(len(value)) {
			return false, nil
		}
		newer = newerRecord
	default:
		return false, nil
	}
	old, closer, err := db.pebble.Get(key)
	isNew := errors.Is(err, pebble.ErrNotFound)
	if err == nil {
		defer closer.Close()
	} else if !isNew {
		return false, err
	}
	if !newer(value, old) {
		return false, nil
	}
	db.space.noteWrite(len(key) + len(value))
	return isNew, db.pebble.Set(key, value, pebble.NoSync)
}

func newerRecord(value, than []byte) bool {
	var r, old storepb.Record
	return errors.Join(r.UnmarshalVTUnsafe(value), old.UnmarshalVTUnsafe(than)) == nil && r.CompareVersion(&old) > 0
}

func newerDescriptor(value, than []byte) bool {
	var d, old storepb.Descriptor
	return errors.Join(d.UnmarshalVTUnsafe(value), old.UnmarshalVTUnsafe(than)) == nil && d.Epoch >= old.Epoch
}

// NewestWreck returns the folder to which Salvage last moved a database in this place, if that is still there.
func (db *DB) NewestWreck() string {
	if db.volatile() {
		return ""
	}
	parent := db.fs.PathDir(db.dir)
	names, _ := db.fs.List(parent) // a folder that cannot be listed shows in other ways
	names = slices.DeleteFunc(names, func(name string) bool {
		return !strings.HasPrefix(name, db.fs.PathBase(db.dir)+wreckSuffix)
	})
	if len(names) == 0 {
		return ""
	}
	return db.fs.PathJoin(parent, slices.Max(names))
}
