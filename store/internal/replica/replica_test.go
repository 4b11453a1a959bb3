package replica_test

import (
	"errors"
	"fmt"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/assign"
	"github.com/trans-net/transnet/store/internal/disk"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/layout"
	"github.com/trans-net/transnet/store/internal/replica"
	"github.com/trans-net/transnet/store/internal/rules"
	"github.com/trans-net/transnet/store/internal/storetest"
	"github.com/trans-net/transnet/store/internal/volume"
)

// crashable returns a node that holds a collection alone, and a function that cuts its power.
func crashable(t *testing.T) (n *storetest.Node, l *layout.Layout, h assign.Holding, crash func()) {
	n = storetest.New(t, 1).Nodes[0]
	cfg := replica.Config{Dir: "db", FS: vfs.NewCrashableMem()}
	n.Open(cfg)
	l = storetest.Plain(n)
	return n, l, storetest.Hold(l, n), n.Crash
}

func TestFenceStopsWritesAndSurvivesACrash(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n, l, h, crash := crashable(t)
		next := storetest.Holding(keyspace.Interval{From: "m"}, n)
		storetest.Must(n.Copy(l).Prepare(storetest.Fence(next)))
		storetest.WantError(t, n.Copy(l).Write(h.Term, storetest.Records(1, "a", "x")), rules.ErrStaleTerm)

		crash()
		storetest.WantError(t, n.Copy(l).Write(h.Term, storetest.Records(2, "x")), rules.ErrStaleTerm)
		storetest.Check(t, n.Copy(l).Write(h.Term, storetest.Records(3, "a")))
		storetest.Equal(t, "the values", storetest.Values(n.Copy(l)), []string{"a@3"})
		// The crash may have taken records that were sent for it, so the promise is void.
		storetest.WantError(t, n.Copy(l).Commit(rules.Commit{Holding: next}), rules.ErrStaleTerm)
	})
}

func TestWriteAndLayoutSurviveACrashButTheAssignmentIsDoubted(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n, l, h, crash := crashable(t)
		newer := storetest.Must(l.Next(nil))
		storetest.Check(t, n.Copy(newer).Write(h.Term, storetest.Records(1, "a")))
		crash()
		c := n.Replica.Find(l.ID)
		storetest.Equal(t, "the values", storetest.Values(c), []string{"a@1"})
		storetest.Equal(t, "the stamp", c.Layout().Stamp, newer.Stamp)
		_, access := c.Access("a")
		storetest.Equal(t, "the access", access, rules.Fenced)
	})
}

func TestAssignmentsWithoutTheirDescriptorAreDamageThatSalvageMends(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		cfg := replica.Config{Dir: "db", FS: vfs.NewMem()}
		db := storetest.Must(disk.Open(cfg.Dir, cfg.FS))
		storetest.Check(t, errors.Join(db.Save(disk.Assignments, 7, nil), db.Sync(), db.Close()))

		n := storetest.New(t, 1).Nodes[0]
		_, err := replica.Open(cfg, n.Life, n.Clock, n.Registry)
		storetest.WantError(t, err, volume.ErrDamaged)

		storetest.Must(disk.Salvage(t.Context(), cfg.Dir, cfg.FS))
		n.Open(cfg)
		storetest.Equal(t, "the lack of assignments", n.Replica.Unassigned(), true)
	})
}

func TestCommitDropsRecordsUnlessTheyAreKept(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := storetest.NewWithReplicas(t, 2).Nodes
		l := storetest.Plain(n[0])
		c := n[0].Copy(l)
		records := storetest.Records(1, "dropped", "kept")
		storetest.Check(t, c.Write(storetest.Hold(l, n[0]).Term, records))
		time.Sleep(time.Second) // so that the other node's terms are the later
		for _, key := range []string{"dropped", "kept"} {
			next := storetest.Holding(keyspace.Only(key), n[1])
			storetest.Must(c.Prepare(storetest.Fence(next)))
			storetest.Check(t, c.Commit(rules.Commit{Holding: next, Keep: key == "kept"}))
		}
		storetest.Equal(t, "the values", storetest.Values(c), []string{"kept@1"})
	})
}

func TestSlowSyncsAreNoticedForAsLongAsTheyLast(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var stall atomic.Int64
		slowed := errorfs.Wrap(vfs.NewMem(), errorfs.InjectorFunc(func(op errorfs.Op) error {
			if op.Kind == errorfs.OpFileSyncData && strings.HasSuffix(op.Path, ".log") {
				time.Sleep(time.Duration(stall.Load()))
			}
			return nil
		}))
		n := storetest.New(t, 1).Nodes[0]
		n.Open(replica.Config{Dir: "db", FS: slowed})
		for _, took := range []time.Duration{0, 5 * time.Second, 100 * time.Millisecond} {
			stall.Store(int64(took))
			for range 3 {
				began := time.Now()
				storetest.Equal(t, fmt.Sprint("slowness at ", took), n.Replica.SyncsSlowly(), took > time.Second)
				storetest.Equal(t, "the wait", time.Since(began) < time.Second, true)
				time.Sleep(time.Second)
			}
			time.Sleep(time.Minute)
		}
		stall.Store(0)
	})
}

func TestIdleBackoffSkipsTurnsOnlyWhileManyCopiesStayAsTheyAre(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n, l, h, _ := crashable(t)
		var idle replica.IdleBackoff
		turnsOf60 := func() (taken int) {
			for range 60 {
				if !idle.Passes(n.Replica) {
					taken++
				}
				time.Sleep(time.Second)
			}
			return taken
		}
		storetest.Equal(t, "the turns with few copies", turnsOf60(), 60)
		for i := range 1000 {
			n.Copy(storetest.Layout(fmt.Sprint(i), 0, storepb.Schema_RECORDS, n.Position))
		}
		storetest.Equal(t, "the turns with many", turnsOf60(), 10)
		storetest.Check(t, n.Copy(l).Write(h.Term, storetest.Records(1, "a")))
		storetest.Equal(t, "the turns after a write", turnsOf60(), 35)
	})
}
