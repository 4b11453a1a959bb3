package peers

import (
	"cmp"
	"context"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/cespare/xxhash/v2"
	"google.golang.org/protobuf/proto"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/list"
	"github.com/trans-net/transnet/store/internal/placement"
	"github.com/trans-net/transnet/store/internal/recent"
	"github.com/trans-net/transnet/store/internal/task"
)

const (
	// IntroduceBeats is how often a node looks for news of itself. Without any, it sends nothing.
	IntroduceBeats = 1
	// News is a change in use or capacity by 1/newsPart, and at least leastNews bytes.
	newsPart  = 32
	leastNews = 1 << 10
	// A round trip is news if it has changed by a quarter, and at least by leastTrip. Shorter ones count as none.
	leastTrip   = 5 * time.Millisecond
	maxProfiles = 256
	// MaxRoundTrips bounds those of a profile.
	MaxRoundTrips = 64
)

// A ProfileTable has the profiles of the ring neighbours, and keeps them up to date with this node's.
type ProfileTable struct {
	life    *task.Life
	ring    *Ring
	caller  *Caller
	self    Introspection
	changed task.Signal
	learnt  task.Signal // of a neighbour, which changes the stamp
	salt    uint64      // gives each process stamps of its own, so that those who followed the last one ask again

	mu       sync.Mutex
	entries  recent.Map[overlay.ID, *neighbourState]
	trips    map[uint32]uint32 // those of the profile, which are replaced and never changed
	refilled bool              // some fill has changed since the last beat
}

// A neighbourState is what two neighbours know of each other.
type neighbourState struct {
	theirs, ours *storepb.Profile // nil until they have been sent
	asking       bool
	tried        bool // an introduction has ended, for better or worse
	follows      bool // it has fetched this node's neighbourhood; to the others a new stamp is no news
}

// An Introspection is what a directory must ask of its own node.
type Introspection struct {
	Profile      func() *storepb.Profile // with its zone, host, capacity and use
	OtherHolders func() []overlay.ID
	Unsettled    func() bool // see placement.Neighbourhood
}

// NewProfileTable returns a directory that introduces the node after Run, and raises changed at any news.
func NewProfileTable(life *task.Life, ring *Ring, caller *Caller, self Introspection, changed task.Signal) *ProfileTable {
	entries := recent.New[overlay.ID, *neighbourState](maxProfiles)
	return &ProfileTable{
		life: life, ring: ring, caller: caller, self: self, changed: changed, learnt: task.NewSignal(), salt: rand.Uint64(), entries: entries,
	}
}

// Run tells each new neighbour of this node, and all of them of any news, until the life ends.
func (d *ProfileTable) Run() {
	var before []overlay.ID
	for ctx := d.life.Context(); ctx.Err() == nil; {
		ringChanged, neighbours := d.ring.Changed(), d.ring.Neighbours()
		measured := neighbours
		if _, whole := d.ring.View().Neighbourhood(); !whole {
			measured = list.Union(neighbours, d.self.OtherHolders())
		}
		d.measure(measured)
		own := d.Own()
		if !d.ring.View().Member {
			neighbours = nil
		}
		d.mu.Lock()
		for _, id := range neighbours {
			a := d.entry(id)
			if !slices.Contains(before, id) {
				a.ours = nil // it may have started again
			}
			if !a.asking && a.isNews(own) {
				a.asking = d.life.Go(func() { d.introduce(ctx, id, a, own) })
			}
		}
		if d.refilled {
			d.changed.Raise()
		}
		d.refilled = false
		d.mu.Unlock()
		before = neighbours
		select {
		case <-ringChanged:
		case <-d.learnt:
		case <-time.After(d.ring.Beats(IntroduceBeats)):
		case <-ctx.Done():
		}
	}
}

// entry is called with d.mu held.
func (d *ProfileTable) entry(id overlay.ID) *neighbourState {
	return d.entries.Ensure(id, func() *neighbourState { return new(neighbourState) })
}

func (d *ProfileTable) introduce(ctx context.Context, id overlay.ID, a *neighbourState, own *storepb.Profile) {
	resp, _ := d.caller.Call(ctx, id, &storepb.Request{Introduce: own}, Normal)
	d.mu.Lock()
	defer d.mu.Unlock()
	if !a.tried || a.ours == nil || !maps.Equal(a.ours.RoundTrips, own.RoundTrips) {
		d.changed.Raise()
	}
	if a.asking, a.tried, d.refilled = false, true, true; resp.OK() {
		a.ours = own
	}
	if resp.OK() && a.theirs == nil { // one that it has sent by itself may be the later
		d.note(a, resp.Profile)
	}
}

