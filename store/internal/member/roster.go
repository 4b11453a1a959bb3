package member

import (
	"context"
	"slices"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/assign"
	"github.com/trans-net/transnet/store/internal/list"
	"github.com/trans-net/transnet/store/internal/peers"
	"github.com/trans-net/transnet/store/internal/storeerr"
	"github.com/trans-net/transnet/store/internal/task"
)

// toldAtOnce bounds the concurrent calls of Recheck.
const toldAtOnce = 64

// A Roster asks nodes to describe themselves.
type Roster struct {
	ring   *peers.Ring
	caller *peers.Caller
}

// NewRoster returns the roster of a ring.
func NewRoster(ring *peers.Ring, caller *peers.Caller) *Roster {
	return &Roster{ring: ring, caller: caller}
}

// A Member is a node of the ring with its status, or else why it gave none.
type Member struct {
	Peer   overlay.Peer
	Status *storepb.Status
	Err    error
}

// Status returns the status of a node, which may be this one.
func (r *Roster) Status(ctx context.Context, id overlay.ID) (*storepb.Status, error) {
	d, err := r.describe(ctx, id, &storepb.Describe{})
	return d.GetStatus(), err
}

// Descriptors returns the descriptors that a node knows.
func (r *Roster) Descriptors(ctx context.Context, id overlay.ID) (all []*storepb.Descriptor, err error) {
	for from := uint64(0); ; {
		page, err := r.describe(ctx, id, &storepb.Describe{Descriptors: true, From: from})
		if err != nil {
			return nil, err
		}
		all = append(all, page.Layouts...)
		if page.Next == 0 {
			return all, nil
		}
		if page.Next <= from {
			return nil, storeerr.ErrGarbled
		}
		from = page.Next
	}
}

func (r *Roster) describe(ctx context.Context, id overlay.ID, describe *storepb.Describe) (*storepb.Description, error) {
	resp, err := r.caller.Call(ctx, id, &storepb.Request{Describe: describe}, peers.Normal)
	if err == nil && resp.Description.GetStatus() == nil {
		err = &peers.Refusal{From: id, Response: resp}
	}
	return resp.GetDescription(), err
}

// Members walks the ring, and returns its nodes in order.
func (r *Roster) Members(ctx context.Context) ([]Member, error) {
	first, err := r.ring.LookUp(ctx, 0)
	if err != nil {
		return nil, storeerr.Unavailable(err)
	}
	var members []Member
	seen := map[overlay.ID]bool{}
	for named := append(peers.OnRoute(first), first.Predecessor.ID); len(named) > 0; {
		var unseen []overlay.ID
		for _, id := range named {
			if !seen[id] {
				seen[id] = true
				unseen = append(unseen, id)
			}
		}
		found := task.InParallel(unseen, func(id overlay.ID) Member {
			status, err := r.Status(ctx, id)
			return Member{Peer: r.ring.Space.Place(id), Status: status, Err: err}
		})
		if ctx.Err() != nil {
			return nil, storeerr.Unavailable(ctx.Err())
		}
		members = append(members, found...)
		named = nil
		for _, m := range found {
			named = append(named, assign.IDsFromProto(m.Status.GetSuccessors())...)
		}
	}
	slices.SortFunc(members, func(a, b Member) int { return a.Peer.Compare(b.Peer) })
	return members, nil
}

// Recheck has the members that answered look a name up again. The rest learn later, from holders or the catalog.
func (r *Roster) Recheck(ctx context.Context, members []Member, name string) {
	present := list.Drop(members, func(m Member) bool { return m.Err != nil })
	task.AtMost(toldAtOnce, present, func(m Member) error {
		_, err := r.caller.Call(ctx, m.Peer.ID, &storepb.Request{Recheck: &storepb.Recheck{Name: name}}, peers.Normal)
		return err
	})
}
