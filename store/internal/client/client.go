// Package client reads and writes on whichever nodes hold the data: it finds owners, retries, splits batches and walks
// scans. It keeps no records, and the assignments that it caches are only hints. It calls peers and the registry. The
// only callback that it takes is that of [Client.WriteEntries].
package client

import (
	"context"
	"sync/atomic"
	"time"

	logging "github.com/ipfs/go-log/v2"
	"golang.org/x/sync/semaphore"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/assign"
	"github.com/trans-net/transnet/store/internal/clock"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/peers"
	"github.com/trans-net/transnet/store/internal/recent"
	"github.com/trans-net/transnet/store/internal/registry"
	"github.com/trans-net/transnet/store/internal/task"
)

var log = logging.Logger("transnet/store")

// A Client is one node's way to all the data.
type Client struct {
	life            *task.Life
	ring            *peers.Ring
	clock           *clock.Clock
	caller          *peers.Caller
	registry        *registry.Registry
	owners          *ownerCache
	located         *ownerCache // holders found on behalf of other nodes; see Locate and Forward
	sessions        sessions
	unsettled       unsettled
	retryQueues     retryQueues
	confirmations   confirmations
	forwarding      *semaphore.Weighted
	pointQueryBytes atomic.Int64 // the memory that all point queries use
}

// New returns a client. Without cacheOwners it looks up the owner for every request.
func New(
	life *task.Life, ring *peers.Ring, clk *clock.Clock, caller *peers.Caller, known *registry.Registry, cacheOwners bool,
) *Client {
	cl := &Client{life: life, ring: ring, clock: clk, caller: caller, registry: known, owners: newOwnerCache(cacheOwners)}
	cl.located, cl.forwarding = newOwnerCache(cacheOwners), semaphore.NewWeighted(maxForwarding)
	cl.retryQueues.byKey = map[retryKey]*retryQueue{}
	cl.confirmations.latest = map[holdingKey]*confirmation{}
	cl.confirmations.failed = recent.New[overlay.ID, time.Time](maxFailed)
	return cl
}

// An Answer is a response with the holding that it came from.
type Answer struct {
	*storepb.Response
	Holding assign.Holding
	From    overlay.ID
}

// AskOwner sends a request to the owner of a key, until it answers, refuses for good, or time runs out.
func (cl *Client) AskOwner(
	ctx context.Context, c *registry.Collection, key string, req *storepb.Request,
) (Answer, error) {
	q := &request{client: cl, collection: c, key: key, req: req}
	return q.ask(ctx)
}

// Get returns the live record for a key, or nil.
func (cl *Client) Get(
	ctx context.Context, c *registry.Collection, key []byte, opts ReadOptions,
) (*storepb.Record, error) {
	read := &storepb.Read{KeysOnly: opts.KeysOnly, Stale: opts.Stale}
	req := &storepb.Request{Get: &storepb.Get{Key: key, Read: read}}
	q := &request{client: cl, collection: c, key: string(key), req: req, read: read, partial: opts.Partial}
	a, err := q.askToRead(ctx, keyspace.Only(q.key))
	if err != nil {
		return nil, err
	}
	opts.Stats.note(q.hops, a.From, q.caveats())
	if a.Found.Record != nil {
		a.Found.Record.Key = key
	}
	return a.Found.Record, nil
}
