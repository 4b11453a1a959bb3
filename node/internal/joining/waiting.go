package joining

import (
	"context"
	"errors"

	"github.com/trans-net/transnet/internal/access"
	"github.com/trans-net/transnet/internal/wait"
	"github.com/trans-net/transnet/node/internal/grants"
	"github.com/trans-net/transnet/protocol"
)

// Asked is closed once a peer has said that the node needs a grant.
func (j *Joiner) Asked() <-chan struct{} { return j.uninvited }

// NoteLockout takes any peer's refusal, since it need not be a bootstrap peer that tells the node to wait.
func (j *Joiner) NoteLockout(l *protocol.Lockout) {
	if j.wantsAdmission(l) {
		j.noteUninvited()
	}
}

// Waits reports whether the node has asked an invited network, and has not been admitted.
func (j *Joiner) Waits() bool { return j.Gate.Undecided() && wait.Over(j.uninvited) }

// wantsAdmission reports whether an error is a peer's word that this node lacks a grant, which it could take as it runs.
func (j *Joiner) wantsAdmission(err error) bool {
	lockout, locked := errors.AsType[*protocol.Lockout](err)
	return locked && lockout.ByPeer && lockout.Denial == access.Uninvited && !j.Gate.IsOpen()
}

// AskAgain keeps a caller from being refused on an answer that is older than the node's admission.
func (j *Joiner) AskAgain(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, askTimeout)
	defer cancel()
	j.Greet(ctx)
}

// LockedOut says why the node's own grant does not hold, if a peer has lately agreed. Its clock alone may be wrong.
func (j *Joiner) LockedOut() error {
	if j.Waits() {
		return j.Waiting
	}
	_, denial := j.Gate.Rights(j.ID())
	if j.Gate.IsOpen() && !j.Ring.View().Joined {
		denial = access.Uninvited // as for a client that was forgotten when its network was closed
	}
	if denial != nil && len(j.Incidents.TurnedAway.Recent()) > 0 {
		return grants.OwnDenial(denial)
	}
	return nil
}
