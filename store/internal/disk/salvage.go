package disk

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/volume"
	"github.com/trans-net/transnet/store/internal/wreck"
)

// A damaged database is moved to a folder whose name ends in wreckSuffix and the time.
const wreckSuffix = ".damaged-"

// Salvaged says what Salvage did.
type Salvaged struct {
	MovedTo string
	Records int64
	Left    int64 // versions of records that were skipped for lack of room
}

// Salvage copies the readable records and descriptors of a damaged database, which must be closed, into a new one, and
// swaps that in. The damaged one is moved aside, unless the copy fails or is cut short. Assignments are not copied, so
// the node holds nothing until a hand-over has checked its records against other copies.
func Salvage(ctx context.Context, dir string, files vfs.FS) (Salvaged, error) {
	files = cmp.Or(files, vfs.Default)
	draft := dir + ".salvage"
	_ = files.Remove(files.PathJoin(dir, volume.BallastFile)) // there may be none
	if err := files.RemoveAll(draft); err != nil {
		return Salvaged{}, err
	}
	db, err := Open(draft, files)
	if err != nil {
		return Salvaged{}, err
	}
	s := salvager{db: db}
	var errKeep error
	errRead := wreck.Each(ctx, files, dir, func(key, value []byte) {
		if errKeep == nil && len(key) >= prefixSize {
			errKeep = s.keep(key, value)
		}
	})
	if err := errors.Join(errRead, errKeep, db.Sync(), db.Close()); err != nil {
		return Salvaged{}, err
	}

	s.MovedTo = dir + wreckSuffix + time.Now().UTC().Format("20060102-150405.000")
	if err := files.Rename(dir, s.MovedTo); err != nil {
		return Salvaged{}, err
	}
	if err := files.Rename(draft, dir); err != nil {
		log.Warnw("the salvaged records cannot be put in place", "folder", draft, "err", err)
		s.Records = 0
	}
	return s.Salvaged, nil
}

type salvager struct {
	db *DB
	Salvaged
}

// keep stores a salvaged value, unless a newer one is already stored under its key.
func (s *salvager) keep(key, value []byte) error {
	db, kind := s.db, Kind(key[0])
	var newer func(value, than []byte) bool
	switch kind {
	case Descriptor:
		newer = newerDescriptor
	case kindRecord, kindSetAside, kindOverruled:
		if db.Space.Room() < int64(len(value)) {
			s.Left++
			return nil
		}
		newer = newerRecord
	default:
		return nil
	}
	old, closer, err := db.pebble.Get(key)
	isNew := errors.Is(err, pebble.ErrNotFound)
	if err == nil {
		defer closer.Close()
	} else if !isNew {
		return err
	}
	if !newer(value, old) {
		return nil
	}
	if isNew && kind == kindRecord {
		s.Records++
	}
	db.Space.NoteWrite(len(key) + len(value))
	return db.pebble.Set(key, value, pebble.NoSync)
}

func newerRecord(value, than []byte) bool {
	var r, old storepb.Record
	return errors.Join(r.UnmarshalVTUnsafe(value), old.UnmarshalVTUnsafe(than)) == nil && r.CompareVersion(&old) > 0
}

func newerDescriptor(value, than []byte) bool {
	var d, old storepb.Descriptor
	return errors.Join(d.UnmarshalVTUnsafe(value), old.UnmarshalVTUnsafe(than)) == nil && d.Epoch >= old.Epoch
}

// NewestWreck returns the newest folder to which Salvage has moved this database, or "" if there is none.
func (db *DB) NewestWreck() string {
	if db.Volatile() {
		return ""
	}
	files, dir := db.volume.FS, db.volume.Dir
	parent := files.PathDir(dir)
	names, _ := files.List(parent) // other operations report a folder that cannot be listed
	names = slices.DeleteFunc(names, func(name string) bool {
		return !strings.HasPrefix(name, files.PathBase(dir)+wreckSuffix)
	})
	if len(names) == 0 {
		return ""
	}
	return files.PathJoin(parent, slices.Max(names))
}
