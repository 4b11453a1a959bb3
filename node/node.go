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

	"github.com/trans-net/transnet/internal/access"
	"github.com/trans-net/transnet/node/internal/datadir"
	"github.com/trans-net/transnet/node/internal/underlay"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/protocol"
	"github.com/trans-net/transnet/store"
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
	cfg     Config // with the defaults filled in
	space   overlay.Space
	started time.Time
	onlyKey bool // the data directory had a key and nothing else, so a ring may still know the node

	dir       *datadir.Dir
	host      *underlay.Host
	wire      *protocol.Service
	ring      *overlay.Runner
	store     *store.Store
	reach     *underlay.Monitor
	bootstrap bootstrap
	metrics   *metrics
	incidents incidents
	handlers  handlers
	copied    bool // the data directory was copied or restored
	loneCopy  bool // it was, and it expects no peers

	gate            *access.Gate
	grantClock      grantClock
	ledgerFile      ledgerFile
	memoryAuthority *Authority // of a founder without a data directory
	deciding        sync.Mutex // held while the gate is decided
	publishing      sync.Mutex // keeps two revocations from passing on one view of the ring

	ctx    context.Context // ends at Close, or with the cause for which the node stops itself
	cancel context.CancelCauseFunc
	tasks  sync.WaitGroup
	ready  chan struct{}
	done   chan struct{}

	entered   sync.Once  // lets the node into the ring
	leaving   sync.Mutex // held throughout Leave
	closeOnce sync.Once
	closeErr  error

	saving sync.Mutex // guards the next two, and their files
	state  datadir.State
	saved  []datadir.Peer
}

// ID returns the node's peer ID.
func (n *Node) ID() peer.ID { return n.host.ID() }

// Host returns the node's libp2p host.
func (n *Node) Host() host.Host { return n.host.Host }

// Addrs returns the addresses that the node advertises, the most widely usable first.
// Each ends in /p2p/ID, and so is fit for Config.Bootstrap.
func (n *Node) Addrs() []ma.Multiaddr {
	self := ma.StringCast("/p2p/" + n.ID().String())
	var addrs []ma.Multiaddr
	for _, addr := range n.reach.Report().Addrs {
		addrs = append(addrs, addr.Encapsulate(self))
	}
	return addrs
}

// Ready reports whether the node has joined and serves. It is not while it cannot use its disk,
// though its methods then still reach the rest of the ring, nor while its peers keep it out.
func (n *Node) Ready() bool {
	return isClosed(n.ready) && n.ctx.Err() == nil && n.store.Fault() == nil && n.lockedOut() == nil
}

// WaitReady returns once the node has joined and serves. While its bootstrap peers are unreachable
// it keeps waiting, and Status().Reason says why. It fails with ErrMismatch if they are all of another network,
// and with ErrDenied if they keep it out. A node that waits to be admitted goes on asking, so a later call may succeed.
func (n *Node) WaitReady(ctx context.Context) error {
	n.awaitVerdict(ctx, n.bootstrap.uninvited)
	if n.waits() {
		n.askAgain(ctx)
	}
	if !n.waits() {
		n.awaitVerdict(ctx, nil)
	}
	switch lockout := n.lockedOut(); {
	case n.Err() != nil:
		return fmt.Errorf("%w: %w", ErrClosed, n.Err())
	case n.ctx.Err() != nil:
		return ErrClosed
	case lockout != nil:
		return lockout
	case isClosed(n.ready):
		return nil
	case isClosed(n.bootstrap.refused):
		return n.bootstrap.refusal
	}
	return fmt.Errorf("%w: the node is not ready: %s: %w", ErrUnavailable, n.reason(), ctx.Err())
}

func (n *Node) awaitVerdict(ctx context.Context, orElse <-chan struct{}) {
	select {
	case <-n.ready:
	case <-n.bootstrap.refused:
	case <-orElse:
	case <-n.ctx.Done():
	case <-ctx.Done():
	}
}

// awaitService lets callers use a node straight after Start.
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
	n.leaving.Lock()
	defer n.leaving.Unlock()
	if n.ctx.Err() != nil {
		return ErrClosed
	}
	if n.waitsAsCopy() {
		return fmt.Errorf("%w: the node cannot hand its data over: %s", ErrUnavailable, copyReason)
	}
	outside := n.isClient()
	n.entered.Do(func() { outside = true })
	if !outside && (n.role() == datadir.Member || n.ring.View().Member) {
		n.savePeers()
		if err := n.store.Leave(ctx); err != nil {
			return err
		}
		return errors.Join(n.setRole(datadir.Client), n.Close())
	}
	return n.Close()
}

// Close stops the node and keeps its data. To its peers that is a failure, which they repair;
// Leave is the way to go for good. Close may be called more than once.
func (n *Node) Close() error {
	n.closeOnce.Do(func() {
		if n.store != nil {
			n.store.Retire(n.ctx) // which has ended if the node is stopping itself, and has nothing to pass on
		}
		n.cancel(nil)
		n.tasks.Wait()
		n.closeErr = n.release()
		close(n.done)
	})
	return n.closeErr
}

// release closes the parts that have been opened, which after a failed start are not all.
func (n *Node) release() error {
	var errs []error
	n.metrics.unregister()
	closeHost := sync.OnceValue(func() error {
		if n.host == nil {
			return nil
		}
		return n.host.Close()
	})
	impatient := time.AfterFunc(lingerTimeout, func() { _ = closeHost() })
	defer impatient.Stop()
	if n.reach != nil {
		errs = append(errs, n.reach.Close())
	}
	if n.ring != nil {
		n.savePeers()
		n.ring.Close()
	}
	if n.wire != nil {
		n.wire.Close() // before the store, which must outlive the requests being handled
	}
	if n.ring != nil {
		errs = append(errs, n.saveLedger())
	}
	if n.store != nil {
		errs = append(errs, n.store.Close())
	}
	errs = append(errs, closeHost())
	if n.dir != nil {
		errs = append(errs, n.dir.Close())
	}
	return errors.Join(errs...)
}

func isClosed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}
