package node

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/trans-net/transnet/internal/access"
	"github.com/trans-net/transnet/node/internal/datadir"
	"github.com/trans-net/transnet/overlay"
)

// publishTimeout is how long Publish waits for a neighbour to have read an order.
const publishTimeout = 3 * time.Second

// notInvited is the error of a call that needs an invited network.
func (n *Node) notInvited() error {
	if n.gate.Undecided() {
		return cmp.Or(n.lockedOut(), fmt.Errorf("%w: the node has not joined a network yet", ErrUnavailable))
	}
	return fmt.Errorf("%w: this network is not by invitation", ErrInvalid)
}

// A ledgerFile is the state of the file in which a node keeps its ledger.
type ledgerFile struct {
	bootstrap []string

	mu    sync.Mutex
	saved uint64 // the ledger's version
}

// Grants lists the grants that this node knows, by name. A member knows all that have been used, and a client
// its own and the members'. Those that have expired are among them, but not those that have been revoked.
func (n *Node) Grants() ([]Grant, error) {
	if !n.gate.Invited() {
		return nil, n.notInvited()
	}
	var grants []Grant
	for _, listing := range n.gate.Ledger.Grants(n.grantClock.Now()) {
		grants = append(grants, grantOf(listing))
	}
	return grants, nil
}

// Publish puts an order into force on this node, from where it spreads by itself, also to nodes that are away.
// It returns how many members have confirmed that they have read it. It works while the node is kept out.
// It refuses to revoke a member, with ErrUnavailable, while that could leave some keys without a majority.
func (n *Node) Publish(ctx context.Context, order Order) (told int, err error) {
	return n.publish(ctx, order, false)
}

// ForcePublish is Publish for the revocation of a stolen node, which cannot wait. It may cost data.
func (n *Node) ForcePublish(ctx context.Context, order Order) (told int, err error) {
	return n.publish(ctx, order, true)
}

func (n *Node) publish(ctx context.Context, order Order, force bool) (told int, err error) {
	if !n.gate.Invited() {
		return 0, n.notInvited()
	}
	decrees, err := access.DecodeOrder(order)
	if err != nil {
		return 0, fmt.Errorf("%w: %w", ErrInvalid, err)
	}
	if n.gate.Ledger.Excludes(decrees, n.ID()) {
		return 0, fmt.Errorf("%w: the order would end this node's own grant before it could tell any other; "+
			"send a revocation through another node, and renew grants before their key is retired", ErrInvalid)
	}
	if !force {
		n.publishing.Lock()
		defer n.publishing.Unlock()
		if err := n.checkRevocation(ctx, n.gate.Ledger.RevokedMembers(decrees)); err != nil {
			return 0, err
		}
	}
	switch err := n.gate.Ledger.Add(decrees); {
	case errors.Is(err, access.Foreign):
		return 0, fmt.Errorf("%w: the order is not from this network's authority, "+
			"or its key is not the successor that the network knows", ErrDenied)
	case errors.Is(err, access.Retired):
		return 0, fmt.Errorf("%w: the order is from an authority key that has been retired", ErrDenied)
	case errors.Is(err, access.Damaged):
		return 0, fmt.Errorf("%w: the order is damaged", ErrInvalid)
	case err != nil:
		return 0, err
	}
	told = n.informNeighbours(ctx)
	return told, n.saveLedger()
}

// informNeighbours returns how many have read all that the ledger holds.
func (n *Node) informNeighbours(ctx context.Context) int {
	ctx, cancel := context.WithTimeout(ctx, publishTimeout)
	defer cancel()
	var greetings sync.WaitGroup
	var answers atomic.Int32
	missing := n.ring.Missing()
	for _, id := range n.ring.Remembered() {
		greetings.Go(func() {
			if n.wire.Inform(ctx, peer.ID(id)) != nil {
				return
			}
			answers.Add(1)
			if slices.Contains(missing, id) {
				n.ring.Meet(id) // it was only waiting for its renewal
			}
		})
	}
	greetings.Wait()
	return int(answers.Load())
}

// followLedger keeps the ledger on disk, and acts on what it says of this node and of the ring's members.
func (n *Node) followLedger() {
	retry := time.NewTicker(saveEvery)
	defer retry.Stop()
	for n.ctx.Err() == nil && !n.gate.IsOpen() {
		ledgerChanged, ringChanged := n.gate.Ledger.Changed(), n.ring.Changed()
		n.expel()
		if err := n.saveLedger(); err != nil {
			log.Errorw("cannot keep the grants and revocations", "err", err)
		}
		n.stopIfExpelled()
		select {
		case <-ledgerChanged:
		case <-ringChanged: // a newcomer lists its first neighbours on hearsay
		case <-retry.C:
		case <-n.ctx.Done():
		}
	}
}

// expelled reports whether a peer's time in the ring is over, unlike that of one which awaits a renewal.
func (n *Node) expelled(id peer.ID) bool {
	rights, denial := n.gate.Rights(id)
	return errors.Is(denial, access.Revoked) || denial == nil && rights.Role != access.Member
}

// expel has the ring take a member's revocation for a leave, so that repair does not wait for its return.
func (n *Node) expel() {
	ids := n.tablePeers()
	for _, id := range n.ring.Remembered() {
		ids = append(ids, peer.ID(id))
	}
	for _, id := range slices.Compact(slices.Sorted(slices.Values(ids))) {
		if n.expelled(id) {
			log.Warnf("peer %s is no longer a member", n.gate.Label(id))
			n.ring.Expel(overlay.ID(id))
		}
	}
}

// stopIfExpelled stops a node that has been revoked, or that runs as a member and is one no longer.
func (n *Node) stopIfExpelled() {
	switch rights, denial := n.gate.Rights(n.ID()); {
	case errors.Is(denial, access.Revoked):
		n.cancel(ownDenial(denial))
	case denial == nil && rights.Role != access.Member && n.ring.View().Member:
		n.cancel(fmt.Errorf("%w: this node is now a %v; start it again to go on as a client", ErrDenied, rights.Role))
	}
}

// saveLedger writes only news, so that a node can restart on a full disk.
func (n *Node) saveLedger() error {
	f := &n.ledgerFile
	f.mu.Lock()
	defer f.mu.Unlock()
	decrees, version := n.gate.Ledger.All()
	if version == f.saved {
		return nil
	}
	if err := n.dir.SaveAccess(datadir.Access{Authority: n.gate.Ledger.Authority(), Bootstrap: f.bootstrap, Decrees: decrees}); err != nil {
		return fmt.Errorf("data directory %s: %w", n.cfg.DataDir, err)
	}
	f.saved = version
	return nil
}

// requireMember spares a client work that the other nodes would only refuse.
func (n *Node) requireMember(what string) error {
	if role := n.gate.Role(n.ID()); role != 0 && role != access.Member {
		return fmt.Errorf("%w: this node is a %v, and only a member may %s", ErrDenied, role, what)
	}
	return nil
}
