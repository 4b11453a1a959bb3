package volume

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"io/fs"
	"slices"
	"sync"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/wal"
)

const (
	syncedFile = "SYNCED"
	// syncedLag is how long a write to syncedFile waits to be synced, and so how much of it a power cut can undo.
	syncedLag = time.Second
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// A logPrefix is the part of a log that has been synced, and so must outlast any crash.
type logPrefix struct {
	Log      wal.NumWAL
	Length   int64
	Checksum uint32
}

// syncedLogs keeps the synced prefix of each log in a file. Without it, damage to a log passes for the torn end that
// a crash leaves, and Pebble drops all that follows.
//
// The file may understate a prefix, but never overstates it. It is written after each sync of a log, before writers are
// acknowledged, so it is exact after a process crash. It is synced in the background, so that a writer waits for one
// sync only. Its format is a checksum of the rest, the number of prefixes, and the prefixes.
type syncedLogs struct {
	fs      vfs.FS
	dir     string
	failure *Failure

	written chan struct{} // holds a token while the file needs a sync
	closing chan struct{}
	syncer  sync.WaitGroup

	mu       sync.Mutex
	prefixes []logPrefix
	file     vfs.File // nil until the first write, by which time Pebble has locked the folder
}

// openSyncedLogs fails with ErrDamaged if a log is missing.
func openSyncedLogs(files vfs.FS, dir string, failure *Failure) (*syncedLogs, error) {
	s := &syncedLogs{fs: files, dir: dir, failure: failure, written: make(chan struct{}, 1), closing: make(chan struct{})}
	var content bytes.Buffer
	if err := s.copyFile(&content, syncedFile, 1<<20); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	s.prefixes = decodePrefixes(content.Bytes())
	for _, p := range s.prefixes {
		if _, err := files.Stat(files.PathJoin(dir, p.name())); errors.Is(err, fs.ErrNotExist) {
			return nil, damaged(fmt.Errorf("the log %s is missing", p.name()))
		}
	}
	s.syncer.Go(s.keepSynced)
	return s, nil
}

func (p logPrefix) name() string { return p.Log.String() + ".log" }

func encodePrefixes(prefixes []logPrefix) []byte {
	content := binary.BigEndian.AppendUint16(make([]byte, 4, 256), uint16(len(prefixes)))
	content, _ = binary.Append(content, binary.BigEndian, prefixes) // cannot fail: a logPrefix has a fixed size
	binary.BigEndian.PutUint32(content, crc32.Checksum(content[4:], castagnoli))
	return content
}

// decodePrefixes treats a torn or damaged file as empty, which is safe because the file holds no user data.
func decodePrefixes(content []byte) []logPrefix {
	const header = 6
	if len(content) < header {
		return nil
	}
	prefixes := make([]logPrefix, binary.BigEndian.Uint16(content[4:]))
	_, err := binary.Decode(content[header:], binary.BigEndian, prefixes)
	if err != nil || !bytes.HasPrefix(content, encodePrefixes(prefixes)) {
		return nil
	}
	return prefixes
}

// copyFile copies up to limit bytes from the start of a file.
func (s *syncedLogs) copyFile(to io.Writer, name string, limit int64) error {
	f, err := s.fs.Open(s.fs.PathJoin(s.dir, name))
	if err != nil {
		return wrapReadError(err)
	}
	defer f.Close()
	_, err = io.Copy(to, io.LimitReader(f, limit))
	return wrapReadError(err)
}

// find returns the index of a log's prefix, or -1. The caller holds the lock.
func (s *syncedLogs) find(log wal.NumWAL) int {
	return slices.IndexFunc(s.prefixes, func(p logPrefix) bool { return p.Log == log })
}

// verify fails with ErrDamaged unless a log begins with what was synced.
func (s *syncedLogs) verify(log wal.NumWAL) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	i := s.find(log)
	if i < 0 {
		return nil
	}
	p, sum := s.prefixes[i], crc32.New(castagnoli)
	if err := s.copyFile(sum, p.name(), p.Length); err != nil || sum.Sum32() == p.Checksum {
		return err
	}
	return damaged(fmt.Errorf("the first %d bytes of the log %s are not those that were synced", p.Length, p.name()))
}

// note records a log's prefix after a sync.
func (s *syncedLogs) note(p logPrefix) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if i := s.find(p.Log); i >= 0 {
		s.prefixes[i] = p
	} else {
		s.prefixes = append(s.prefixes, p)
	}
	if err := s.write(); err != nil {
		return err
	}
	select {
	case s.written <- struct{}{}:
	default:
	}
	return nil
}

// forget drops a log's prefix, and must be called before the log is created, renamed or removed. It also syncs the
// file, so that an older log's full length is durably recorded before a newer log takes writes.
func (s *syncedLogs) forget(log wal.NumWAL) error {
	s.mu.Lock()
	s.prefixes = slices.DeleteFunc(s.prefixes, func(p logPrefix) bool { return p.Log == log })
	err := s.write()
	s.mu.Unlock()
	if err != nil {
		return err
	}
	return s.file.SyncData()
}

func (s *syncedLogs) write() error {
	if s.file == nil {
		f, err := s.fs.OpenReadWrite(s.fs.PathJoin(s.dir, syncedFile), vfs.WriteCategoryUnspecified)
		if err != nil {
			return err
		}
		s.file = f
	}
	_, err := s.file.WriteAt(encodePrefixes(s.prefixes), 0)
	return err
}

func (s *syncedLogs) keepSynced() {
	for {
		select {
		case <-s.written:
		case <-s.closing:
			return
		}
		select {
		case <-time.After(syncedLag):
		case <-s.closing:
			return
		}
		select {
		case <-s.written: // the sync below covers these writes too
		default:
		}
		if s.failure.Err() != nil {
			return
		}
		if err := s.file.SyncData(); err != nil {
			_ = s.failure.Fail(err)
		}
	}
}

// close must be called after Pebble has been closed.
func (s *syncedLogs) close() {
	close(s.closing)
	s.syncer.Wait()
	if s.file != nil {
		_ = s.file.Close() // losing the last write only understates a prefix
	}
}

// A notedLog is a log file that records each of its syncs in syncedLogs.
type notedLog struct {
	vfs.File
	synced  *syncedLogs
	written logPrefix
}

func (f *notedLog) Write(p []byte) (int, error) {
	checksum := crc32.Update(f.written.Checksum, castagnoli, p) // first, since a file may overwrite p
	n, err := f.File.Write(p)
	if n < len(p) {
		checksum = crc32.Update(f.written.Checksum, castagnoli, p[:n])
	}
	f.written.Length, f.written.Checksum = f.written.Length+int64(n), checksum
	return n, err
}

func (f *notedLog) Sync() error     { return f.noteAfter(f.File.Sync) }
func (f *notedLog) SyncData() error { return f.noteAfter(f.File.SyncData) }

func (f *notedLog) noteAfter(sync func() error) error {
	if err := sync(); err != nil {
		return err
	}
	return f.synced.note(f.written)
}
