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
	// IntroduceBeats is how often a node checks whether its profile has changed enough to be sent again.
	IntroduceBeats = 1
	// A change in use or capacity is sent if it exceeds both 1/newsPart of the value and leastNews bytes.
	newsPart  = 32
	leastNews = 1 << 10
	// A round trip below leastTrip counts as 0. A change is sent if it exceeds both a quarter and twice leastTrip.
	leastTrip   = 5 * time.Millisecond
	maxProfiles = 256
	// MaxRoundTrips bounds the round trips in a profile.
	MaxRoundTrips = 64
)

// A ProfileTable keeps the profiles of the ring neighbours, and sends them this node's.
type ProfileTable struct {
	life    *task.Life
	ring    *Ring
	caller  *Caller
	self    Introspection
	changed task.Signal
	learnt  task.Signal // raised when the stamp may have to be sent again
	salt    uint64      // makes stamps differ after a restart, so that followers fetch the neighbourhood again

	mu       sync.Mutex
	entries  recent.Map[overlay.ID, *neighbourState]
	trips    map[uint32]uint32 // the round trips in this node's profile; replaced, never modified
	refilled bool              // some fill has changed since the last beat
}

// A neighbourState is what two neighbours know of each other.
type neighbourState struct {
	theirs, ours *storepb.Profile // nil until they have been sent
	asking       bool
	tried        bool // an exchange of profiles has ended, even in failure
	follows      bool // the neighbour has fetched this node's neighbourhood, and so needs each new stamp
}

// An Introspection has the callbacks by which a ProfileTable learns about its own node.
type Introspection struct {
	Profile      func() *storepb.Profile // with its zone, host, capacity and use
	OtherHolders func() []overlay.ID
	Unsettled    func() bool // see placement.Neighbourhood
}

// NewProfileTable returns a table that raises changed when profiles change. It sends nothing until Run.
func NewProfileTable(life *task.Life, ring *Ring, caller *Caller, self Introspection, changed task.Signal) *ProfileTable {
	entries := recent.New[overlay.ID, *neighbourState](maxProfiles)
	return &ProfileTable{
		life: life, ring: ring, caller: caller, self: self, changed: changed, learnt: task.NewSignal(), salt: rand.Uint64(), entries: entries,
	}
}

// Run sends this node's profile to each new neighbour, and to all when it changes, until the life ends.
func (pt *ProfileTable) Run() {
	var before []overlay.ID
	for ctx := pt.life.Context(); ctx.Err() == nil; {
		ringChanged, neighbours := pt.ring.Changed(), pt.ring.Neighbours()
		measured := neighbours
		if _, whole := pt.ring.View().Neighbourhood(); !whole {
			measured = list.Union(neighbours, pt.self.OtherHolders())
		}
		pt.measure(measured)
		own := pt.Own()
		if !pt.ring.View().Member {
			neighbours = nil
		}
		pt.mu.Lock()
		for _, id := range neighbours {
			a := pt.entry(id)
			if !slices.Contains(before, id) {
				a.ours = nil // the neighbour may have restarted
			}
			if !a.asking && a.isNews(own) {
				a.asking = pt.life.Go(func() { pt.introduce(ctx, id, a, own) })
			}
		}
		if pt.refilled {
			pt.changed.Raise()
		}
		pt.refilled = false
		pt.mu.Unlock()
		before = neighbours
		select {
		case <-ringChanged:
		case <-pt.learnt:
		case <-time.After(pt.ring.Beats(IntroduceBeats)):
		case <-ctx.Done():
		}
	}
}

// entry is called with pt.mu held.
func (pt *ProfileTable) entry(id overlay.ID) *neighbourState {
	return pt.entries.Ensure(id, func() *neighbourState { return new(neighbourState) })
}

func (pt *ProfileTable) introduce(ctx context.Context, id overlay.ID, a *neighbourState, own *storepb.Profile) {
	resp, _ := pt.caller.Call(ctx, id, &storepb.Request{Introduce: own}, Normal)
	pt.mu.Lock()
	defer pt.mu.Unlock()
	if !a.tried || a.ours == nil || !maps.Equal(a.ours.RoundTrips, own.RoundTrips) {
		pt.changed.Raise()
	}
	if a.asking, a.tried, pt.refilled = false, true, true; resp.OK() {
		a.ours = own
	}
	if resp.OK() && a.theirs == nil { // a profile that the neighbour has sent unasked may be newer
		pt.note(a, resp.Profile)
	}
}

