package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"math/rand/v2"
	"sync/atomic"
	"time"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/internal/wait"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/list"
	"github.com/trans-net/transnet/store/internal/peers"
	"github.com/trans-net/transnet/store/internal/registry"
	"github.com/trans-net/transnet/store/internal/storeerr"
	"github.com/trans-net/transnet/store/internal/task"
)

// Each owner pauses its writes and takes a local snapshot. When the last has answered, all are paused at once, so the
// snapshots show one moment. Each owner then confirms that it was still paused, and still the owner.

const (
	// LongestPause is how long an owner holds writes back for a snapshot.
	LongestPause = 900 * time.Millisecond
	// SnapshotIdle is how long an owner keeps a snapshot whose reader makes no progress.
	SnapshotIdle = 5 * time.Minute

	// snapshotAttempts is low, since each one pauses the writers.
	snapshotAttempts = 8
)

// A Snapshot reads what the owners of some collections had at one moment.
type Snapshot struct {
	client   *Client
	id       uint64
	nodes    []overlay.ID
	nodeOf   map[uint64]keyspace.Map[snapshotNode] // by collection
	lastKept atomic.Pointer[time.Time]
}

// A snapshotNode is the node that has the snapshot of an interval.
type snapshotNode overlay.ID

func (k snapshotNode) Equal(other snapshotNode) bool { return k == other }

// Snapshot takes a snapshot of some collections, which the caller must release.
func (cl *Client) Snapshot(ctx context.Context, collections []*registry.Collection) (*Snapshot, error) {
	for attempt := 0; ; attempt++ {
		owners, err := task.Gather(ctx, measuresAtOnce, collections, cl.ownersOf)
		if err != nil {
			return nil, err
		}
		s := &Snapshot{client: cl, id: rand.Uint64() | 1, nodes: list.Union(owners)}
		s.lastKept.Store(new(time.Now()))
		if err = s.take(ctx, collections); err == nil {
			return s, nil
		}
		s.Release()
		if kind := kindOf(err); attempt == snapshotAttempts-1 || !errors.Is(kind, storeerr.ErrUnavailable) {
			return nil, fmt.Errorf("%w: the owners could not all pause at one moment: %w", kind, err)
		}
		pause := wait.Backoff(attempt, 200*time.Millisecond, 4*time.Second)
		if err := cl.life.Sleep(ctx, pause/2+rand.N(pause)); err != nil {
			return nil, err
		}
	}
}

// ownersOf finds a collection's owners, and so also checks that all answer before any of them pauses.
func (cl *Client) ownersOf(ctx context.Context, c *registry.Collection) ([]overlay.ID, error) {
	if err := cl.settle(ctx, c, keyspace.Everything); err != nil {
		return nil, err
	}
	var owners []overlay.ID
	parts, err := cl.MeasureAll(ctx, c, 0)
	for _, m := range parts {
		if !m.Held() {
			return nil, storeerr.Incompletef("a part of %v has no majority: %s", c, Remedies(c))
		}
		owners = append(owners, m.Answer.From)
	}
	return owners, err
}

func (s *Snapshot) take(ctx context.Context, collections []*registry.Collection) error {
	pausing, cancel := context.WithTimeout(ctx, LongestPause)
	defer cancel()
	ids := list.Map(collections, func(c *registry.Collection) uint64 { return c.ID })
	taken, err := s.tell(pausing, &storepb.Snapshot{Id: s.id, Collections: ids})
	if err != nil {
		return err
	}
	if _, err := s.tell(ctx, &storepb.Snapshot{Id: s.id, Step: storepb.Snapshot_CONFIRM}); err != nil {
		return err
	}
	s.nodeOf = map[uint64]keyspace.Map[snapshotNode]{}
	for i, of := range taken {
		for j, id := range of.Collections[:min(len(of.Collections), len(of.Intervals))] {
			s.nodeOf[id] = s.nodeOf[id].Set(keyspace.FromProto(of.Intervals[j]), snapshotNode(s.nodes[i]))
		}
	}
	for _, c := range collections {
		for _, k := range s.nodeOf[c.ID].Within(keyspace.Everything) {
			if k == "" {
				return fmt.Errorf("a part of %v is being handed over", c)
			}
		}
	}
	return nil
}

// tell sends a step to all the nodes, and returns their answers in order.
func (s *Snapshot) tell(ctx context.Context, step *storepb.Snapshot) ([]*storepb.Snapshot, error) {
	type result struct {
		answer *storepb.Snapshot
		err    error
	}
	results := task.InParallel(s.nodes, func(id overlay.ID) result {
		resp, err := s.client.caller.Call(ctx, id, &storepb.Request{Snapshot: step}, peers.Normal)
		switch {
		case errors.Is(err, context.DeadlineExceeded):
			err = fmt.Errorf("node %s has not answered in time", id)
		case err == nil && !resp.OK():
			err = &peers.Refusal{From: id, Response: resp}
		}
		return result{resp.GetSnapshot(), err}
	})
	return list.Map(results, func(r result) *storepb.Snapshot { return r.answer }), cmp.Or(list.Map(results, func(r result) error { return r.err })...)
}

// notify sends a step in the background. A node that misses it frees the snapshot once that is idle.
func (s *Snapshot) notify(step storepb.Snapshot_Step) {
	life := s.client.life
	life.Go(func() {
		ctx, cancel := context.WithTimeout(life.Context(), peers.Long)
		defer cancel()
		_, _ = s.tell(ctx, &storepb.Snapshot{Id: s.id, Step: step})
	})
}

// Release has the nodes free the snapshot.
func (s *Snapshot) Release() { s.notify(storepb.Snapshot_RELEASE) }

// Range is like [Client.Range], but reads the snapshot.
func (s *Snapshot) Range(
	ctx context.Context, c *registry.Collection, iv keyspace.Interval, opts ReadOptions,
) iter.Seq2[[]*storepb.Record, error] {
	scanner := s.client.newScanner(c, iv, opts)
	scanner.snapshot, scanner.query.Snapshot = s, s.id
	return scanner.pages(ctx, opts.Stats)
}

// ask gets a page from the only node that has it. Now and then it also tells all the nodes to keep the snapshot.
func (s *Snapshot) ask(ctx context.Context, q *request) (Answer, error) {
	if last := s.lastKept.Load(); time.Since(*last) > SnapshotIdle/10 && s.lastKept.CompareAndSwap(last, new(time.Now())) {
		s.notify(storepb.Snapshot_KEEP)
	}
	cl := s.client
	_, k := s.nodeOf[q.collection.ID].At(q.key)
	from, deadline := overlay.ID(k), time.Now().Add(cl.ring.Beats(askBeats))
	if from != cl.ring.Self && from != q.previous {
		q.hops++
	}
	for attempt := 0; ; attempt++ {
		resp, err := cl.caller.CallWithRetries(ctx, from, q.collection, q.req, peers.Long)
		if err == nil {
			return Answer{Response: resp, From: from}, nil
		}
		if resp.GetFinal() || !errors.Is(kindOf(err), storeerr.ErrUnavailable) || time.Now().After(deadline) {
			return Answer{}, q.failure(fmt.Errorf("the snapshot cannot be read to its end: %w", err))
		}
		if ended := cl.life.Sleep(ctx, wait.Backoff(attempt, 50*time.Millisecond, time.Second)); ended != nil {
			return Answer{}, q.interrupted(ended, err)
		}
	}
}
