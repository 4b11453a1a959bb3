package disk

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"strings"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/wal"

	"github.com/trans-net/transnet/internal/diskerr"
)

// compactionPause keeps Pebble from retrying a compaction without rest while there is no room for it.
const compactionPause = 500 * time.Millisecond

// A guard is the file system as Pebble sees it. Pebble ends the process when it cannot write its log or
// its manifest, so it is never told. The first such error becomes the database's failure, and from then
// on every change seems to succeed and does nothing. That leaves the files as a power cut would.
type guard struct {
	vfs.FS
	dir     string
	failure *failure
	space   *space
	synced  *syncedLogs
}

// change makes a change to the files, unless the database has failed.
func (g *guard) change(do func() error) {
	if g.failure.err() != nil {
		return
	}
	if err := g.space.withBallast(do); err != nil {
		_ = g.failure.set(err)
	}
}

// create opens a file for writing, or else one that only seems to take writes.
func (g *guard) create(name string, category vfs.DiskWriteCategory, open func() (vfs.File, error)) (vfs.File, error) {
	f := &guardedFile{File: vfs.NewMemFile(nil), guard: g, name: g.PathBase(name)}
	f.expendable = category == "pebble-compaction"
	g.change(func() error {
		if err := g.forget(name); err != nil {
			return err
		}
		opened, err := open()
		if err != nil {
			return err
		}
		f.File = opened
		if log, ok := g.logAt(name); ok {
			f.File = &notedLog{File: newPaddedLog(opened), synced: g.synced, written: logPrefix{Log: log}}
		}
		return nil
	})
	if strings.HasSuffix(name, ".sst") {
		return newBufferedTable(f), nil
	}
	return f, nil
}

func (g *guard) logAt(path string) (wal.NumWAL, bool) {
	log, _, ok := wal.ParseLogFilename(g.PathBase(path))
	return log, ok
}

// forget stops expecting anything of a file, if it is a log.
func (g *guard) forget(path string) error {
	if log, ok := g.logAt(path); ok {
		return g.synced.forget(log)
	}
	return nil
}

func (g *guard) Create(name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	if strings.HasPrefix(g.PathBase(name), currentManifest) {
		g.change(g.syncDir) // Pebble does not, so a power cut could keep this file and lose the manifest that it names
	}
	return g.create(name, category, func() (vfs.File, error) { return g.FS.Create(name, category) })
}

func (g *guard) syncDir() error {
	dir, err := g.FS.OpenDir(g.dir)
	if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close())
}

func (g *guard) ReuseForWrite(old, name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	g.change(func() error { return g.forget(old) })
	return g.create(name, category, func() (vfs.File, error) { return g.FS.ReuseForWrite(old, name, category) })
}

func (g *guard) Rename(old, name string) error {
	g.change(func() error { return g.FS.Rename(old, name) })
	return nil
}

// Remove passes errors on, since Pebble can live with a file too many.
func (g *guard) Remove(name string) error {
	g.change(func() error { return g.forget(name) })
	if g.failure.err() != nil {
		return nil
	}
	return g.FS.Remove(name)
}

// List hides an error too, since Pebble leaves a goroutine behind if it gets one while it opens.
func (g *guard) List(dir string) ([]string, error) {
	names, err := g.FS.List(dir)
	if err != nil {
		_ = g.failure.set(err)
	}
	return names, nil
}

// Open verifies a log first. Pebble opens only those that it must replay, so damage to any other is let pass.
func (g *guard) Open(name string, opts ...vfs.OpenOption) (vfs.File, error) {
	if log, ok := g.logAt(name); ok {
		if err := g.synced.verify(log); err != nil {
			return nil, g.failure.set(err)
		}
	}
	return g.opened(g.FS.Open(name, opts...))
}

func (g *guard) Stat(name string) (vfs.FileInfo, error) {
	info, err := g.FS.Stat(name)
	return info, g.noteRead(err)
}

func (g *guard) OpenDir(name string) (vfs.File, error) { return g.opened(g.FS.OpenDir(name)) }

func (g *guard) opened(f vfs.File, err error) (vfs.File, error) {
	if err != nil {
		return nil, g.noteRead(err)
	}
	return &guardedFile{File: f, guard: g}, nil
}

// noteRead leaves it to Pebble to judge a file that is short or missing.
func (g *guard) noteRead(err error) error {
	if err == nil || errors.Is(err, io.EOF) || errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return g.failure.set(ofRead(err))
}

type guardedFile struct {
	vfs.File
	guard      *guard
	name       string // if it is being written
	written    int64
	expendable bool // the output of a compaction, which Pebble can give up
}

func (f *guardedFile) Read(p []byte) (int, error) {
	n, err := f.File.Read(p)
	return n, f.guard.noteRead(err)
}

func (f *guardedFile) ReadAt(p []byte, offset int64) (int, error) {
	n, err := f.File.ReadAt(p, offset)
	return n, f.guard.noteRead(err)
}

func (f *guardedFile) Write(p []byte) (int, error) {
	f.written += int64(len(p))
	rest := p
	write := func() error {
		n, err := f.File.Write(rest)
		rest = rest[n:]
		return err
	}
	if !f.expendable || f.guard.failure.err() != nil {
		f.guard.change(write)
		return len(p), nil
	}
	err := f.guard.space.withBallast(write)
	if diskerr.Of(err) == diskerr.Full {
		time.Sleep(compactionPause)
	} else if err != nil {
		_ = f.guard.failure.set(err)
	}
	return len(p) - len(rest), err
}

// flush is change without a second try: after a failed sync, the next may succeed with the data lost.
func (f *guardedFile) flush(do func() error) error {
	if f.guard.failure.err() != nil {
		return nil
	}
	if err := do(); err != nil {
		_ = f.guard.failure.set(err)
	}
	return nil
}

func (f *guardedFile) Sync() error {
	err := f.flush(f.File.Sync)
	if strings.HasPrefix(f.name, "MANIFEST-") {
		f.guard.expect(manifestMarker, fmt.Sprint(f.name, ".", f.written))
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
		_ = f.guard.failure.set(err)
	}
	return nil
}