// note is called with d.mu held. Under writes every neighbour has news of its fill, which can wait for the next beat.
func (d *ProfileTable) note(a *neighbourState, theirs *storepb.Profile) {
	before := a.theirs
	a.theirs, d.refilled = proto.CloneOf(theirs), true
	moved := before.GetHost() != theirs.Host || before.GetZone() != theirs.Zone
	if moved {
		d.learnt.Raise()
	}
	if before == nil || moved || before.Neighbourhood != theirs.Neighbourhood || !maps.Equal(before.RoundTrips, theirs.RoundTrips) {
		d.changed.Raise()
	}
}

// ServeIntroduce takes a neighbour's profile, and answers with this node's.
func (d *ProfileTable) ServeIntroduce(theirs *storepb.Profile) *storepb.Response {
	own := d.Own()
	d.mu.Lock()
	defer d.mu.Unlock()
	a := d.entry(overlay.ID(theirs.Node))
	if d.note(a, theirs); a.isNews(own) {
		a.ours = nil // it may keep either
	}
	return &storepb.Response{Profile: own}
}

// Own returns this node's profile.
func (d *ProfileTable) Own() *storepb.Profile {
	own := d.unstamped()
	own.Neighbourhood = d.stamp()
	return own
}

// stampOf returns what a neighbour, or this node, has last said of its neighbourhood.
func (d *ProfileTable) stampOf(id overlay.ID) uint64 {
	if id == d.ring.Self {
		return d.stamp()
	}
	return d.profile(id).Neighbourhood
}

// unstamped is all that placement needs, at half the cost.
func (d *ProfileTable) unstamped() *storepb.Profile {
	own := d.self.Profile()
	d.mu.Lock()
	defer d.mu.Unlock()
	own.Node, own.RoundTrips = []byte(d.ring.Self), d.trips
	return own
}

// measure notes the round trips to some nodes. One that is no news stays as it was, so that this node goes by
// the same figures as its neighbours, and no two of them pass an interval to and fro.
func (d *ProfileTable) measure(ids []overlay.ID) {
	d.mu.Lock()
	defer d.mu.Unlock()
	trips := map[uint32]uint32{}
	for _, id := range ids[:min(len(ids), MaxRoundTrips)] {
		tag, now := tagOf(id), d.caller.RoundTrip(id).Milliseconds()
		if before := int64(d.trips[tag]); !differ(before, now, 4, 2*leastTrip.Milliseconds()) {
			now = before
		}
		if now >= leastTrip.Milliseconds() {
			trips[tag] = uint32(now)
		}
	}
	d.trips = trips
}

func differ(a, b, part, least int64) bool { return max(a-b, b-a) > max(max(a, b)/part, least) }

// stamp sums up who the neighbours are. In a small ring every node knows that for itself, and it is 0.
func (d *ProfileTable) stamp() (sum uint64) {
	if _, whole := d.ring.View().Neighbourhood(); whole {
		return 0
	}
	if sum = d.salt; d.self.Unsettled() {
		sum++
	}
	for _, id := range d.ring.Missing() {
		sum += uint64(tagOf(id))
	}
	for _, id := range d.ring.Neighbours() {
		p := d.profile(id)
		sum += xxhash.Sum64String(string(id)+p.Zone) * (p.Host | 1)
	}
	return sum
}

func tagOf(id overlay.ID) uint32 { return uint32(xxhash.Sum64String(string(id))) }

func (a *neighbourState) isNews(now *storepb.Profile) bool {
	told := a.ours
	if told == nil || a.follows && told.Neighbourhood != now.Neighbourhood {
		return true
	}
	return differ(told.Used, now.Used, newsPart, leastNews) || differ(told.Capacity, now.Capacity, newsPart, leastNews) ||
		!maps.Equal(told.RoundTrips, now.RoundTrips)
}

// Pending returns the neighbours of which nothing is known yet, though it soon will be.
func (d *ProfileTable) Pending() []overlay.ID {
	d.mu.Lock()
	defer d.mu.Unlock()
	return list.Keep(d.ring.Neighbours(), func(id overlay.ID) bool { return d.entry(id).theirs == nil && !d.entry(id).tried })
}

// profile returns the last one of a node, which need not be a neighbour any more, or else one that says nothing.
func (d *ProfileTable) profile(id overlay.ID) *storepb.Profile {
	if id == d.ring.Self {
		return d.unstamped()
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	return cmp.Or(d.entry(id).theirs, &storepb.Profile{Node: []byte(id)})
}

// Node returns what is known of a node.
func (d *ProfileTable) Node(id overlay.ID) placement.Node { return d.nodeOf(d.profile(id)) }

func (d *ProfileTable) nodeOf(p *storepb.Profile) placement.Node {
	return placement.Node{Peer: d.ring.Space.Place(overlay.ID(p.Node)), Zone: p.Zone, Host: p.Host, Capacity: p.Capacity, Used: p.Used}
}
