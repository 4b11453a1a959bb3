package client

import (
	"context"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/registry"
	"github.com/trans-net/transnet/store/internal/task"
)

// mostPassedOver is the most records that a sample scans for each that it keeps. Sparser ones are read one by one.
const mostPassedOver = 25

// A Sampled is a record without its value, and the node that owns it.
type Sampled struct {
	Record *storepb.Record
	Owner  overlay.ID
}

// A draw is a part of a sample: every stride-th of the first limit records of an interval. A limit of 0 means all.
type draw struct {
	keyspace.Interval
	owner         overlay.ID
	limit, stride int
}

// Sample returns up to count live records, spread evenly over a collection's order. Its cost follows the count.
func (cl *Client) Sample(ctx context.Context, c *registry.Collection, count int) ([]Sampled, error) {
	draws, err := cl.planDraws(ctx, c, count)
	if err != nil {
		return nil, err
	}
	drawn, err := task.Gather(ctx, measuresAtOnce, draws, func(ctx context.Context, d draw) ([]Sampled, error) {
		return cl.draw(ctx, c, d)
	})
	return thinned(drawn, count), err
}

func (cl *Client) planDraws(ctx context.Context, c *registry.Collection, count int) (draws []draw, _ error) {
	parts, err := cl.MeasureHeld(ctx, c, 0)
	if err != nil {
		return nil, err
	}
	var records, weight int64
	for _, m := range parts {
		records, weight = records+m.Measured.Records, weight+m.Measured.Weight
	}
	if stride := int(records / int64(count)); stride <= mostPassedOver {
		for _, m := range parts {
			draws = append(draws, draw{m.Interval, m.Holding.Holders[0], 0, max(stride, 1)})
		}
		return draws, nil
	}
	parts, err = cl.MeasureHeld(ctx, c, weight/int64(count))
	for _, m := range parts {
		for i, sample := range m.Measured.Samples {
			stretch := keyspace.Interval{From: string(sample.From), To: m.To}
			if i+1 < len(m.Measured.Samples) {
				stretch.To = string(m.Measured.Samples[i+1].From)
			}
			draws = append(draws, draw{stretch, m.Holding.Holders[0], 1, 1})
		}
	}
	return thinned(draws, count), err
}

func (cl *Client) draw(ctx context.Context, c *registry.Collection, d draw) (drawn []Sampled, _ error) {
	seen := 0
	for page, err := range cl.Range(ctx, c, d.Interval, ReadOptions{Limit: d.limit, KeysOnly: true}) {
		if err != nil {
			return nil, err
		}
		for _, r := range page {
			if seen%d.stride == 0 {
				drawn = append(drawn, Sampled{r.Clone(), d.owner}) // a clone does not keep the page in memory
			}
			seen++
		}
	}
	return drawn, nil
}

// thinned returns at most count items, evenly spaced.
func thinned[T any](items []T, count int) []T {
	if len(items) <= count {
		return items
	}
	kept := make([]T, count)
	for i := range kept {
		kept[i] = items[i*len(items)/count]
	}
	return kept
}
