package balance

import (
	"cmp"
	"context"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/assign"
	"github.com/trans-net/transnet/store/internal/client"
	"github.com/trans-net/transnet/store/internal/handover"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/owner"
	"github.com/trans-net/transnet/store/internal/peers"
	"github.com/trans-net/transnet/store/internal/replica"
)

// A Meter measures the intervals that this node owns.
type Meter struct {
	ring      *peers.Ring
	confirmer *owner.Confirmer
	upkeep    *handover.Upkeep
}

// NewMeter returns a meter that asks upkeep whether data has stopped moving.
func NewMeter(ring *peers.Ring, confirmer *owner.Confirmer, upkeep *handover.Upkeep) *Meter {
	return &Meter{ring: ring, confirmer: confirmer, upkeep: upkeep}
}

// ServeMeasure answers for the first part of the interval that has one assignment. It confirms the term,
// and so an answer also shows that a majority has the sender's layout.
func (m *Meter) ServeMeasure(ctx context.Context, c *replica.Copy, measure *storepb.Measure) *storepb.Response {
	iv := keyspace.FromProto(measure.Interval)
	h, refusal := owner.Owned(m.ring.Self, c, iv.From)
	if refusal != nil && refusal.Code != storepb.Code_INCOMPLETE {
		return refusal
	}
	iv = iv.Intersect(h.Interval)
	sum, err := c.Count(iv)
	if err != nil {
		return storepb.Outcome(err)
	}
	if refusal != nil {
		refusal.Measured = &storepb.Measured{Records: sum.Live} // what a holder without a majority has left
		return refusal
	}
	standing := m.upkeep.Standings()(c, assign.Holding{Interval: iv, Assignment: h.Assignment})
	reply := &storepb.Measured{
		Records: sum.Live, Bytes: sum.Bytes, Weight: sum.Weight(),
		Next:    []byte(iv.To),
		Settled: standing.InPlace && !m.upkeep.ExpectsReturn(),
		Owner:   uint64(m.ring.Space.Place(standing.Home).Position),
	}
	if measure.Grain > 0 {
		samples, err := c.Records().Samples(iv, max(measure.Grain, sum.Weight()/client.MaxSamples))
		if err != nil {
			return storepb.Outcome(err)
		}
		for _, sample := range samples {
			reply.Samples = append(reply.Samples, &storepb.Sample{From: []byte(sample.From), Weight: sample.Weight})
		}
	}
	if err := c.SyncSeal(); err != nil {
		return storepb.Outcome(err)
	}
	return cmp.Or(m.confirmer.Confirmed(ctx, c, h), h.Sign(&storepb.Response{Measured: reply}, 0))
}
