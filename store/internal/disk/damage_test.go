package disk

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math"
	"path"
	"slices"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/volume"
)

// fill returns a closed database with several tables and a record in each, and the keys of those.
func fill(t *testing.T) (*vfs.MemFS, []string) {
	files := vfs.NewCrashableMem()
	db, err := Open("/db", files)
	must(t, err)
	table, err := db.Table(1)
	must(t, err)
	keys := []string{"a", "b", "c"}
	for _, key := range keys {
		_, err := table.Reconcile([]*storepb.Record{{Key: []byte(key), Clock: 1, Value: []byte(key)}}, false, nil)
		must(t, errors.Join(err, db.pebble.Flush()))
	}
	must(t, db.Close())
	return files, keys
}

// keysIn reads all of a database, as a node does at its start and in the background.
func keysIn(files vfs.FS) (keys []string, err error) {
	db, err := Open("/db", files)
	if err != nil {
		return nil, err
	}
	defer db.Close()
	table, err := db.Table(1)
	if err == nil {
		err = table.Each(keyspace.Everything, func(r *storepb.Record) bool {
			keys = append(keys, string(r.Key))
			return true
		})
	}
	if err := cmp.Or(err, (&Scrubber{DB: db}).Scrub(context.Background(), math.MaxUint64)); err != nil {
		return nil, db.Diagnose(err)
	}
	return keys, nil
}

func TestNoDamageLosesRecordsUnnoticed(t *testing.T) {
	sound, want := fill(t)
	names, err := sound.List("/db")
	must(t, err)
	noticed := 0
	check := func(what string, harm func(*vfs.MemFS) error) {
		files := vfs.NewMem()
		_, err := vfs.Clone(sound, files, "/db", "/db")
		must(t, errors.Join(err, harm(files)))
		got, err := keysIn(files)
		if err == nil && slices.Equal(got, want) {
			return
		}
		if !errors.Is(err, volume.ErrDamaged) {
			t.Fatalf("%s: read %q, %v", what, got, err)
		}
		noticed++
		_, err = Salvage(t.Context(), "/db", files)
		if got, errRead := keysIn(files); errors.Join(err, errRead) != nil || len(got) < len(want)-1 {
			t.Fatalf("%s: salvaged %q, %v, %v", what, got, err, errRead)
		}
	}
	for _, name := range names {
		path := "/db/" + name
		check(name+" is missing", func(files *vfs.MemFS) error { return files.Remove(path) })
		content := contentOf(t, sound, path)
		for at := 0; at < len(content); at += 1 + len(content)/12 {
			flipped := bytes.Clone(content)
			flipped[at] ^= 4
			check(fmt.Sprint(name, " is cut at ", at), replaceWith(path, content[:at]))
			check(fmt.Sprint(name, " has a flipped bit at ", at), replaceWith(path, flipped))
		}
	}
	if noticed == 0 {
		t.Fatal("no harm was done")
	}
}

func contentOf(t *testing.T, files vfs.FS, path string) []byte {
	f, err := files.Open(path)
	must(t, err)
	defer f.Close()
	content, err := io.ReadAll(f)
	must(t, err)
	return content
}

func replaceWith(path string, content []byte) func(*vfs.MemFS) error {
	return func(files *vfs.MemFS) error {
		f, err := files.Create(path, vfs.WriteCategoryUnspecified)
		if err != nil {
			return err
		}
		_, err = f.Write(bytes.Clone(content))
		return errors.Join(err, f.Close())
	}
}

func TestNoWriteErrorLosesASyncedRecord(t *testing.T) {
	for failAt, failed := int32(0), true; failed; failAt++ {
		files := vfs.NewMem()
		var writes atomic.Int32
		failing := errorfs.Wrap(files, errorfs.InjectorFunc(func(op errorfs.Op) error {
			if op.Kind.ReadOrWrite() == errorfs.OpIsWrite && writes.Add(1) > failAt {
				return &fs.PathError{Op: "write", Path: op.Path, Err: syscall.EROFS}
			}
			return nil
		}))
		synced := writeUntilFailure(failing)
		failed = writes.Load() > failAt
		got, err := keysIn(files)
		if err != nil || len(got) < synced {
			t.Fatalf("with errors from write %d on, %d records were synced, and %q are there: %v", failAt, synced, got, err)
		}
	}
}

func writeUntilFailure(files vfs.FS) (synced int) {
	db, err := Open("/db", files)
	if err != nil {
		return 0
	}
	defer db.Close()
	table, err := db.Table(1)
	for ; err == nil && synced < 6; synced++ {
		_, err = table.Reconcile([]*storepb.Record{{Key: fmt.Append(nil, synced), Clock: 1}}, false, nil)
		if cmp.Or(err, db.Sync()) != nil {
			break
		}
		err = db.pebble.Flush()
	}
	return synced
}

func TestAFileThatStaysUnreadableIsSalvaged(t *testing.T) {
	for code, damage := range map[syscall.Errno]bool{syscall.EIO: true, syscall.EBADMSG: true, syscall.ENXIO: false} {
		for _, pattern := range []string{"/db/*.sst", "/db/*.log", "/db/MANIFEST-*"} {
			synctest.Test(t, func(t *testing.T) {
				files, _ := fill(t)
				failing := errorfs.Wrap(files, errorfs.InjectorFunc(func(op errorfs.Op) error {
					if matches, _ := path.Match(pattern, op.Path); matches && op.Kind.ReadOrWrite() == errorfs.OpIsRead {
						return &fs.PathError{Op: "read", Path: op.Path, Err: code}
					}
					return nil
				}))
				var triage volume.Triage
				for _, want := range []bool{false, damage} {
					_, err := keysIn(failing)
					if triage.Note(err); err == nil || (triage.Damage() != nil) != want {
						t.Fatalf("%v in %s gives %v, and the damage is %v", code, pattern, err, triage.Damage())
					}
					time.Sleep(30 * time.Second)
				}
			})
		}
	}
}
