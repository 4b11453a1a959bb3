package node

import (
	"fmt"

	"github.com/libp2p/go-libp2p/core/peer"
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

func waitingErrorOf(id peer.ID, client bool) *WaitingError {
	command := "transnet admit " + id.String()
	if client {
		command += " --role writer" // a member's grant would let it do more than it means to
	}
	return &WaitingError{command}
}
