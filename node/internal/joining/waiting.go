package joining

import (
	"context"
	"errors"

	"github.com/trans-net/transnet/internal/access"
	"github.com/trans-net/transnet/internal/wait"
	"github.com/trans-net/transnet/node/internal/grants"
	"github.com/trans-net/transnet/protocol"
)

// NeedsGrant is closed once a peer has said that this node needs a grant.
func (j *Joiner) NeedsGrant() <-chan struct{} { return j.uninvited }

// NoteLockout handles a refusal by any peer, since not only a bootstrap peer can tell the node to wait.
func (j *Joiner) NoteLockout(l *protocol.Lockout) {
	if j.wantsAdmission(l) {
		j.noteUninvited()
	}
}

// Waits reports whether the node has asked to join an invited network, and has not been admitted.
func (j *Joiner) Waits() bool { return j.Gate.Undecided() && wait.Over(j.uninvited) }

// wantsAdmission reports whether err is a peer's refusal of this node for lack of a grant, and the node could accept a
// grant without a restart.
func (j *Joiner) wantsAdmission(err error) bool {
	lockout, locked := errors.AsType[*protocol.Lockout](err)
	return locked && lockout.ByPeer && lockout.Denial == access.Uninvited && !j.Gate.IsOpen()
}

// AskAgain greets the bootstrap peers now, so that a node which has just been admitted does not go by an older refusal.
func (j *Joiner) AskAgain(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, askTimeout)
	defer cancel()
	j.Greet(ctx)
}

// LockedOut returns why this node may not take part, or nil. An invalid grant counts only if a peer has lately refused
// the node too, since this node's clock may be wrong.
func (j *Joiner) LockedOut() error {
	if j.Waits() {
		return j.Waiting
	}
	_, denial := j.Gate.Rights(j.ID())
	if j.Gate.IsOpen() && !j.Ring.View().Joined {
		denial = access.Uninvited // as for a client that got no grant when its network changed over to invitations
	}
	if denial != nil && len(j.Incidents.TurnedAway.Recent()) > 0 {
		return grants.OwnDenial(denial)
	}
	return nil
}
