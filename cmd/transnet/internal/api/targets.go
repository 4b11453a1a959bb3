package api

import (
	"context"

	"github.com/trans-net/transnet/cmd/transnet/internal/importer"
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

// Target lets the importer write through the client, with the same options for every batch.
func (c *Client) Target(write WriteOptions) importer.Target { return remoteTarget{c, write} }

type remoteTarget struct {
	*Client
	write WriteOptions
}

func (t remoteTarget) PutBatch(ctx context.Context, name string, records []node.Record) (node.Ack, error) {
	return t.Client.PutBatch(ctx, name, records, t.write)
}
