package importer

import (
	"context"

	"golang.org/x/sync/errgroup"

	"github.com/trans-net/transnet/node"
)

// A batch stays within the HTTP API's body limit even if every byte has to be escaped.
const (
	batchRows  = 2000
	batchBytes = 1 << 20
	inFlight   = 4
)

// A pipeline writes records in batches, several at a time. No two of the records may share a key.
type pipeline struct {
	put   func([]node.Record) error
	group *errgroup.Group
	ctx   context.Context // ends when a batch fails
	batch []node.Record
	size  int
}

func newPipeline(ctx context.Context, put func([]node.Record) error) *pipeline {
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(inFlight)
	return &pipeline{put: put, group: group, ctx: ctx}
}

func sizeInBatch(r node.Record) int { return len(r.Key) + len(r.Value) + 8*len(r.Point) + 16 }

func (p *pipeline) add(r node.Record) error {
	if len(p.batch) == batchRows || p.size+sizeInBatch(r) > batchBytes {
		p.flush()
	}
	p.batch, p.size = append(p.batch, r), p.size+sizeInBatch(r)
	return context.Cause(p.ctx)
}

func (p *pipeline) flush() {
	if records := p.batch; records != nil {
		p.group.Go(func() error { return p.put(records) })
	}
	p.batch, p.size = nil, 0
}
