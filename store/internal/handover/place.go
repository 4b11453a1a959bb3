package handover

import (
	"slices"

	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/assign"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/layout"
	"github.com/trans-net/transnet/store/internal/list"
	"github.com/trans-net/transnet/store/internal/peers"
	"github.com/trans-net/transnet/store/internal/placement"
	"github.com/trans-net/transnet/store/internal/replica"
)

// A placer applies the rules of placement to this node's holdings, going by what was known when it was made.
// It never waits for the network.
type placer struct {
	ring         *peers.Ring
	homeCache    *peers.Map
	profileTable *peers.ProfileTable
	detector     *detector
	gains        map[overlay.ID]int64 // the bytes that are about to go to each node
	pending      []overlay.ID         // see ProfileTable.Pending
}

// A target is a part of a holding, with the nodes that should hold it.
type target struct {
	keyspace.Interval
	Wanted []overlay.ID // the owner first

	home   overlay.ID
	around placement.Neighbourhood
	keys   placement.Interval
}

// intervalOf returns what placement must know of a segment, except for its size.
func intervalOf(l *layout.Layout, s peers.Segment, holders []overlay.ID) placement.Interval {
	iv := placement.Interval{At: s.At, Copies: l.Copies(), Holders: holders, Pinned: !l.Balanced()}
	iv.InRingOrder, iv.Spreading = l.ID == layout.CatalogID || l.Spreading(), l.Spreading()
	return iv
}

// targets splits a holding into targets. It returns the ones whose homes are known by now, and whether that is all.
// incoming returns the nodes that some keys are being copied to, which stay wanted while they fill up.
func (p *placer) targets(
	c *replica.Copy, h assign.Holding, incoming func(*replica.Copy, keyspace.Interval) []overlay.ID,
) (_ []target, all bool) {
	if slices.ContainsFunc(h.Holders, func(id overlay.ID) bool { return slices.Contains(p.pending, id) }) {
		return nil, false
	}
	l := c.Layout()
	segments, all := p.homeCache.Segments(l, h.Interval)
	return list.Map(segments, func(s peers.Segment) target {
		t := target{Interval: s.Interval, home: s.Home, around: p.homeCache.Around(s), keys: intervalOf(l, s, h.Holders)}
		if t.Wanted = t.around.Choose(t.keys); len(list.Without(t.Wanted, h.Holders...)) > 0 {
			// The size matters only when a new holder is needed.
			sum, _ := c.Records().Summary(t.Interval) // the hand-over will report a disk that cannot be read
			t.keys.Bytes, t.keys.Incoming = sum.Bytes, incoming(c, t.Interval)
			t.Wanted = t.around.After(p.gains).Choose(t.keys)
		}
		return t
	}), all
}

// fits reports whether the holders are the wanted nodes, apart from absent holders that no node can replace. Only the
// owner judges whether a nearer holder should own, so that holders with different views do not take turns.
func (p *placer) fits(m *assign.Assignment, t target) bool {
	if len(t.Wanted) == 0 {
		return true
	}
	mayReorder := t.keys.Pinned || m.OwnedBy(p.ring.Self) || !slices.Contains(t.Wanted, m.Holders[0])
	sameOwner := m.OwnedBy(t.Wanted[0]) || !mayReorder
	return sameOwner && len(m.Holders) <= t.keys.Copies && len(list.Without(t.Wanted, m.Holders...)) == 0 &&
		len(list.Drop(list.Without(m.Holders, t.Wanted...), p.detector.gone)) == 0
}

// waits reports whether a move should be put off, because it only replaces holders that may yet return.
func (p *placer) waits(m *assign.Assignment, t target) bool {
	away := list.Keep(m.Holders, func(id overlay.ID) bool {
		outlook := p.detector.outlook(id)
		// The detector may not have heard yet of an absence that the home reports.
		return outlook == awaited || outlook == present && slices.Contains(t.around.Missing, id)
	})
	if len(away) == 0 || len(list.Without(t.Wanted, m.Holders...)) == 0 {
		return false
	}
	away = list.Without(away, t.around.IDs()...)
	return list.SameSet(t.around.With(list.Map(away, p.profileTable.Node)...).Choose(t.keys), m.Holders)
}
