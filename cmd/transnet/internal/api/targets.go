package api

import (
	"context"
	"errors"
	"fmt"
	"math"
	"sync/atomic"

	"github.com/trans-net/transnet/cmd/transnet/internal/importer"
	"github.com/trans-net/transnet/cmd/transnet/internal/jsonform"
	"github.com/trans-net/transnet/node"
)

// localTarget lets the importer write to the server's own node.
type localTarget struct {
	*node.Node
	write WriteOptions
}

func (t localTarget) Space(context.Context) (node.Space, error) { return t.Node.Space(), nil }

func (t localTarget) PutBatch(ctx context.Context, name string, records []node.Record) (node.Ack, error) {
	return t.Node.PutBatch(ctx, name, records, t.write.forNode()...)
}

func (t localTarget) Scan(ctx context.Context, name string, from []byte, visit func(node.Record) error) error {
	return forEach(t.Range(ctx, name, node.Span{From: from}), visit)
}

// Target lets the importer write through the client, with the same options for every batch.
func (c *Client) Target(write WriteOptions) importer.Target {
	t := &remoteTarget{Client: c, write: write}
	t.batchBytes.Store(math.MaxInt64)
	return t
}

type remoteTarget struct {
	*Client
	write      WriteOptions
	batchBytes atomic.Int64 // of keys and values; it falls when a proxy refuses a batch
}

// PutBatch sends a batch in halves if a proxy finds it too large.
func (t *remoteTarget) PutBatch(ctx context.Context, name string, records []node.Record) (node.Ack, error) {
	var size int64
	for _, r := range records {
		size += int64(len(r.Key) + len(r.Value))
	}
	if len(records) == 1 || size <= t.batchBytes.Load() {
		ack, err := t.Client.PutBatch(ctx, name, records, t.write)
		if !errors.Is(err, errProxyLimit) {
			return ack, err
		}
		if len(records) == 1 {
			return ack, fmt.Errorf("the record with the key %.40q: %w", records[0].Key, err)
		}
		t.batchBytes.Store(min(t.batchBytes.Load(), size*3/4))
	}
	first, err := t.PutBatch(ctx, name, records[:len(records)/2])
	if err != nil {
		return first, err
	}
	second, err := t.PutBatch(ctx, name, records[len(records)/2:])
	return node.Ack{Copies: min(first.Copies, second.Copies)}, err
}

func (t *remoteTarget) Scan(ctx context.Context, name string, from []byte, visit func(node.Record) error) error {
	_, err := t.Range(ctx, Query{Collection: name}, node.Span{From: from}, func(line jsonform.Record) error {
		record, err := line.ToRecord()
		if err != nil {
			return err
		}
		return visit(record)
	})
	return err
}
