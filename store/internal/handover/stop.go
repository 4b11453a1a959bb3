package handover

import (
	"context"
	"slices"
	"time"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/assign"
	"github.com/trans-net/transnet/store/internal/list"
	"github.com/trans-net/transnet/store/internal/peers"
	"github.com/trans-net/transnet/store/internal/task"
)

// retireTime bounds what a clean stop spends on passing intervals on. The rest then fail over as after a crash.
const retireTime = 2 * time.Second

// Retire tells the node's other holders that it is about to stop, and returns once they can go on without it.
// From then on the node drives no hand-over, and is made no owner.
func (u *Upkeep) Retire(ctx context.Context) {
	r := u.runner
	r.stopping.Store(true)
	ctx, cancel := r.life.WithTimeout(ctx, retireTime)
	defer cancel()
	// Announce the stop each time, since the nodes that would take over may be stopping too.
	for r.awaitsTakeover(r.announceStop(ctx)) && ctx.Err() == nil {
		_ = r.life.Sleep(ctx, 20*time.Millisecond)
	}
}

// announceStop tells the other holders and the neighbours, and returns the ones that have heard and are not stopping.
func (r *Runner) announceStop(ctx context.Context) (takers []overlay.ID) {
	otherHolders := list.Drop(list.Union(r.replica.OtherHolders(), r.ring.Neighbours()), r.ring.KnownGone)
	return task.Where(otherHolders, func(id overlay.ID) bool {
		return r.caller.Answers(ctx, id, &storepb.Request{Stopping: &storepb.Stopping{Node: []byte(r.ring.Self)}}, peers.Short)
	})
}

// awaitsTakeover reports whether some interval still depends on this node, and the takers could go on without it.
func (r *Runner) awaitsTakeover(takers []overlay.ID) bool {
	for _, h := range r.replica.Holdings() {
		staying := list.Drop(h.Holders, func(id overlay.ID) bool { return !slices.Contains(takers, id) })
		needed := h.OwnedBy(r.ring.Self) || len(h.Holders) == 2
		if needed && len(staying) >= min(assign.Majority(len(h.Holders)), max(len(h.Holders)-1, 1)) && !h.NoMajority() {
			return true
		}
	}
	return false
}

// ServeStopping notes that another node is about to stop.
func (r *Runner) ServeStopping(from overlay.ID) *storepb.Response {
	r.detector.noteStop(from)
	return r.ServePing()
}

// ServePing refuses if this node is stopping, so that it is not handed anything back.
func (r *Runner) ServePing() *storepb.Response {
	if r.stopping.Load() {
		return storepb.Refuse(storepb.Code_BUSY, "node %s is stopping", r.ring.Self)
	}
	return &storepb.Response{Room: r.replica.Storage.RoomIfLittle()}
}
