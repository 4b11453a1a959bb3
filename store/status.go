package store

import (
	"context"
	"errors"
	"slices"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/mark"
)

// Status describes the data on this node.
func (s *Store) Status() Status {
	return statusOf(s.handle(&storepb.Request{Describe: &storepb.Describe{}}).Status)
}

func statusOf(p *storepb.Status) Status {
	if p == nil {
		return Status{}
	}
	return Status{
		Records: p.Records, Tombstones: p.Tombstones, SetAside: p.SetAside, Bytes: p.Bytes, MaxStorage: p.MaxStorage, Full: p.Full,
		Intervals: int(p.Intervals), Incomplete: int(p.Incomplete), ShortOfCopies: int(p.ShortOfCopies),
		Backlog: int(p.Backlog), BacklogBytes: p.BacklogBytes,
		RepairedRecords: p.RepairedRecords, RepairedBytes: p.RepairedBytes, BufferBytes: p.BufferBytes,
	}
}

// holdingStatus fills in the part of a status that concerns intervals.
func (s *Store) holdingStatus() *storepb.Status {
	status := &storepb.Status{}
	fresh := s.fresh()
	possible := min(len(s.ring.View().Successors)+1, Copies)
	for c, h := range s.holdings() {
		status.Intervals++
		if !h.Complete() {
			status.Incomplete++
		}
		live := len(slices.DeleteFunc(slices.Clone(h.Holders), s.knownGone))
		if live < possible || live == 1 && !h.Alone {
			status.ShortOfCopies++
		}
		if !fresh || !h.Steady() || !s.inPlace(c, h) {
			sum, _ := c.table.Summary(h.Interval) // the hand-over will report a disk that cannot be read
			status.Backlog++
			status.BacklogBytes += sum.Bytes
		}
	}
	for _, c := range s.registry.all() {
		for iv, m := range c.marks().Within(everything) {
			if _, incoming := c.claimant(iv); incoming && !m.HeldBy(s.self) {
				status.Backlog++
			}
		}
	}
	return status
}

func (s *Store) serveDescribe(describe *storepb.Describe) *storepb.Response {
	status, view := s.holdingStatus(), s.ring.View()
	status.SetAside, status.Bytes, status.BufferBytes = s.db.SetAsideCount(), s.db.Bytes(), s.db.BufferBytes()
	status.MaxStorage, status.Full = s.cfg.MaxStorage, s.full()
	status.RepairedRecords, status.RepairedBytes = s.repaired.records.Load(), s.repaired.bytes.Load()
	status.Successors, status.Predecessors = peerIDs(view.Successors), peerIDs(view.Predecessors)
	resp := &storepb.Response{Status: status}
	for _, c := range s.registry.all() {
		l := c.layout()
		if l.Schema.Role == storepb.Schema_RECORDS {
			sum, errSum := c.table.Summary(everything)
			expired, errExpired := c.table.Expired(everything, s.clock.now())
			if err := errors.Join(errSum, errExpired); err != nil {
				return outcome(err)
			}
			status.Records += sum.Live - expired
			status.Tombstones += sum.Count - sum.Live + expired
		}
		if describe.Descriptors && l.Epoch > 0 {
			resp.Records = append(resp.Records, &storepb.Record{Value: l.Encode()})
		}
	}
	if describe.Descriptors {
		err := s.catalog.table.Each(everything, func(r *storepb.Record) bool {
			resp.Records = append(resp.Records, &storepb.Record{Value: slices.Clone(r.Value)})
			return true
		})
		if err != nil {
			return outcome(err)
		}
	}
	return resp
}

func peerIDs(peers []overlay.Peer) [][]byte {
	ids := make([][]byte, len(peers))
	for i, p := range peers {
		ids[i] = []byte(p.ID)
	}
	return ids
}

func (s *Store) describe(ctx context.Context, id nodeID, describe *storepb.Describe) (*storepb.Response, error) {
	resp, err := s.call(ctx, id, &storepb.Request{Describe: describe}, steady)
	if err == nil && resp.Status == nil {
		err = &refusal{id, resp}
	}
	return resp, err
}

// Members walks the ring, and returns its nodes in order.
func (s *Store) Members(ctx context.Context) ([]Member, error) {
	first, err := s.lookup(ctx, 0)
	if err != nil {
		return nil, unavailable(err)
	}
	var members []Member
	seen := map[nodeID]bool{}
	for next := append(holdersOf(first), first.Predecessor.ID); len(next) > 0; {
		var batch []nodeID
		for _, id := range next {
			if !seen[id] {
				seen[id], batch = true, append(batch, id)
			}
		}
		lists := make([][]nodeID, len(batch))
		members = append(members, inParallel(batch, func(id nodeID) Member {
			resp, err := s.describe(ctx, id, &storepb.Describe{})
			lists[slices.Index(batch, id)] = mark.IDsFromProto(resp.GetStatus().GetSuccessors())
			return Member{s.cfg.Space.Place(id), statusOf(resp.GetStatus()), err}
		})...)
		if next = slices.Concat(lists...); ctx.Err() != nil {
			return nil, unavailable(ctx.Err())
		}
	}
	slices.SortFunc(members, func(a, b Member) int { return a.Peer.Compare(b.Peer) })
	return members, nil
}
