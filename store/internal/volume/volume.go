// Package volume manages the folder of a Pebble database. It keeps a failed write from ending the process, keeps the
// database within its file system, and finds damage that Pebble would take for a crash. It owns the files beside
// Pebble's own, and calls no other package of the store. Pebble calls back into it for every file operation.
package volume

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"strings"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/wal"
	logging "github.com/ipfs/go-log/v2"

	"github.com/trans-net/transnet/internal/diskerr"
)

var log = logging.Logger("transnet/disk")

// compactionPause keeps Pebble from retrying a compaction without rest while there is no room for it.
const compactionPause = 500 * time.Millisecond

// A Volume is the file system as Pebble sees it. Pebble ends the process when it cannot write its log or manifest, so
// the Volume hides write errors from it. The first error becomes the volume's failure, and from then on every change
// seems to succeed but does nothing. That leaves the files as a power cut would.
type Volume struct {
	vfs.FS // the underlying file system, whose errors do not fail the database
	*Failure
	Space *Space
	Dir   string

	synced *syncedLogs
}

// Mount makes the folder of a database if there is none, and checks its files for the damage that Pebble would miss.
func Mount(files vfs.FS, dir string) (_ *Volume, err error) {
	v := &Volume{FS: files, Failure: newFailure(), Dir: dir}
	if err := files.MkdirAll(dir, 0o700); err != nil {
		return nil, v.Diagnose(err)
	}
	v.Space = newSpace(files, dir)
	if err := cmp.Or(v.Space.checkOpen(), checkFiles(files, dir)); err != nil {
		return nil, v.Diagnose(err)
	}
	if v.synced, err = openSyncedLogs(files, dir, v.Failure); err != nil {
		return nil, v.Diagnose(err)
	}
	return v, nil
}

// Unmount releases the volume. Pebble must have been closed.
func (v *Volume) Unmount() { v.synced.close() }

// change makes a change to the files, unless the database has failed.
func (v *Volume) change(do func() error) {
	if v.Err() != nil {
		return
	}
	if err := v.Space.withBallast(do); err != nil {
		_ = v.Fail(err)
	}
}

// create opens a file for writing. If the volume has failed, it returns a file that discards writes.
func (v *Volume) create(name string, category vfs.DiskWriteCategory, open func() (vfs.File, error)) (vfs.File, error) {
	f := &guardedFile{File: vfs.NewMemFile(nil), volume: v, name: v.PathBase(name)}
	f.expendable = category == "pebble-compaction"
	v.change(func() error {
		if err := v.forget(name); err != nil {
			return err
		}
		opened, err := open()
		if err != nil {
			return err
		}
		f.File = opened
		if log, ok := v.logAt(name); ok {
			f.File = &notedLog{File: newPaddedLog(opened), synced: v.synced, written: logPrefix{Log: log}}
		}
		return nil
	})
	if strings.HasSuffix(name, ".sst") {
		return newBufferedTable(f), nil
	}
	return f, nil
}

func (v *Volume) logAt(path string) (wal.NumWAL, bool) {
	log, _, ok := wal.ParseLogFilename(v.PathBase(path))
	return log, ok
}

// forget drops the synced prefix of a file, if the file is a log.
func (v *Volume) forget(path string) error {
	if log, ok := v.logAt(path); ok {
		return v.synced.forget(log)
	}
	return nil
}

func (v *Volume) Create(name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	if strings.HasPrefix(v.PathBase(name), currentManifest) {
		v.change(v.syncDir) // Pebble omits this sync, so a power cut could keep this file but lose the manifest
	}
	return v.create(name, category, func() (vfs.File, error) { return v.FS.Create(name, category) })
}

func (v *Volume) syncDir() error {
	dir, err := v.FS.OpenDir(v.Dir)
	if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close())
}

func (v *Volume) ReuseForWrite(old, name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	v.change(func() error { return v.forget(old) })
	return v.create(name, category, func() (vfs.File, error) { return v.FS.ReuseForWrite(old, name, category) })
}

