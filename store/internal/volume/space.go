package volume

import (
	"errors"
	"math"
	"sync"
	"sync/atomic"
	"syscall"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/trans-net/transnet/internal/diskerr"
)

const (
	// unlimited stands for the size of a file system that cannot say.
	unlimited = math.MaxInt64 / 4
	// checkEvery is how much may be written before the file system is asked again what is left.
	checkEvery = 256 << 10

	// BallastFile is the name of the ballast in the database's folder.
	BallastFile = "BALLAST"
)

// Space keeps a database within its file system.
//
// New data is refused once only the reserve is free, which is left for Pebble's logs and compactions. In case another
// program takes the reserve, a ballast file holds more space, and is removed when a write finds the disk full.
type Space struct {
	fs   vfs.FS
	dir  string
	size int64 // of the file system

	free      atomic.Int64 // at the last check
	written   atomic.Int64 // since then
	overdraft atomic.Int64 // bytes admitted past half the reserve since there last was room

	mu         sync.Mutex
	hasBallast bool
}

func newSpace(files vfs.FS, dir string) *Space {
	s := &Space{fs: files, dir: dir, size: unlimited}
	if usage, err := files.GetDiskUsage(dir); err == nil {
		s.size = int64(min(usage.TotalBytes, unlimited))
	}
	s.check()
	return s
}

// MemTable returns the size of a memtable. Pebble's logs, flushes and compactions each need about that much space.
func (s *Space) MemTable() int64 { return min(max(s.size/128, 256<<10), 16<<20) }

// Reserve returns the bytes that new data must leave free.
func (s *Space) Reserve() int64 { return min(s.size/6, 512<<20) }

func (s *Space) ballast() int64 { return min(s.size/16, 64<<20) }

func (s *Space) check() {
	free := int64(unlimited)
	if usage, err := s.fs.GetDiskUsage(s.dir); err == nil {
		free = int64(min(usage.AvailBytes, unlimited))
	}
	s.free.Store(free)
	s.written.Store(0)
	if free > s.Reserve() {
		s.overdraft.Store(0)
	}
}

// NoteWrite counts bytes against the room that is left.
func (s *Space) NoteWrite(size int) {
	if s.written.Add(int64(size)) >= checkEvery {
		s.check()
	}
}

// above returns how many more bytes of records fit before only the given space is free.
// A record is written twice, to the log and to a table.
func (s *Space) above(free int64) int64 { return max((s.free.Load()-free)/2-s.written.Load(), 0) }

// withBallast runs do. If the disk is full, it removes the ballast and runs do once more.
func (s *Space) withBallast(do func() error) error {
	err := do()
	if diskerr.Of(err) != diskerr.Full {
		return err
	}
	s.mu.Lock()
	s.hasBallast = false
	_ = s.fs.Remove(s.fs.PathJoin(s.dir, BallastFile)) // it may be gone already
	s.mu.Unlock()
	return do()
}

// checkOpen refuses to open the database on a disk with no room at all, since each failed attempt leaves files behind.
func (s *Space) checkOpen() error {
	const leastRoom = 64 << 10
	if _, err := s.fs.Stat(s.fs.PathJoin(s.dir, BallastFile)); err != nil && s.free.Load() < leastRoom {
		return syscall.ENOSPC
	}
	return nil
}

// layBallast claims blocks without giving the file a size, so that a copy of the directory does not carry them.
// Where the system cannot do that, there is no ballast.
func (s *Space) layBallast() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.hasBallast || s.size == unlimited || s.free.Load() < 2*s.ballast() {
		return
	}
	f, err := s.fs.Create(s.fs.PathJoin(s.dir, BallastFile), vfs.WriteCategoryUnspecified)
	if err == nil {
		s.hasBallast = true
		err = errors.Join(f.Preallocate(0, s.ballast()), f.Close())
	}
	if err != nil {
		log.Debugw("no ballast", "err", err)
	}
}

// Room returns how many more bytes of new data the file system has room for.
func (s *Space) Room() int64 { return s.above(s.Reserve()) }

// Bounded reports whether the file system says how large it is.
func (s *Space) Bounded() bool { return s.size != unlimited }

// Admit reports whether a write that was accepted while there was room may still be stored. Such writes may use
// half the reserve, or else a little of the ballast, which is enough for the owner to hear that there is no room.
func (s *Space) Admit(size int64) bool {
	return size <= s.above(s.Reserve()/2) || s.overdraft.Add(size) <= s.ballast()/8
}

// Check asks the file system how much room is left, and lays the ballast if there is room for it.
func (s *Space) Check() {
	s.check()
	s.layBallast()
}
