package disk

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/volume"
)

// acknowledge stores records one by one, and returns their keys in order.
func acknowledge(t *testing.T, db *DB, prefix string, count int) (keys []string) {
	table, err := db.Table(1)
	must(t, err)
	for i := range count {
		keys = append(keys, fmt.Sprintf("%s%03d", prefix, i))
		store(t, table, &storepb.Record{Key: []byte(keys[i]), Clock: 1, Value: bytes.Repeat([]byte{'v'}, 1100)})
		must(t, db.Sync())
	}
	return keys
}

func logsIn(t *testing.T, files vfs.FS) (paths []string) {
	names, err := files.List("/db")
	must(t, err)
	for _, name := range slices.Sorted(slices.Values(names)) {
		if strings.HasSuffix(name, ".log") {
			paths = append(paths, "/db/"+name)
		}
	}
	return paths
}

// crashWithTwoLogs returns the files of a database that crashed in a flush, and the keys that it had acknowledged.
func crashWithTwoLogs(t *testing.T, powerCut bool) (crashed *vfs.MemFS, keys []string) {
	files, resume := vfs.NewCrashableMem(), make(chan struct{})
	db, err := Open("/db", errorfs.Wrap(files, errorfs.InjectorFunc(func(op errorfs.Op) error {
		if op.Kind == errorfs.OpCreate && strings.HasSuffix(op.Path, ".sst") {
			<-resume
		}
		return nil
	})))
	must(t, err)
	keys = acknowledge(t, db, "a", 30)
	_, err = db.pebble.AsyncFlush()
	must(t, err)
	keys = append(keys, acknowledge(t, db, "b", 70)...)
	crash := vfs.CrashCloneCfg{UnsyncedDataPercent: 100, RNG: rand.New(rand.NewPCG(1, 1))}
	if powerCut {
		time.Sleep(time.Second)
		synctest.Wait()
		crash.UnsyncedDataPercent = 0
	}
	crashed = files.CrashClone(crash)
	close(resume)
	must(t, db.Close())
	return crashed, keys
}

func TestNoDamageToALogLosesAcknowledgedWritesUnnoticed(t *testing.T) {
	for name, powerCut := range map[string]bool{"a kill": false, "a power cut": true} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				sound, want := crashWithTwoLogs(t, powerCut)
				logs := logsIn(t, sound)
				if got, err := keysIn(sound.CrashClone(vfs.CrashCloneCfg{})); !slices.Equal(got, want) || len(logs) != 2 {
					t.Fatalf("the logs %q have %d of %d records: %v", logs, len(got), len(want), err)
				}
				for _, path := range logs {
					for what, harm := range harmsTo(path, contentOf(t, sound, path)) {
						files := sound.CrashClone(vfs.CrashCloneCfg{})
						must(t, harm(files))
						for range 2 { // the first attempt must leave the evidence
							if got, err := keysIn(files); !blames(err, path) && !slices.Equal(got, want) {
								t.Errorf("%s %s: read %d of %d records, %v", path, what, len(got), len(want), err)
								break
							}
						}
					}
				}
			})
		})
	}
}

func blames(err error, path string) bool {
	return errors.Is(err, volume.ErrDamaged) && strings.Contains(err.Error(), "the log "+strings.TrimPrefix(path, "/db/"))
}

func harmsTo(path string, content []byte) map[string]func(*vfs.MemFS) error {
	const block = 32 << 10
	end := len(bytes.TrimRight(content, "\x00"))
	// The first of a block are a chunk's checksum, length, type, log number, synced offset and payload.
	places := []int{0, 4, 6, 7, 11, 19, block, block + 5, block + 6, end - 40, end - 1}
	for at := 1000; at < end; at += end / 12 {
		places = append(places, at)
	}
	harms := map[string]func(*vfs.MemFS) error{"is missing": func(files *vfs.MemFS) error { return files.Remove(path) }}
	for _, at := range places {
		flipped, holed, zeroed := bytes.Clone(content), bytes.Clone(content), bytes.Clone(content)
		flipped[at] ^= 4
		clear(holed[at:min(at+512, end)])
		clear(zeroed[at:])
		harms[fmt.Sprint("has a flipped bit at ", at)] = replaceWith(path, flipped)
		harms[fmt.Sprint("has a sector of zeros at ", at)] = replaceWith(path, holed)
		harms[fmt.Sprint("has only zeros from ", at)] = replaceWith(path, zeroed)
		harms[fmt.Sprint("is cut at ", at)] = replaceWith(path, content[:at])
	}
	return harms
}

func TestNoPowerCutIsTakenForDamage(t *testing.T) {
	random, files := rand.New(rand.NewPCG(4, 4)), vfs.NewCrashableMem()
	type crash struct {
		files *vfs.MemFS
		keys  int32
	}
	var (
		acknowledged atomic.Int32
		crashes      []crash
		turn         = make(chan struct{}, 1)
	)
	cut := errorfs.Wrap(files, errorfs.InjectorFunc(func(op errorfs.Op) error {
		if op.Kind.ReadOrWrite() == errorfs.OpIsWrite {
			turn <- struct{}{}
			keys := acknowledged.Load()
			crashes = append(crashes, crash{files.CrashClone(vfs.CrashCloneCfg{UnsyncedDataPercent: 50, RNG: random}), keys})
			<-turn
		}
		return nil
	}))
	must(t, files.MkdirAll("/db", 0o700))
	root, err := files.OpenDir("/")
	must(t, err)
	must(t, errors.Join(root.Sync(), root.Close()))
	for run := range 2 {
		db, err := Open("/db", cut)
		must(t, err)
		for flush := range 3 { // enough for a log to be used again
			acknowledged.Add(int32(len(acknowledge(t, db, fmt.Sprint(run, flush), 4))))
			must(t, db.Save(Assignments, 1, make([]byte, 40<<10))) // which reaches the log, and is not synced
			must(t, db.pebble.Flush())
		}
		must(t, db.Close())
	}
	for i, c := range crashes {
		if got, err := keysIn(c.files); err != nil || len(got) < int(c.keys) {
			t.Errorf("a cut before write %d leaves %d of %d records: %v", i, len(got), c.keys, err)
		}
	}
}

func TestPutsShareOneMoreSyncASecond(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var syncs atomic.Int32
		db, err := Open("/db", errorfs.Wrap(vfs.NewMem(), errorfs.InjectorFunc(func(op errorfs.Op) error {
			if op.Kind == errorfs.OpFileSync || op.Kind == errorfs.OpFileSyncData {
				syncs.Add(1)
			}
			return nil
		})))
		must(t, err)
		defer db.Close()
		syncs.Store(0)
		acknowledge(t, db, "a", 50)
		time.Sleep(time.Minute)
		if got := syncs.Load(); got != 51 {
			t.Errorf("50 puts took %d syncs", got)
		}
	})
}
