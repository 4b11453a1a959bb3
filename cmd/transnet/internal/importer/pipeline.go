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
	put     func([]node.Record) error
	flying  *errgroup.Group
	going   context.Context // ends when a batch fails
	filling []node.Record
	size    int
}

func newPipeline(ctx context.Context, put func([]node.Record) error) *pipeline {
	flying, going := errgroup.WithContext(ctx)
	flying.SetLimit(inFlight)
	return &pipeline{put: put, flying: flying, going: going}
}

func sizeInBatch(r node.Record) int { return len(r.Key) + len(r.Value) + 8*len(r.Point) + 16 }

func (p *pipeline) add(r node.Record) error {
	if len(p.filling) == batchRows || p.size+sizeInBatch(r) > batchBytes {
		p.flush()
	}
	p.filling, p.size = append(p.filling, r), p.size+sizeInBatch(r)
	return context.Cause(p.going)
}

// flush sends the batch that is filling.
func (p *pipeline) flush() {
	if records := p.filling; records != nil {
		p.flying.Go(func() error { return p.put(records) })
	}
	p.filling, p.size = nil, 0
}
