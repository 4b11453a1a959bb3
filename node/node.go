package node

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	logging "github.com/ipfs/go-log/v2"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"

	"github.com/trans-net/transnet/internal/wait"
	"github.com/trans-net/transnet/node/internal/doctor"
	"github.com/trans-net/transnet/node/internal/grants"
	"github.com/trans-net/transnet/node/internal/joining"
	"github.com/trans-net/transnet/node/internal/membership"
	"github.com/trans-net/transnet/node/internal/metrics"
	"github.com/trans-net/transnet/node/internal/stack"
	"github.com/trans-net/transnet/overlay"
)

var log = logging.Logger("transnet")

const (
	// serviceTimeout is how long a call without a deadline waits for the node to become ready.
	serviceTimeout = 30 * time.Second
	// lingerTimeout is how long Close lets a stalled connection hold things up before it closes the host.
	lingerTimeout = 2 * time.Second
)

// A Node is a running member or client of a network. Its methods are safe for concurrent use.
type Node struct {
	cfg   Config // with the defaults filled in
	space overlay.Space
	stack *stack.Stack

	joiner    *joining.Joiner
	member    *membership.Member
	grants    *grants.Keeper
	doctor    *doctor.Doctor
	metrics   *metrics.Collector
	authority keyring
	messenger *messenger

	ctx       context.Context // ends at Close, or with the cause for which the node stops itself
	cancel    context.CancelCauseFunc
	tasks     sync.WaitGroup
	done      chan struct{}
	closeOnce sync.Once
	closeErr  error
}

// ID returns the node's peer ID.
func (n *Node) ID() peer.ID { return n.stack.Host.ID() }

// Host returns the node's libp2p host.
func (n *Node) Host() host.Host { return n.stack.Host.Host }

// Addrs returns the addresses that the node advertises, the most widely usable first.
// Each ends in /p2p/ID, and so is fit for Config.Bootstrap.
func (n *Node) Addrs() []ma.Multiaddr {
	self := ma.StringCast("/p2p/" + n.ID().String())
	return convert(n.stack.Reach.Report().Addrs, func(addr ma.Multiaddr) ma.Multiaddr { return addr.Encapsulate(self) })
}

// Ready reports whether the node has joined and serves. It is false while peers refuse the node's grant. It is also
// false while the node cannot use its disk, though reads and writes then still reach the other members.
func (n *Node) Ready() bool {
	return wait.Over(n.member.Ready()) && n.ctx.Err() == nil && n.stack.Store.Fault() == nil && n.joiner.LockedOut() == nil
}

// WaitReady returns once the node has joined and serves. While its bootstrap peers are unreachable it keeps waiting,
// and Status().Reason says why. It fails with ErrMismatch if they are all of another network, and with ErrDenied if
// they refuse the node. After a [WaitingError] the node goes on asking, so a later call may succeed.
func (n *Node) WaitReady(ctx context.Context) error {
	n.awaitVerdict(ctx, n.joiner.NeedsGrant())
	if n.joiner.Waits() {
		n.joiner.AskAgain(ctx)
	}
	if !n.joiner.Waits() {
		n.awaitVerdict(ctx, nil)
	}
	switch lockout := n.joiner.LockedOut(); {
	case n.Err() != nil:
		return fmt.Errorf("%w: %w", ErrClosed, n.Err())
	case n.ctx.Err() != nil:
		return ErrClosed
	case lockout != nil:
		return lockout
	case wait.Over(n.member.Ready()):
		return nil
	case n.joiner.Refusal() != nil:
		return n.joiner.Refusal()
	}
	return fmt.Errorf("%w: the node is not ready: %s: %w", ErrUnavailable, n.doctor.Reason(), ctx.Err())
}

func (n *Node) awaitVerdict(ctx context.Context, orElse <-chan struct{}) {
	select {
	case <-n.member.Ready():
	case <-n.joiner.Refused():
	case <-orElse:
	case <-n.ctx.Done():
	case <-ctx.Done():
	}
}

// awaitService waits until the node is ready, so that callers can use it straight after Start.
func (n *Node) awaitService(ctx context.Context) error {
	if n.Ready() {
		return nil
	}
	if _, ok := ctx.Deadline(); !ok {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, serviceTimeout)
		defer cancel()
	}
	return n.WaitReady(ctx)
}

// Done is closed when the node has stopped, by Close or Leave, or by itself.
func (n *Node) Done() <-chan struct{} { return n.done }

// Err says why the node stopped by itself, and is otherwise nil. It is ErrInUse if
// an earlier process turned out to run under the same peer ID, and ErrDenied if the node was revoked.
func (n *Node) Err() error {
	if cause := context.Cause(n.ctx); !errors.Is(cause, context.Canceled) {
		return cause
	}
	return nil
}

// Leave hands the node's data over, tells its neighbours and closes the node.
// If the hand-over fails, the node stays a member and goes on running.
func (n *Node) Leave(ctx context.Context) error {
	if n.ctx.Err() != nil {
		return ErrClosed
	}
	return n.member.Leave(ctx, n.Close)
}

// Close stops the node and keeps its data. Its peers treat it as missing, and copy its data elsewhere if it stays away.
// Use Leave to remove a node for good. Close may be called more than once.
func (n *Node) Close() error {
	n.closeOnce.Do(func() {
		if n.stack.Store != nil {
			n.stack.Store.Retire(n.ctx) // passes nothing on if the node is stopping itself, since n.ctx has then ended
		}
		n.cancel(nil)
		n.tasks.Wait()
		n.closeErr = n.release()
		close(n.done)
	})
	return n.closeErr
}

// release closes the parts that are open. After a failed start, some are not.
func (n *Node) release() error {
	var errs []error
	n.metrics.Unregister()
	closeHost := sync.OnceValue(func() error {
		if n.stack.Host == nil {
			return nil
		}
		return n.stack.Host.Close()
	})
	impatient := time.AfterFunc(lingerTimeout, func() { _ = closeHost() })
	defer impatient.Stop()
	if n.stack.Reach != nil {
		errs = append(errs, n.stack.Reach.Close())
	}
	if n.stack.Ring != nil {
		n.member.SavePeers()
		n.stack.Ring.Close()
	}
	if n.stack.Wire != nil {
		n.stack.Wire.Close() // before the store, which must outlive the requests being handled
	}
	if n.stack.Ring != nil {
		errs = append(errs, n.grants.Save())
	}
	if n.stack.Store != nil {
		errs = append(errs, n.stack.Store.Close())
	}
	errs = append(errs, closeHost())
	if n.stack.Dir != nil {
		errs = append(errs, n.stack.Dir.Close())
	}
	return errors.Join(errs...)
}
