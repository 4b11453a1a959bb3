package member

import (
	"cmp"
	"context"
	"errors"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/peers"
	"github.com/trans-net/transnet/store/internal/storeerr"
	"github.com/trans-net/transnet/store/internal/task"
)

// toldAtOnce bounds the calls under way to all members.
const toldAtOnce = 64

// RequireSealed returns the members that answer, or an error that names one which cannot open sealed descriptors.
func (r *Roll) RequireSealed(ctx context.Context) ([]overlay.ID, error) {
	members, err := r.Members(ctx)
	if err != nil {
		return nil, err
	}
	var present []overlay.ID
	for _, m := range members {
		if m.Err == nil {
			present = append(present, m.Peer.ID)
		}
	}
	tooOld := task.AtMost(toldAtOnce, present, func(id overlay.ID) error {
		resp, err := r.caller.Call(ctx, id, &storepb.Request{Ping: &storepb.Ping{Sealed: true}}, peers.Normal)
		switch {
		case errors.Is(err, storepb.ErrIncapable):
			return err
		case resp.GetCode() == storepb.Code_INVALID: // a relay found that out
			return &peers.Refusal{From: id, Response: resp}
		}
		return nil
	})
	return present, storeerr.Invalid(cmp.Or(tooOld...))
}

// Recheck has some members look a name up again. One that misses this learns later, from its fellows or the catalog.
func (r *Roll) Recheck(ctx context.Context, members []overlay.ID, name string) {
	task.AtMost(toldAtOnce, members, func(id overlay.ID) error {
		_, err := r.caller.Call(ctx, id, &storepb.Request{Recheck: &storepb.Recheck{Name: name}}, peers.Normal)
		return err
	})
}
