package owner

import (
	"cmp"
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/assign"
	"github.com/trans-net/transnet/store/internal/client"
	"github.com/trans-net/transnet/store/internal/disk"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/layout"
	"github.com/trans-net/transnet/store/internal/replica"
	"github.com/trans-net/transnet/store/internal/task"
)

const (
	maxSnapshots = 16
	// snapshotLife bounds the life of a snapshot, even if its reader keeps using it.
	snapshotLife   = 24 * time.Hour
	confirmsAtOnce = 64
)

// A Permit refuses a sender that may not read a collection.
type Permit func(*layout.Layout) *storepb.Response

// Snapshots keeps the snapshots that this node has taken of the intervals that it owns. See client.Snapshot.
type Snapshots struct {
	writer *Writer

	mu        sync.Mutex
	byID      map[uint64]*snapshot
	nextPause time.Time // no pause starts earlier, which leaves writers at least half of the time
}

type snapshot struct {
	records  *disk.Snapshot
	parts    []snapshotPart
	overdue  *time.Timer // ends the pause
	resume   func()
	release  context.CancelFunc
	lastUsed atomic.Pointer[time.Time]
}

type snapshotPart struct {
	assign.Holding
	copy *replica.Copy
	now  int64 // the time by which expiry is judged
}

// NewSnapshots returns the snapshots of a writer's node.
func NewSnapshots(writer *Writer) *Snapshots {
	return &Snapshots{writer: writer, byID: map[uint64]*snapshot{}}
}

// Serve takes, confirms, keeps or releases a snapshot.
func (ss *Snapshots) Serve(ctx context.Context, req *storepb.Snapshot, permit Permit) *storepb.Response {
	if req.Step == storepb.Snapshot_TAKE {
		return ss.take(req, permit)
	}
	s, refusal := ss.find(req.Id)
	switch {
	case refusal != nil:
	case req.Step == storepb.Snapshot_CONFIRM:
		refusal = ss.confirm(ctx, s)
	case req.Step == storepb.Snapshot_RELEASE:
		s.release()
	}
	return cmp.Or(refusal, &storepb.Response{Snapshot: new(storepb.Snapshot)})
}

func (ss *Snapshots) take(req *storepb.Snapshot, permit Permit) *storepb.Response {
	wr := ss.writer
	var copies []*replica.Copy
	for _, id := range slices.Compact(slices.Sorted(slices.Values(req.Collections))) {
		if c := wr.replica.Find(id); c != nil {
			if refusal := permit(c.Layout()); refusal != nil {
				return refusal
			}
			copies = append(copies, c)
		}
	}
	ss.mu.Lock()
	defer ss.mu.Unlock()
	if len(ss.byID) == maxSnapshots || ss.byID[req.Id] != nil || time.Now().Before(ss.nextPause) {
		return storepb.Refuse(storepb.Code_BUSY, "node %s has just paused for a snapshot, or has its limit of %d", wr.ring.Self, maxSnapshots)
	}
	// The holdings are read before the snapshot is taken, so that confirming their terms later covers it.
	s, answer := new(snapshot), new(storepb.Snapshot)
	for _, c := range copies {
		for held := range c.Assignments().All() {
			if h, refusal := Serving(wr.ring.Self, c, held.From); refusal == nil {
				s.parts = append(s.parts, snapshotPart{h, c, wr.now(h)})
				answer.Collections, answer.Intervals = append(answer.Collections, c.ID), append(answer.Intervals, h.Interval.Proto())
			}
		}
	}
	ss.begin(req.Id, s, copies)
	return &storepb.Response{Snapshot: answer}
}

// begin is called with ss.mu held.
func (ss *Snapshots) begin(id uint64, s *snapshot, copies []*replica.Copy) {
	began, life := time.Now(), ss.writer.life
	records, resume := ss.writer.replica.Snapshot(copies)
	s.records, s.resume = records, sync.OnceFunc(func() {
		resume()
		ss.mu.Lock()
		defer ss.mu.Unlock()
		ss.nextPause = time.Now().Add(time.Since(began))
	})
	ss.byID[id], ss.nextPause = s, began.Add(snapshotLife)
	s.lastUsed.Store(&began)
	ctx, cancel := context.WithTimeout(life.Context(), snapshotLife)
	s.release, s.overdue = cancel, time.AfterFunc(client.LongestPause, cancel)
	if !life.Go(func() { ss.keep(ctx, id, s) }) {
		s.overdue.Stop()
		cancel()
		resume()
		records.Close()
	}
}

// keep waits until a snapshot is released, unconfirmed for too long, idle or too large for the disk, and frees it.
func (ss *Snapshots) keep(ctx context.Context, id uint64, s *snapshot) {
	for ss.writer.life.Sleep(ctx, time.Second) == nil && time.Since(*s.lastUsed.Load()) < client.SnapshotIdle && !s.records.Crowds() {
	}
	s.overdue.Stop()
	s.release()
	s.resume()
	s.records.Close()
	ss.mu.Lock()
	defer ss.mu.Unlock()
	delete(ss.byID, id)
}

func (ss *Snapshots) find(id uint64) (*snapshot, *storepb.Response) {
	ss.mu.Lock()
	defer ss.mu.Unlock()
	s := ss.byID[id]
	if s == nil {
		refusal := storepb.Refuse(storepb.Code_FAILED,
			"node %s no longer has the snapshot: it has restarted, its disk is nearly full, or the reader took too long", ss.writer.ring.Self)
		refusal.Final = true
		return nil, refusal
	}
	s.lastUsed.Store(new(time.Now()))
	return s, nil
}

func (ss *Snapshots) confirm(ctx context.Context, s *snapshot) *storepb.Response {
	if !s.overdue.Stop() {
		return storepb.Refuse(storepb.Code_BUSY, "node %s has not held writes back for long enough", ss.writer.ring.Self)
	}
	s.resume()
	return cmp.Or(task.AtMost(confirmsAtOnce, s.parts, func(p snapshotPart) *storepb.Response {
		return ss.writer.Confirmed(ctx, p.copy, p.Holding)
	})...)
}

// ServeScan answers with a page of a snapshot.
func (ss *Snapshots) ServeScan(collection uint64, scan *storepb.Scan, permit Permit) *storepb.Response {
	s, refusal := ss.find(scan.Snapshot)
	if refusal != nil {
		return refusal
	}
	span := keyspace.FromProto(scan.Interval)
	front := span.From
	if scan.Reverse {
		front = span.Last()
	}
	i := slices.IndexFunc(s.parts, func(p snapshotPart) bool { return p.copy.ID == collection && p.Contains(front) })
	if i < 0 {
		return storepb.Refuse(storepb.Code_INVALID, "the keys are not in the snapshot of node %s", ss.writer.ring.Self)
	}
	p := s.parts[i]
	if refusal := permit(p.copy.Layout()); refusal != nil {
		return refusal
	}
	held, expiry := span.Intersect(p.Interval), &expiries{now: p.now, settled: p.now}
	return withOutline(readPage(p.copy.Layout(), scan, s.records.Cursor(collection, held), held, expiry), scan, p.copy.Records(), held)
}
