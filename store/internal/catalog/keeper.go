package catalog

import (
	"cmp"
	"context"
	"errors"
	"math/rand/v2"
	"slices"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/assign"
	"github.com/trans-net/transnet/store/internal/client"
	"github.com/trans-net/transnet/store/internal/clock"
	"github.com/trans-net/transnet/store/internal/group"
	"github.com/trans-net/transnet/store/internal/handover"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/layout"
	"github.com/trans-net/transnet/store/internal/list"
	"github.com/trans-net/transnet/store/internal/owner"
	"github.com/trans-net/transnet/store/internal/peers"
	"github.com/trans-net/transnet/store/internal/recent"
	"github.com/trans-net/transnet/store/internal/registry"
	"github.com/trans-net/transnet/store/internal/replica"
	"github.com/trans-net/transnet/store/internal/task"
)

var errReplaced = errors.New("the layout changed meanwhile")

// A Keeper changes the entries of the catalog that this node owns, one change to a name at a time.
type Keeper struct {
	ring     *peers.Ring
	clock    *clock.Clock
	registry *registry.Registry
	replica  *replica.Replica
	client   *client.Client
	writer   *owner.Writer
	runner   *handover.Runner
	names    *group.Queue[struct{}, struct{}] // locks names; each group has one change
	nonces   nonces
}

// NewKeeper returns the keeper of a replica's part of the catalog.
func NewKeeper(
	life *task.Life, ring *peers.Ring, clk *clock.Clock, known *registry.Registry,
	local *replica.Replica, cl *client.Client, writer *owner.Writer, runner *handover.Runner,
) *Keeper {
	return &Keeper{
		ring: ring, clock: clk, registry: known, replica: local, client: cl, writer: writer, runner: runner,
		nonces: nonces{recent.New[string, nonce](maxNonces)}, names: group.NewQueue[struct{}, struct{}](life, 0, peers.Normal),
	}
}

// Owns reports whether this node owns a collection's entry.
func (k *Keeper) Owns(l *layout.Layout) bool {
	return k.replica.Catalog().HoldingAt(l.CatalogKey()).OwnedBy(k.ring.Self)
}

// ServeOffer keeps the newer of an offered descriptor and the published one, and sends it back if the sender's is
// older. It also returns the collection, unless the offer is refused or the collection is unfinished or being dropped.
func (k *Keeper) ServeOffer(ctx context.Context, d *storepb.Descriptor) (*storepb.Response, *registry.Collection) {
	var c *registry.Collection
	resp := k.asOwner(ctx, d, func(h assign.Holding, offered *layout.Layout) *storepb.Response {
		newest, err := k.published(offered)
		if err != nil {
			return storepb.Outcome(err)
		}
		if offered.Epoch > 0 && (newest == nil || newest.Stamp < offered.Stamp) {
			if resp := k.publish(ctx, h, 1, offered); !resp.OK() {
				return resp
			}
			newest = offered
		}
		switch {
		case newest == nil:
			return k.answerUnpublished(h, offered)
		case newest.Sealed:
			return k.finishDrop(ctx, h, newest, 0)
		}
		if c, err = k.registry.Adopt(newest); err != nil {
			return storepb.Outcome(err)
		}
		if newest.Stamp == offered.Stamp {
			return answerWith()
		}
		return answerWith(newest)
	})
	return resp, c
}

// answerUnpublished answers the offer of a collection that has no entry. If its creation has failed for good, the
// answer is a drop, so that its holders forget it. That is not done if a loss may have taken the entry.
func (k *Keeper) answerUnpublished(h assign.Holding, l *layout.Layout) *storepb.Response {
	made := l.Schema.Nonce
	if mayBeTakenOver := k.nonces.At(l.Name) == (nonce{h.Term, made}); made == 0 || mayBeTakenOver || clock.TimeOf(made) <= h.History {
		return answerWith()
	}
	end, err := l.Drop(uint64(k.clock.Now()))
	if err != nil {
		return storepb.Outcome(err)
	}
	return answerWith(end)
}

// Replace publishes next, which was made from l, unless l has been replaced meanwhile.
func (k *Keeper) Replace(ctx context.Context, l, next *layout.Layout) error {
	resp := k.asOwner(ctx, l.Descriptor, func(h assign.Holding, _ *layout.Layout) *storepb.Response {
		current, err := k.published(l)
		if err != nil {
			return storepb.Outcome(err)
		}
		if current != nil && (current.Stamp > l.Stamp || current.Sealed) {
			_, err = k.registry.Adopt(current)
			return storepb.Outcome(errors.Join(err, errReplaced))
		}
		return k.publish(ctx, h, 1, next)
	})
	if !resp.OK() {
		return &peers.Refusal{From: k.ring.Self, Response: resp}
	}
	return nil
}

