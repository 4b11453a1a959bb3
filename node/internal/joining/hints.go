package joining

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/sec"
	"github.com/libp2p/go-libp2p/p2p/net/swarm"

	"github.com/trans-net/transnet/internal/access"
	"github.com/trans-net/transnet/protocol"
	"github.com/trans-net/transnet/store"
)

const fullAdvice = "A limit clears by itself; another member's address in --bootstrap avoids the wait."

var noRoomCodes = []network.ConnErrorCode{
	network.ConnResourceLimitExceeded, network.ConnRateLimited, network.ConnGarbageCollected,
}

// Hint says what an operator can do about a failed greeting.
func (j *Joiner) Hint(err error) string {
	// A wrong swarm key has no error of its own, since each side just reads noise. A node at its connection limit hangs
	// up at the same point, so the two look alike.
	hungUp := strings.Contains(err.Error(), "failed to negotiate security protocol")
	switch lockout, locked := errors.AsType[*protocol.Lockout](err); {
	case j.wantsAdmission(err):
		return j.Admission
	case locked && lockout.ByPeer:
		return lockout.Denial.Advice()
	case locked && lockout.Denial == access.Uninvited:
		return "That node runs without an invitation. Check --bootstrap, or use --admit-uninvited while a network changes over."
	case errors.Is(err, store.ErrDenied):
		return "Give another member's address with --bootstrap."
	case errors.As(err, new(*protocol.Refusal)):
		return "The two networks were founded apart, and merging would overwrite data. " +
			"Correct --bootstrap, or join that network with a new data directory."
	case errors.Is(err, protocol.ErrMismatch):
		return "Use the same --network and --symbols, and a compatible version, on every node."
	case errors.As(err, new(sec.ErrPeerIDMismatch)):
		return "Another node listens there now; use the address that it prints."
	case turnedAway(err):
		return "That node is at a limit on connections. " + fullAdvice
	case errors.As(err, new(*protocol.DNSError)) && !hungUp:
		return "Check the name and this machine's DNS servers, or give the node's IP address."
	case hungUp && j.Private:
		return "That node has another swarm key or none, or is at a limit on connections. " +
			"Use the same --swarm-key file on every node. " + fullAdvice
	case hungUp:
		return "The network is private, or that node is at a limit on connections. " +
			"If it is private, give its key with --swarm-key. " + fullAdvice
	case !j.Private && strings.Contains(err.Error(), "quic-v1"):
		return "Check that the node is running and its UDP port is open. A private network needs --swarm-key and a TCP address."
	case errors.Is(err, context.DeadlineExceeded):
		return "Check that the node is running, that its port is open, and that both nodes have the same --swarm-key or none."
	}
	return "Check that the node is running, and that its address is right and its port open."
}

// turnedAway reports whether a peer said that it has no room for a connection.
func turnedAway(err error) bool {
	if closed, ok := errors.AsType[*network.ConnError](err); ok && closed.Remote {
		return slices.Contains(noRoomCodes, closed.ErrorCode)
	}
	return strings.Contains(err.Error(), "CONNECTION_REFUSED") // QUIC's code, which a closed port does not give
}

// dialCause shortens libp2p's report of a failed dial, which takes several lines, to the first address's cause.
func dialCause(err error) string {
	lookup, named := errors.AsType[*protocol.DNSError](err)
	if dial := new(swarm.DialError); errors.As(err, &dial) && len(dial.DialErrors) > 0 {
		if err = dial.DialErrors[0].Cause; named {
			err = fmt.Errorf("%w; %w", err, lookup)
		}
	} else if named {
		err = lookup
	}
	return strings.Join(strings.Fields(err.Error()), " ")
}
