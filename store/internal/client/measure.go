package client

import (
	"context"
	"errors"
	"slices"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/peers"
	"github.com/trans-net/transnet/store/internal/registry"
	"github.com/trans-net/transnet/store/internal/storeerr"
	"github.com/trans-net/transnet/store/internal/task"
)

const (
	// MaxSamples bounds the work and size of one measurement. It may yield twice as many, with keys of 1 KiB each.
	MaxSamples = 1500
	// maxWeight is far more than one node can hold, yet small enough that sums do not overflow.
	maxWeight      = 1 << 48
	measuresAtOnce = 64
)

// A Measurement is what an owner reports of an interval that has one set of holders.
type Measurement struct {
	keyspace.Interval
	Answer
	NoMajority *storepb.Response // a holder's refusal, with its assignment and size, if the interval has no majority
}

// Held reports whether an owner answered for the interval.
func (m Measurement) Held() bool { return m.Response != nil }

// Measure asks for the holders and the size of the first part of iv, and samples of the given grain unless it is 0.
func (cl *Client) Measure(
	ctx context.Context, c *registry.Collection, iv keyspace.Interval, grain int64,
) (Answer, error) {
	req := &storepb.Request{Measure: &storepb.Measure{Interval: iv.Proto(), Grain: grain}}
	a, err := cl.AskOwner(ctx, c, iv.From, req)
	if err == nil && (!movesOn(a.Measured.Next, iv.From) || !plausible(a.Measured)) {
		err = storeerr.ErrGarbled
	}
	return a, err
}

func plausible(m *storepb.Measured) bool {
	absurd := func(weight int64) bool { return weight < 0 || weight > maxWeight }
	if absurd(m.Weight) || len(m.Samples) > 4*MaxSamples {
		return false
	}
	return !slices.ContainsFunc(m.Samples, func(s *storepb.Sample) bool { return absurd(s.Weight) })
}

// MeasureAll measures a whole collection, in key order. Every owner that it asks learns the current layout.
func (cl *Client) MeasureAll(ctx context.Context, c *registry.Collection, grain int64) ([]Measurement, error) {
	pieces := slices.Collect(c.Layout().Cut(keyspace.Everything))
	return task.Gather(ctx, measuresAtOnce, pieces, func(ctx context.Context, piece keyspace.Interval) ([]Measurement, error) {
		return cl.measurePiece(ctx, c, piece, grain)
	})
}

// MeasureHeld is MeasureAll, but fails if some part has no majority.
func (cl *Client) MeasureHeld(ctx context.Context, c *registry.Collection, grain int64) ([]Measurement, error) {
	parts, err := cl.MeasureAll(ctx, c, grain)
	if slices.ContainsFunc(parts, func(m Measurement) bool { return !m.Held() }) {
		return nil, storeerr.Incompletef("a part of %v has no majority: bring its holders back or, if they are gone for good, run accept-loss", c)
	}
	return parts, err
}

func (cl *Client) measurePiece(
	ctx context.Context, c *registry.Collection, piece keyspace.Interval, grain int64,
) ([]Measurement, error) {
	var all []Measurement
	for rest, more := piece, true; more; {
		iv := rest
		a, err := cl.Measure(ctx, c, iv, grain)
		noMajority := noMajorityAt(iv.From, err)
		switch {
		case err == nil:
			iv.To = string(a.Measured.Next)
		case noMajority != nil:
			iv, err = iv.Intersect(keyspace.FromProto(noMajority.Assignment.Interval)), nil
		case errors.Is(err, storeerr.ErrIncomplete):
			var gap keyspace.Interval
			gap, err = cl.gapAround(ctx, c, iv.From)
			iv = iv.Intersect(gap)
		}
		if err != nil {
			return nil, err
		}
		all = append(all, Measurement{iv, a, noMajority})
		rest, more = rest.Rest(iv.To)
	}
	return all, nil
}

func noMajorityAt(key string, err error) *storepb.Response {
	refusal, refused := errors.AsType[*peers.Refusal](err)
	if !refused || refusal.Response.Code != storepb.Code_INCOMPLETE || refusal.Response.Assignment == nil {
		return nil
	}
	if !keyspace.FromProto(refusal.Response.Assignment.Interval).Contains(key) {
		return nil
	}
	return refusal.Response
}
