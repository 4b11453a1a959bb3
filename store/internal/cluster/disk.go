package cluster

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"
)

const dir = "/db"

// Trouble is what is wrong with a disk.
type Trouble struct {
	Reads, Writes bool    // which operations fail
	Share         float64 // the fraction of those operations that fail
	Err           syscall.Errno
	Stall         time.Duration // added to each request that needs a sync
}

// SetTrouble makes the node's disk fail, or with nil work again.
func (n *Node) SetTrouble(t *Trouble) { n.trouble.Store(t) }

// FillDisk makes the node's file system report no free space or, if full is false, plenty.
func (n *Node) FillDisk(full bool) { n.full.Store(full) }

// files returns the disk as a process sees it. The caller holds the cluster's lock.
func (n *Node) files() vfs.FS {
	inject := func(op errorfs.Op) error {
		t := n.trouble.Load()
		if t == nil || rand.Float64() >= t.Share {
			return nil
		}
		if isRead := op.Kind.ReadOrWrite() == errorfs.OpIsRead; isRead && t.Reads || !isRead && t.Writes {
			return &fs.PathError{Op: "use", Path: op.Path, Err: t.Err}
		}
		return nil
	}
	return fillableDisk{errorfs.Wrap(n.disk, errorfs.InjectorFunc(inject)), &n.full}
}

type fillableDisk struct {
	vfs.FS
	full *atomic.Bool
}

func (d fillableDisk) GetDiskUsage(string) (vfs.DiskUsage, error) {
	const size = 1 << 40
	if d.full.Load() {
		return vfs.DiskUsage{TotalBytes: size, UsedBytes: size}, nil
	}
	return vfs.DiskUsage{TotalBytes: size, AvailBytes: size}, nil
}

// A Backup is a node's disk as it once was.
type Backup struct{ disk *vfs.MemFS }

// BackUp returns a copy of what the node has synced to its disk.
func (n *Node) BackUp() Backup {
	n.cluster.mu.Lock()
	defer n.cluster.mu.Unlock()
	return Backup{n.disk.CrashClone(vfs.CrashCloneCfg{})}
}

// Restore replaces the disk of a stopped node. The zero Backup is an empty disk.
func (n *Node) Restore(b Backup) {
	n.cluster.mu.Lock()
	defer n.cluster.mu.Unlock()
	n.disk = cmp.Or(b.disk, vfs.NewCrashableMem()).CrashClone(vfs.CrashCloneCfg{})
}

// Damage flips a bit in one of the database's files whose name matches a pattern, or else removes the file.
// choice, from 0 to 1, picks both the file and the place in it.
func (n *Node) Damage(pattern string, choice float64, remove bool) error {
	n.cluster.mu.Lock()
	disk := n.disk
	n.cluster.mu.Unlock()
	names, err := disk.List(dir)
	names = slices.DeleteFunc(names, func(name string) bool {
		matches, _ := filepath.Match(pattern, name)
		return !matches
	})
	if err != nil || len(names) == 0 {
		return errors.Join(err, fmt.Errorf("no file's name matches %q", pattern))
	}
	slices.Sort(names)
	which, where := math.Modf(choice * float64(len(names)))
	path := disk.PathJoin(dir, names[int(which)])
	if remove {
		return disk.Remove(path)
	}
	f, err := disk.OpenReadWrite(path, vfs.WriteCategoryUnspecified)
	if err != nil {
		return err
	}
	defer f.Close()
	content, err := io.ReadAll(f)
	if err != nil || len(content) == 0 {
		return err
	}
	at := int(where * float64(len(content)))
	_, err = f.WriteAt([]byte{content[at] ^ 0x10}, int64(at))
	return errors.Join(err, f.Sync())
}
