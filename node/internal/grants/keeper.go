// Package grants keeps the ledger of an invited network on disk, spreads orders, and acts on them: it expels revoked
// members, and stops this node if it is revoked. Package access has the rules. It calls the data directory, the
// protocol and the ring. Its callbacks list the ring's members and stop the node.
package grants

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	logging "github.com/ipfs/go-log/v2"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/trans-net/transnet/internal/access"
	"github.com/trans-net/transnet/node/internal/datadir"
	"github.com/trans-net/transnet/node/internal/stack"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store"
)

var log = logging.Logger("transnet")

const (
	// publishTimeout is how long a neighbour has to read an order.
	publishTimeout = 3 * time.Second
	retryEvery     = 5 * time.Second
)

// A Keeper looks after one node's ledger.
type Keeper struct {
	*stack.Stack
	// Bootstrap has the bootstrap addresses, which are saved with the ledger.
	Bootstrap []string
	members   func(context.Context) ([]store.Member, error)

	deciding   sync.Mutex // held throughout Decide
	publishing sync.Mutex // keeps two orders from both passing the checks against one state of the ring and the ledger

	saving sync.Mutex
	saved  uint64 // the version of the ledger that is on disk
}

// NewKeeper returns a keeper. saved is the version of the ledger that is on disk. members waits until the node serves,
// and then lists the ring's members.
func NewKeeper(s *stack.Stack, saved uint64, members func(context.Context) ([]store.Member, error)) *Keeper {
	return &Keeper{Stack: s, saved: saved, members: members}
}

// Publish puts an order into force, and returns how many members have read it. Unless forced, it refuses a revocation
// that could leave keys without a majority, and a newcomer under a name that is in use.
func (k *Keeper) Publish(ctx context.Context, order []byte, force bool) (told int, err error) {
	statements, err := access.DecodeOrder(order)
	if err != nil {
		return 0, fmt.Errorf("%w: %w", store.ErrInvalid, err)
	}
	if k.Gate.Ledger.Excludes(statements, k.ID()) {
		return 0, fmt.Errorf("%w: the order would end this node's own grant before it could tell any other; "+
			"send a revocation through another node, and renew grants before their key is retired", store.ErrInvalid)
	}
	if !force {
		k.publishing.Lock()
		defer k.publishing.Unlock()
		if err := k.checkNames(statements); err != nil {
			return 0, err
		}
		if err := k.checkRevocation(ctx, k.Gate.Ledger.RevokedMembers(statements)); err != nil {
			return 0, err
		}
	}
	switch err := k.Gate.Ledger.Add(statements); {
	case errors.Is(err, access.Foreign):
		return 0, fmt.Errorf("%w: the order is not from this network's authority, "+
			"or its key is not the successor that the network knows", store.ErrDenied)
	case errors.Is(err, access.Retired):
		return 0, fmt.Errorf("%w: the order is from an authority key that has been retired", store.ErrDenied)
	case errors.Is(err, access.Damaged):
		return 0, fmt.Errorf("%w: the order is damaged", store.ErrInvalid)
	case err != nil:
		return 0, err
	}
	told = k.informNeighbours(ctx)
	return told, k.Save()
}

// checkNames refuses an order that gives a new peer the name of a valid grant. Peers that the ledger knows are exempt,
// so that invitations which came to share a name can still be renewed.
func (k *Keeper) checkNames(order access.Order) error {
	ledger, now := k.Gate.Ledger, k.Gate.Clock.Now()
	own, _ := ledger.Grant(k.ID(), now)
	proposed := access.NewLedger(ledger.Authority(), own.Network)
	_ = proposed.Add(order) // the real ledger reports what is wrong with the order
	known := ledger.Grants(now)
	for _, grant := range proposed.Grants(now) {
		if !k.Uninvited(grant.Peer) {
			continue
		}
		if i := slices.IndexFunc(known, func(g access.Listing) bool { return g.Name == grant.Name && g.Denial == nil }); i >= 0 {
			return fmt.Errorf("%w: peer %s has the name %q already; choose another name, or revoke that peer first",
				store.ErrInvalid, known[i].Peer, grant.Name)
		}
	}
	return nil
}

