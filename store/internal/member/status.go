// Package member is a node as a member of the ring: its status, the walk that lists all members,
// and waiting for its data to arrive when it joins or to be taken when it leaves.
package member

import (
	"slices"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/handover"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/mark"
	"github.com/trans-net/transnet/store/internal/peers"
	"github.com/trans-net/transnet/store/internal/registry"
	"github.com/trans-net/transnet/store/internal/replica"
)

// A Reporter describes this node.
type Reporter struct {
	ring     *peers.Ring
	registry *registry.Registry
	replica  *replica.Replica
	upkeep   *handover.Upkeep
}

// NewReporter returns the reporter of a replica.
func NewReporter(ring *peers.Ring, known *registry.Registry, local *replica.Replica, upkeep *handover.Upkeep) *Reporter {
	return &Reporter{ring: ring, registry: known, replica: local, upkeep: upkeep}
}

// Healthy reports whether every interval here is complete, in place and with all its holders.
func (r *Reporter) Healthy() bool {
	status := r.intervals()
	return status.Backlog+status.ShortOfCopies+status.Incomplete == 0
}

// ServeDescribe answers with this node's status and, if asked, the descriptors that it knows.
func (r *Reporter) ServeDescribe(describe *storepb.Describe) *storepb.Response {
	status, view := r.intervals(), r.ring.View()
	r.replica.Storage.Describe(status)
	status.Successors = mark.IDsToProto(peers.IDs(view.Successors))
	status.Predecessors = mark.IDsToProto(peers.IDs(view.Predecessors))
	if err := r.countRecords(status); err != nil {
		return storepb.Outcome(err)
	}
	if !describe.Descriptors {
		return &storepb.Response{Status: status}
	}
	descriptors, err := r.descriptors()
	if err != nil {
		return storepb.Outcome(err)
	}
	return &storepb.Response{Status: status, Records: descriptors}
}

// intervals returns the part of a status that concerns intervals.
func (r *Reporter) intervals() *storepb.Status {
	status := &storepb.Status{}
	fresh := r.replica.Fresh()
	possible := r.ring.PossibleCopies()
	for c, h := range r.replica.Holdings() {
		status.Intervals++
		if !h.Complete() {
			status.Incomplete++
		}
		live := len(slices.DeleteFunc(slices.Clone(h.Holders), r.ring.KnownGone))
		if live < possible || live == 1 && !h.Alone {
			status.ShortOfCopies++
		}
		if !fresh || !h.Steady() || !r.upkeep.InPlace(c, h) {
			sum, _ := c.Records().Summary(h.Interval) // the hand-over will report a disk that cannot be read
			status.Backlog++
			status.BacklogBytes += sum.Bytes
		}
	}
	for _, c := range r.replica.Copies() {
		for iv, m := range c.Marks().Within(keyspace.Everything) {
			if _, incoming := c.Claimant(iv); incoming && !m.HeldBy(r.ring.Self) {
				status.Backlog++
			}
		}
	}
	return status
}

func (r *Reporter) countRecords(status *storepb.Status) error {
	for _, c := range r.replica.Copies() {
		if !c.HoldsRecords() {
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

// descriptors returns those of the published collections that this node has heard of, or has in its part of the catalog.
func (r *Reporter) descriptors() (all []*storepb.Record, err error) {
	for _, c := range r.registry.All() {
		if l := c.Layout(); l.Epoch > 0 {
			all = append(all, &storepb.Record{Value: l.Encode()})
		}
	}
	err = r.replica.Catalog().Records().Each(keyspace.Everything, func(entry *storepb.Record) bool {
		all = append(all, entry.Only(storepb.ValueField).CloneVT())
		return true
	})
	return all, err
}
