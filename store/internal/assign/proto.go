package assign

import (
	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/list"
)

// Proto returns the assignment for iv as a message.
func (m *Assignment) Proto(iv keyspace.Interval) *storepb.Assignment {
	return &storepb.Assignment{
		Interval:  iv.Proto(),
		Term:      m.Term,
		Holders:   IDsToProto(m.Holders),
		Missed:    IDsToProto(m.Missed),
		Alone:     m.Alone,
		History:   m.History,
		Revised:   m.Revised,
		Watermark: m.Watermark,
		Expired:   m.Expired,
		Upgraded:  m.Upgraded,
		Awaited:   IDsToProto(m.Awaited),
		Suspect:   m.Suspect,
		Lacking:   IDsToProto(m.Lacking),
		Promises:  list.Map(m.Promises, func(p Promise) *storepb.Promise { return p.Proto() }),
	}
}

// FromProto reads an assignment and its interval from a message.
func FromProto(p *storepb.Assignment) (keyspace.Interval, *Assignment) {
	m := &Assignment{
		Term:      p.Term,
		Holders:   IDsFromProto(p.Holders),
		Missed:    IDsFromProto(p.Missed),
		Alone:     p.Alone,
		History:   p.History,
		Revised:   p.Revised,
		Watermark: p.Watermark,
		Expired:   p.Expired,
		Upgraded:  p.Upgraded,
		Awaited:   IDsFromProto(p.Awaited),
		Suspect:   p.Suspect,
		Lacking:   IDsFromProto(p.Lacking),
		Promises:  list.Map(p.Promises, func(p *storepb.Promise) Promise { return *PromiseFromProto(p) }),
	}
	if len(m.Holders) > 0 {
		m.Missed = list.Without(m.Missed, m.Holders[0]) // whatever a peer says, no term is without its owner
	}
	return keyspace.FromProto(p.Interval), m
}

// Proto returns the promise, which may be nil, as a message.
func (p *Promise) Proto() *storepb.Promise {
	if p == nil {
		return nil
	}
	return &storepb.Promise{Term: p.Term, Holders: IDsToProto(p.Holders)}
}

// PromiseFromProto reads a promise from a message, which may be nil.
func PromiseFromProto(p *storepb.Promise) *Promise {
	if p == nil {
		return nil
	}
	return &Promise{Term: p.Term, Holders: IDsFromProto(p.Holders)}
}

// MapToProto returns a map's assignments as messages, in key order.
func MapToProto(assignments Map) (out []*storepb.Assignment) {
	for iv, m := range assignments.All() {
		out = append(out, m.Proto(iv))
	}
	return out
}

// MapFromProto gathers assignments, which are in key order, into a map.
func MapFromProto(assignments []*storepb.Assignment) Map {
	return keyspace.Collect(func(yield func(keyspace.Interval, *Assignment) bool) {
		for _, p := range assignments {
			if !yield(FromProto(p)) {
				return
			}
		}
	})
}

// IDsToProto returns node IDs in their wire form.
func IDsToProto(ids []overlay.ID) [][]byte {
	return list.Map(ids, func(id overlay.ID) []byte { return []byte(id) })
}

// IDsFromProto reads node IDs from a message. It stops at MaxNodes, since each ID may cost the reader a call.
func IDsFromProto(raw [][]byte) []overlay.ID {
	return list.Map(raw[:min(len(raw), MaxNodes)], func(id []byte) overlay.ID { return overlay.ID(id) })
}