// informNeighbours has the remembered peers catch up with the ledger, and returns how many did.
func (k *Keeper) informNeighbours(ctx context.Context) int {
	ctx, cancel := context.WithTimeout(ctx, publishTimeout)
	defer cancel()
	var greetings sync.WaitGroup
	var answers atomic.Int32
	missing := k.Ring.Missing()
	for _, id := range k.Ring.Remembered() {
		greetings.Go(func() {
			if k.Wire.Inform(ctx, peer.ID(id)) != nil {
				return
			}
			answers.Add(1)
			if slices.Contains(missing, id) {
				k.Ring.Meet(id) // it may have been missing only because its grant had expired
			}
		})
	}
	greetings.Wait()
	return int(answers.Load())
}

// Run keeps the ledger on disk, and acts on what it says of this node and of the ring's members.
func (k *Keeper) Run(ctx context.Context, stop context.CancelCauseFunc) {
	retry := time.NewTicker(retryEvery)
	defer retry.Stop()
	for ctx.Err() == nil && !k.Gate.IsOpen() {
		ledgerChanged, ringChanged := k.Gate.Ledger.Changed(), k.Ring.Changed()
		k.expel()
		if err := k.Save(); err != nil {
			log.Errorw("cannot keep the grants and revocations", "err", err)
		}
		k.stopIfExpelled(stop)
		select {
		case <-ledgerChanged:
		case <-ringChanged: // a new node learns its first neighbours from others, and some may be revoked
		case <-retry.C:
		case <-ctx.Done():
		}
	}
}

// expelled reports whether a peer is revoked or demoted from member. An expired grant may yet be renewed.
func (k *Keeper) expelled(id peer.ID) bool {
	rights, denial := k.Gate.Rights(id)
	return errors.Is(denial, access.Revoked) || denial == nil && rights.Role != access.Member
}

// expel removes expelled peers from the ring as if they had left, so that repair does not wait for their return.
func (k *Keeper) expel() {
	ids := k.TablePeers()
	for _, id := range k.Ring.Remembered() {
		ids = append(ids, peer.ID(id))
	}
	for _, id := range slices.Compact(slices.Sorted(slices.Values(ids))) {
		if k.expelled(id) {
			log.Warnf("peer %s is no longer a member", k.Gate.Label(id))
			k.Ring.Expel(overlay.ID(id))
		}
	}
}

// stopIfExpelled stops a node that has been revoked, or that runs as a member and is one no longer.
func (k *Keeper) stopIfExpelled(stop context.CancelCauseFunc) {
	switch rights, denial := k.Gate.Rights(k.ID()); {
	case errors.Is(denial, access.Revoked):
		stop(OwnDenial(denial))
	case denial == nil && rights.Role != access.Member && k.Ring.View().Member:
		stop(fmt.Errorf("%w: this node is now a %v; start it again to go on as a client", store.ErrDenied, rights.Role))
	}
}

// Save writes the ledger to disk, but only if it has changed, so that a node can restart on a full disk.
func (k *Keeper) Save() error {
	k.saving.Lock()
	defer k.saving.Unlock()
	statements, version := k.Gate.Ledger.All()
	if version == k.saved {
		return nil
	}
	if err := k.Dir.SaveAccess(datadir.Access{Authority: k.Gate.Ledger.Authority(), Bootstrap: k.Bootstrap, Statements: statements}); err != nil {
		return fmt.Errorf("data directory %s: %w", k.DirName, err)
	}
	k.saved = version
	return nil
}

// RequireMember fails early if this node is a writer or a reader, since the other nodes would refuse the request.
func (k *Keeper) RequireMember(what string) error {
	if role := k.Gate.Role(k.ID()); role != 0 && role != access.Member {
		return fmt.Errorf("%w: this node is a %v, and only a member may %s", store.ErrDenied, role, what)
	}
	return nil
}

// Decide settles whether the network is by invitation, from the signed statements with which the node was let in. If
// they include no grant for the node, the network needs none, and the gate opens.
func (k *Keeper) Decide(proof [][]byte) error {
	k.deciding.Lock()
	defer k.deciding.Unlock()
	if !k.Gate.Undecided() {
		return nil
	}
	switch err := k.Gate.Ledger.Adopt(proof, k.ID()); {
	case errors.Is(err, access.Uninvited):
		k.Gate.Open()
		return nil
	case err != nil:
		return err
	}
	return k.Save()
}

// OwnDenial turns the denial of this node's own grant into an error with advice.
func OwnDenial(err error) error {
	denial, _ := errors.AsType[access.Denial](err)
	return fmt.Errorf("%w: this node is kept out, because %w. %s", store.ErrDenied, denial, denial.Advice())
}