func (v *Volume) Rename(old, name string) error {
	v.change(func() error { return v.FS.Rename(old, name) })
	return nil
}

// Remove does not hide errors, since Pebble tolerates a file that it cannot remove.
func (v *Volume) Remove(name string) error {
	v.change(func() error { return v.forget(name) })
	if v.Err() != nil {
		return nil
	}
	return v.FS.Remove(name)
}

// List hides errors as writes do, since Pebble leaks a goroutine if List fails while it opens.
func (v *Volume) List(dir string) ([]string, error) {
	names, err := v.FS.List(dir)
	if err != nil {
		_ = v.Fail(err)
	}
	return names, nil
}

// Open verifies a log before it opens it. Pebble opens only the logs that it must replay, so others go unchecked.
func (v *Volume) Open(name string, opts ...vfs.OpenOption) (vfs.File, error) {
	if log, ok := v.logAt(name); ok {
		if err := v.synced.verify(log); err != nil {
			return nil, v.Fail(err)
		}
	}
	return v.opened(v.FS.Open(name, opts...))
}

func (v *Volume) Stat(name string) (vfs.FileInfo, error) {
	info, err := v.FS.Stat(name)
	return info, v.noteRead(err)
}

func (v *Volume) OpenDir(name string) (vfs.File, error) { return v.opened(v.FS.OpenDir(name)) }

func (v *Volume) opened(f vfs.File, err error) (vfs.File, error) {
	if err != nil {
		return nil, v.noteRead(err)
	}
	return &guardedFile{File: f, volume: v}, nil
}

// noteRead fails the volume on a read error, except for a short or missing file, which it leaves Pebble to judge.
func (v *Volume) noteRead(err error) error {
	if err == nil || errors.Is(err, io.EOF) || errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return v.Fail(wrapReadError(err))
}

type guardedFile struct {
	vfs.File
	volume     *Volume
	name       string // if it is being written
	written    int64
	expendable bool // the output of a compaction, which Pebble can abandon on an error
}

func (f *guardedFile) Read(p []byte) (int, error) {
	n, err := f.File.Read(p)
	return n, f.volume.noteRead(err)
}

func (f *guardedFile) ReadAt(p []byte, offset int64) (int, error) {
	n, err := f.File.ReadAt(p, offset)
	return n, f.volume.noteRead(err)
}

func (f *guardedFile) Write(p []byte) (int, error) {
	f.written += int64(len(p))
	rest := p
	write := func() error {
		n, err := f.File.Write(rest)
		rest = rest[n:]
		return err
	}
	if !f.expendable || f.volume.Err() != nil {
		f.volume.change(write)
		return len(p), nil
	}
	err := f.volume.Space.withBallast(write)
	if diskerr.Of(err) == diskerr.Full {
		time.Sleep(compactionPause)
	} else if err != nil {
		_ = f.volume.Fail(err)
	}
	return len(p) - len(rest), err
}

// flush is like Volume.change but never retries: after a failed sync, the next may succeed though the data is lost.
func (f *guardedFile) flush(do func() error) error {
	if f.volume.Err() != nil {
		return nil
	}
	if err := do(); err != nil {
		_ = f.volume.Fail(err)
	}
	return nil
}

func (f *guardedFile) Sync() error {
	err := f.flush(f.File.Sync)
	if strings.HasPrefix(f.name, "MANIFEST-") {
		f.volume.expect(manifestMarker, fmt.Sprint(f.name, ".", f.written))
	}
	return err
}

func (f *guardedFile) SyncData() error { return f.flush(f.File.SyncData) }

func (f *guardedFile) SyncTo(length int64) (whole bool, err error) {
	err = f.flush(func() (err error) {
		whole, err = f.File.SyncTo(length)
		return err
	})
	return whole, err
}

func (f *guardedFile) Close() error {
	if err := f.File.Close(); err != nil {
		_ = f.volume.Fail(err)
	}
	return nil
}