// asOwner runs a change if this node owns the descriptor's name, and confirms the term before it returns the answer.
func (k *Keeper) asOwner(
	ctx context.Context, d *storepb.Descriptor, change func(assign.Holding, *layout.Layout) *storepb.Response,
) (resp *storepb.Response) {
	l, err := layout.New(k.ring.Space, d)
	if err != nil {
		return storepb.Refuse(storepb.Code_INVALID, "%v", err)
	}
	prefix := layout.CatalogPrefix(k.ring.Space, l.Name)
	err = k.names.Do(ctx, group.Entry[struct{}, struct{}]{Keys: []string{prefix}, Size: 1}, func([]struct{}) {
		var h assign.Holding
		if h, resp = owner.Owned(k.ring.Self, k.replica.Catalog(), prefix); resp != nil {
			return
		}
		if resp = change(h, l); resp.Code != storepb.Code_BUSY && !resp.Entry.GetCreated() { // a creation confirms itself
			resp = cmp.Or(k.writer.Confirmed(ctx, k.replica.Catalog(), h), resp)
		}
		resp = h.Sign(resp, 0)
	})
	if err != nil {
		return storepb.Refuse(storepb.Code_BUSY, "%q is being changed", l.Name)
	}
	return resp
}

// published returns the layout that this node's part of the catalog has for l's collection, or nil.
func (k *Keeper) published(l *layout.Layout) (*layout.Layout, error) {
	found, err := k.layoutsIn(keyspace.WithPrefix(l.CatalogKey()))
	if len(found) == 0 || err != nil {
		return nil, err
	}
	return found[0], nil
}

// layoutsIn returns the layout of each collection in an interval of this node's part of the catalog.
func (k *Keeper) layoutsIn(iv keyspace.Interval) (found []*layout.Layout, err error) {
	errRead := k.replica.Catalog().Records().Each(iv, func(entry *storepb.Record) bool {
		if entry.Deleted {
			return true
		}
		var l *layout.Layout
		l, err = layout.Decode(k.ring.Space, entry.Value)
		if err != nil {
			return false
		}
		if last := len(found) - 1; last >= 0 && found[last].ID == l.ID {
			found = found[:last] // the later entry is the same collection's drop
		}
		found = append(found, l)
		return true
	})
	return found, cmp.Or(errRead, err)
}

func answerWith(layouts ...*layout.Layout) *storepb.Response {
	descriptors := list.Map(layouts, func(l *layout.Layout) *storepb.Descriptor { return l.Descriptor })
	return &storepb.Response{Entry: &storepb.Entry{Layouts: descriptors}}
}

// entriesFor returns the records that publish a layout.
func entriesFor(l *layout.Layout) []*storepb.Record {
	key := []byte(l.CatalogKey())
	if l.Dropped() {
		return []*storepb.Record{{Key: key, Deleted: true}, {Key: []byte(l.DropKey()), Value: l.Encode()}}
	}
	return []*storepb.Record{{Key: key, Value: l.Encode()}}
}

// catalogCopies returns how many copies the catalog makes for a write that asks for some.
func catalogCopies(asked uint32) uint32 { return min(asked, assign.Copies) }

// publish writes descriptors of one name to the catalog, unless the term of h has ended.
func (k *Keeper) publish(ctx context.Context, h assign.Holding, minCopies uint32, layouts ...*layout.Layout) *storepb.Response {
	return k.publishAs(ctx, h, rand.Uint64(), minCopies, layouts...)
}

// publishAs is publish under a given session, which the entries remember, so that a retry can be recognised.
func (k *Keeper) publishAs(
	ctx context.Context, h assign.Holding, session uint64, minCopies uint32, layouts ...*layout.Layout,
) *storepb.Response {
	write := &storepb.Write{Session: session, Id: 1, Since: k.writer.Clock(h), MinCopies: catalogCopies(minCopies)}
	for _, l := range layouts {
		write.Records = append(write.Records, entriesFor(l)...)
	}
	slices.SortFunc(write.Records, (*storepb.Record).CompareKey)
	resp := k.writer.Write(ctx, k.replica.Catalog(), h, write)
	if !resp.OK() {
		return resp
	}
	for _, l := range layouts {
		if _, err := k.registry.Adopt(l); err != nil {
			return storepb.Outcome(err)
		}
	}
	return resp
}