// note stores a neighbour's profile, with pt.mu held. Changes of fill are frequent, so they wait for the next beat.
func (pt *ProfileTable) note(a *neighbourState, theirs *storepb.Profile) {
	before := a.theirs
	a.theirs, pt.refilled = proto.CloneOf(theirs), true
	moved := before.GetHost() != theirs.Host || before.GetZone() != theirs.Zone
	if moved {
		pt.learnt.Raise()
	}
	if before == nil || moved || before.Neighbourhood != theirs.Neighbourhood || !maps.Equal(before.RoundTrips, theirs.RoundTrips) {
		pt.changed.Raise()
	}
}

// ServeIntroduce takes a neighbour's profile, and answers with this node's.
func (pt *ProfileTable) ServeIntroduce(theirs *storepb.Profile) *storepb.Response {
	own := pt.Own()
	pt.mu.Lock()
	defer pt.mu.Unlock()
	a := pt.entry(overlay.ID(theirs.Node))
	if pt.note(a, theirs); a.isNews(own) {
		a.ours = nil // the neighbour may keep this answer or the earlier profile, so send it again
	}
	return &storepb.Response{Profile: own}
}

// Own returns this node's profile.
func (pt *ProfileTable) Own() *storepb.Profile {
	own := pt.unstamped()
	own.Neighbourhood = pt.stamp()
	return own
}

// stampOf returns what a neighbour, or this node, has last said of its neighbourhood.
func (pt *ProfileTable) stampOf(id overlay.ID) uint64 {
	if id == pt.ring.Self {
		return pt.stamp()
	}
	return pt.profile(id).Neighbourhood
}

// unstamped returns this node's profile without the stamp, which placement does not need and which doubles the cost.
func (pt *ProfileTable) unstamped() *storepb.Profile {
	own := pt.self.Profile()
	pt.mu.Lock()
	defer pt.mu.Unlock()
	own.Node, own.RoundTrips = []byte(pt.ring.Self), pt.trips
	return own
}

// measure notes the round trips to some nodes. It ignores changes too small to send, so that this node goes by the same
// figures as its neighbours, and no two of them pass an interval to and fro.
func (pt *ProfileTable) measure(ids []overlay.ID) {
	pt.mu.Lock()
	defer pt.mu.Unlock()
	trips := map[uint32]uint32{}
	for _, id := range ids[:min(len(ids), MaxRoundTrips)] {
		tag, now := tagOf(id), pt.caller.RoundTrip(id).Milliseconds()
		if before := int64(pt.trips[tag]); !differ(before, now, 4, 2*leastTrip.Milliseconds()) {
			now = before
		}
		if now >= leastTrip.Milliseconds() {
			trips[tag] = uint32(now)
		}
	}
	pt.trips = trips
}

func differ(a, b, part, least int64) bool { return max(a-b, b-a) > max(max(a, b)/part, least) }

// stamp returns a hash of this node's neighbourhood, or 0 if the ring is so small that every node sees all of it.
func (pt *ProfileTable) stamp() (sum uint64) {
	if _, whole := pt.ring.View().Neighbourhood(); whole {
		return 0
	}
	if sum = pt.salt; pt.self.Unsettled() {
		sum++
	}
	for _, id := range pt.ring.Missing() {
		sum += uint64(tagOf(id))
	}
	for _, id := range pt.ring.Neighbours() {
		p := pt.profile(id)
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

// Pending returns the neighbours with which the first exchange of profiles has not ended yet.
func (pt *ProfileTable) Pending() []overlay.ID {
	pt.mu.Lock()
	defer pt.mu.Unlock()
	return list.Keep(pt.ring.Neighbours(), func(id overlay.ID) bool { return pt.entry(id).theirs == nil && !pt.entry(id).tried })
}

// profile returns a node's last known profile, even if it is no longer a neighbour, or else an empty one.
func (pt *ProfileTable) profile(id overlay.ID) *storepb.Profile {
	if id == pt.ring.Self {
		return pt.unstamped()
	}
	pt.mu.Lock()
	defer pt.mu.Unlock()
	return cmp.Or(pt.entry(id).theirs, &storepb.Profile{Node: []byte(id)})
}

// Node returns what is known of a node.
func (pt *ProfileTable) Node(id overlay.ID) placement.Node { return pt.nodeOf(pt.profile(id)) }

func (pt *ProfileTable) nodeOf(p *storepb.Profile) placement.Node {
	return placement.Node{Peer: pt.ring.Space.Place(overlay.ID(p.Node)), Zone: p.Zone, Host: p.Host, Capacity: p.Capacity, Used: p.Used}
}
