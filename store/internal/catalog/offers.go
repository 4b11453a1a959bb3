package catalog

import (
	"context"
	"maps"
	"time"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/layout"
	"github.com/trans-net/transnet/store/internal/peers"
	"github.com/trans-net/transnet/store/internal/registry"
	"github.com/trans-net/transnet/store/internal/replica"
)

const (
	// OfferInterval is how often a node looks for something to offer.
	OfferInterval = time.Second
	// An owner with nothing to report still offers its descriptor now and then, and more often while work is unfinished.
	quietOffer  = 5 * time.Minute
	movingOffer = 5 * time.Second
	// quietCheck is how often a node that owns nothing of a collection makes sure that it has not missed a drop.
	quietCheck = time.Hour
	mostChecks = 12 // per call of OfferDue
	// leastNews is the change in weight below which a planner need not be told.
	leastNews = 128 << 10
)

// Offers keep the owners of a collection's data in touch with its entry in the catalog. That one message
// restores a lost descriptor, tells a holder of a new layout, and tells the planner when to look.
type Offers struct {
	ring    *peers.Ring
	replica *replica.Replica
	names   *Names

	// Only OfferDue uses these.
	ringChanged <-chan struct{}
	last        map[*replica.Copy]*lastOffer
	lastTurn    time.Time
	idle        replica.IdleBackoff
	unfinished  bool // the last call left some offer to be repeated soon
}

// A lastOffer is what this node last told the catalog about a collection.
type lastOffer struct {
	at       time.Time
	checked  time.Time // when this node last looked for a drop, while it owned nothing
	unheld   bool      // this node held nothing of the collection at that time
	weight   int64
	outdated bool // no offer has been made, the ring has changed since, or the offer failed
}

// NewOffers returns the offers for a replica's collections.
func NewOffers(ring *peers.Ring, local *replica.Replica, names *Names) *Offers {
	return &Offers{ring: ring, replica: local, names: names, ringChanged: ring.Changed(), last: map[*replica.Copy]*lastOffer{}}
}

// OfferDue makes the offers that are due. Calls of it must not overlap.
func (o *Offers) OfferDue(ctx context.Context) {
	if !o.ring.View().Joined {
		return
	}
	select {
	case <-o.ringChanged:
		o.ringChanged = o.ring.Changed()
		for _, last := range o.last {
			last.outdated = true
		}
	default:
		if o.idle.Passes(o.replica) && !o.unfinished {
			return
		}
	}
	defer func() { o.lastTurn = time.Now() }()
	o.unfinished = false
	maps.DeleteFunc(o.last, func(c *replica.Copy, _ *lastOffer) bool { return c.Dropped() })
	copies := o.replica.Copies()
	for _, c := range copies {
		if o.last[c] == nil {
			// Only a copy from before this node started, when lastTurn is zero, needs a check for a missed drop at once.
			o.last[c] = &lastOffer{outdated: true, checked: o.lastTurn}
		}
	}
	revised := map[*replica.Copy]uint64{} // has the copies of which this node owns a part
	held := map[*replica.Copy]bool{}
	for c, h := range o.replica.Holdings() {
		held[c] = true
		// A holder without a majority offers too: the others may have gone with a drop that it has missed.
		if c.ID != layout.CatalogID && (h.OwnedBy(o.ring.Self) || h.NoMajority()) {
			revised[c] = max(revised[c], h.Revised)
		}
	}
	for _, c := range copies {
		if at, owns := revised[c]; owns {
			o.offerIfDue(ctx, c, at)
		}
	}
	checks := max(min(time.Since(o.lastTurn), mostChecks*OfferInterval)/OfferInterval, 1) // few, to keep offers prompt
	for _, c := range copies {
		// A copy in which nothing is held may come from a node that has missed the drop, and no audit would reach it.
		last := o.last[c]
		due := time.Since(last.checked) >= quietCheck || !held[c] && !last.unheld
		if _, owns := revised[c]; due && !owns && c.ID != layout.CatalogID && !c.Dropped() {
			last.checked, last.unheld = time.Now(), !held[c]
			o.names.recheck(ctx, c.Layout().Name)
			if checks--; checks == 0 {
				return
			}
		}
	}
}

func (o *Offers) offerIfDue(ctx context.Context, c *replica.Copy, revised uint64) {
	held, err := c.Records().Summary(keyspace.Everything)
	if err != nil {
		return
	}
	last := o.last[c]
	change := max(held.Weight()-last.weight, last.weight-held.Weight())
	news := last.outdated || change > max(last.weight/16, leastNews)
	pause := quietOffer
	l := c.Layout()
	reindex := l.Schema.Dims > 0 && revised > l.Reindexed
	if l.Moving() || l.Sealed || l.Epoch == 0 || reindex {
		pause, o.unfinished = movingOffer, true
	}
	if !news && time.Since(last.at) < pause {
		return
	}
	if err := o.Offer(ctx, c.Collection, news || reindex); err != nil {
		log.Debugw("descriptor not offered", "node", o.ring.Self, "collection", c, "err", err)
		last.outdated, o.unfinished = true, true
		return
	}
	*last = lastOffer{at: time.Now(), weight: held.Weight()}
}

// Offer sends the catalog a collection's descriptor, and adopts a newer one. With news, it also wakes the planner.
func (o *Offers) Offer(ctx context.Context, c *registry.Collection, news bool) error {
	l := c.Layout()
	return o.names.tellKeeper(ctx, l.Name, &storepb.Request{Offer: &storepb.Offer{Layout: l.Descriptor, Changed: news}})
}
