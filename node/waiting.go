package node

import (
	"context"
	"errors"
	"fmt"

	"github.com/trans-net/transnet/internal/access"
	"github.com/trans-net/transnet/protocol"
)

// A WaitingError is the ErrDenied of a node that waits to be admitted, and goes on asking.
type WaitingError struct {
	Command string // lets the node in, when run on the founder's machine
}

func (e *WaitingError) Error() string {
	return fmt.Sprintf("%v: the network is by invitation, and this node waits to be admitted. %s", ErrDenied, e.advice())
}

func (e *WaitingError) advice() string { return "On the founder's machine, run `" + e.Command + "`." }

func (*WaitingError) Unwrap() error { return ErrDenied }

func (n *Node) waitingError() *WaitingError {
	command := "transnet admit " + n.ID().String()
	if n.cfg.Client {
		command += " --role writer" // a member's grant would let it do more than it means to
	}
	return &WaitingError{command}
}

// waits reports whether the node has asked an invited network, and has not been admitted.
func (n *Node) waits() bool { return n.gate.Undecided() && isClosed(n.bootstrap.uninvited) }

// wantsAdmission reports whether an error is a peer's word that this node lacks a grant, which it could take as it runs.
func (n *Node) wantsAdmission(err error) bool {
	lockout, locked := errors.AsType[*protocol.Lockout](err)
	return locked && lockout.ByPeer && lockout.Denial == access.Uninvited && !n.gate.IsOpen()
}

// askAgain keeps a caller from being refused on an answer that is older than the node's admission.
func (n *Node) askAgain(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, askTimeout)
	defer cancel()
	n.greetBootstrap(ctx)
}
