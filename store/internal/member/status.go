// Package member owns a node's membership of the ring: its status, the walk that lists all members, and the wait for
// its data to arrive when it joins or to be taken when it leaves. It calls peers, registry, replica and handover.
// Nothing calls back into it. A [Reporter] is given a function that says whether the neighbours agree with this node.
package member

import (
	"maps"
	"slices"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/assign"
	"github.com/trans-net/transnet/store/internal/handover"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/layout"
	"github.com/trans-net/transnet/store/internal/peers"
	"github.com/trans-net/transnet/store/internal/record"
	"github.com/trans-net/transnet/store/internal/registry"
	"github.com/trans-net/transnet/store/internal/replica"
)

// arrivalBeats is how long a node waits to be handed an interval, before it assumes that all the holders are gone.
const arrivalBeats = 5

// A Reporter describes this node.
type Reporter struct {
	ring         *peers.Ring
	registry     *registry.Registry
	replica      *replica.Replica
	upkeep       *handover.Upkeep
	profileTable *peers.ProfileTable
	version      string
	agreed       func() bool // whether the ring neighbours have agreed on what they share with this node
}

// NewReporter returns the reporter of a replica.
func NewReporter(
	ring *peers.Ring, known *registry.Registry, local *replica.Replica, upkeep *handover.Upkeep,
	profileTable *peers.ProfileTable, version string, agreed func() bool,
) *Reporter {
	return &Reporter{ring: ring, registry: known, replica: local, upkeep: upkeep, profileTable: profileTable, version: version, agreed: agreed}
}

// ServeDescribe answers with this node's status and, if asked, the descriptors that it knows.
func (r *Reporter) ServeDescribe(describe *storepb.Describe) *storepb.Response {
	status, view := r.intervals(), r.ring.View()
	r.replica.Storage.Describe(status)
	status.Profile, status.Version, status.Missing = r.profileTable.Own(), r.version, assign.IDsToProto(r.ring.Missing())
	status.Successors = assign.IDsToProto(peers.IDs(view.Successors))
	status.Predecessors = assign.IDsToProto(peers.IDs(view.Predecessors))
	if err := r.countRecords(status); err != nil {
		return storepb.Outcome(err)
	}
	d := &storepb.Description{Status: status, Leaving: !view.Member}
	if describe.Descriptors {
		if err := r.addDescriptors(d, describe.From); err != nil {
			return storepb.Outcome(err)
		}
	}
	return &storepb.Response{Description: d}
}

// intervals returns the part of a status that concerns intervals.
func (r *Reporter) intervals() *storepb.Status {
	shedding := int64(r.upkeep.Shedding())
	status := &storepb.Status{Backlog: shedding, Shedding: shedding}
	fresh, standingOf := r.ring.Standing().Fresh, r.upkeep.Standings()
	for c, h := range r.replica.Holdings() {
		if h.NoMajority() && c.Unpublished() {
			continue
		}
		status.Intervals++
		if h.NoMajority() {
			status.Incomplete++
		}
		standing := standingOf(c, h)
		if len(h.Holders) >= assign.Copies && standing.Host {
			status.NeedingHost++
		}
		if len(h.Holders) >= assign.Copies && standing.Zone {
			status.NeedingZone++
		}
		live := len(r.ring.Present(h.Active(), 0))
		if live < r.ring.PossibleCopies(c.Layout().Copies()) || live == 1 && !h.Alone {
			status.ShortOfCopies++
		}
		inDoubt := !fresh || !h.Steady() || r.replica.Needs.Has(h.Term, replica.Disputed) || len(r.ring.Present(h.Missed, 0)) > 0
		if !h.NoMajority() && (inDoubt || !standing.InPlace) {
			sum, _ := c.Records().Summary(h.Interval) // the hand-over will report a disk that cannot be read
			status.Backlog++
			status.BacklogBytes += sum.Bytes
		}
	}
	for _, c := range r.replica.Copies() {
		for iv, m := range c.Assignments().Within(keyspace.Everything) {
			if _, incoming := c.Claimant(iv); incoming && !m.HeldBy(r.ring.Self) {
				status.Backlog++
			}
		}
	}
	r.addMissing(status)
	return status
}

// addMissing counts work that the assignments cannot show, since a node that has lost them would report no backlog.
func (r *Reporter) addMissing(status *storepb.Status) {
	view := r.ring.View()
	if !view.Member || status.Backlog > 0 {
		return
	}
	if !r.agreed() || len(r.profileTable.Pending()) > 0 {
		status.Backlog++
		return
	}
	// Every member holds the catalog at its own position, unless it has no room.
	own := layout.CatalogKeyAt(view.Self.Position)
	if r.replica.Catalog().HoldingAt(own).HeldBy(r.ring.Self) || r.replica.Storage.Room() < record.MaxValueSize {
		return
	}
	if r.upkeep.SinceRingChange() < r.ring.Beats(arrivalBeats) {
		status.Backlog++
	} else {
		status.Intervals++
		status.Incomplete++
	}
}

func (r *Reporter) countRecords(status *storepb.Status) error {
	for _, c := range r.replica.Copies() {
		if !c.HoldsRecords() || c.Dropped() {
			continue
		}
		sum, err := c.Count(keyspace.Everything)
		if err != nil {
			return err
		}
		status.Records += sum.Live
		status.Tombstones += sum.Count - sum.Live
	}
	return nil
}

// addDescriptors adds a page, starting at the ID from, of the descriptors of the published collections that are in this
// node's registry or in its part of the catalog.
func (r *Reporter) addDescriptors(d *storepb.Description, from uint64) error {
	newest := map[uint64]*layout.Layout{}
	note := func(l *layout.Layout) {
		known := newest[l.ID]
		if l.Epoch > 0 && l.ID >= from && (known == nil || known.Stamp < l.Stamp) {
			newest[l.ID] = l
		}
	}
	for _, c := range r.registry.All() {
		note(c.Layout())
	}
	err := r.replica.Catalog().Records().Each(keyspace.Everything, func(entry *storepb.Record) bool {
		if l, err := layout.Decode(r.ring.Space, entry.Value); err == nil {
			note(l)
		}
		return true
	})
	size := 0
	for _, id := range slices.Sorted(maps.Keys(newest)) {
		if size >= record.PageSize {
			d.Next = id
			break
		}
		d.Layouts = append(d.Layouts, newest[id].Descriptor)
		size += newest[id].SizeVT() + record.Overhead
	}
	return err
}
