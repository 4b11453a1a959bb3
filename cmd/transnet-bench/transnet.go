package main

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strconv"

	"golang.org/x/sync/errgroup"

	"github.com/trans-net/transnet/cmd/transnet-bench/internal/load"
	"github.com/trans-net/transnet/internal/testnet"
	"github.com/trans-net/transnet/node"
)

const collection = "bench"

// transnetOptions are what the contenders on our side differ in.
type transnetOptions struct {
	placement node.Placement
	cold      bool // the nodes cache no owners
	stale     bool
	onDisk    bool
}

type transnet struct {
	nodes        []*node.Node
	dir          string // holds the data of all nodes, and is removed with them
	readOptions  []node.ReadOption
	writeOptions []node.WriteOption
}

// start puts a node on each host.
func (o transnetOptions) start(ctx context.Context, b *bench, m *mesh) (_ system, err error) {
	t := new(transnet)
	if o.onDisk {
		if t.dir, err = os.MkdirTemp(b.dir, "transnet-bench-"); err != nil {
			return nil, err
		}
	}
	defer func() {
		if err != nil {
			t.close()
		}
	}()
	if err := m.connect(ctx); err != nil {
		return nil, err
	}
	cfg := node.Config{NoOwnerCache: o.cold, Open: true} // open, since Kademlia checks no grants either
	for i, h := range m.hosts {
		cfg.Host = h
		if t.dir != "" {
			cfg.DataDir = filepath.Join(t.dir, strconv.Itoa(i))
		}
		n, err := node.Start(ctx, cfg)
		if err != nil {
			return nil, err
		}
		t.nodes = append(t.nodes, n)
		if err := n.WaitReady(ctx); err != nil {
			return nil, err
		}
		cfg.Bootstrap = []string{t.nodes[0].Addrs()[0].String()}
	}
	if err := testnet.Settle(ctx, t.nodes); err != nil {
		return nil, err
	}
	if _, err := t.nodes[0].CreateCollection(ctx, collection, node.Schema{Placement: o.placement}); err != nil {
		return nil, err
	}
	if o.stale {
		return t.stale(), nil
	}
	return t, nil
}

// stale returns the same nodes with gets that any one copy answers. Its puts wait for all copies, so that every answer
// can be checked.
func (t *transnet) stale() *transnet {
	return &transnet{t.nodes, t.dir, []node.ReadOption{node.Stale()}, []node.WriteOption{node.MinCopies(node.Copies)}}
}

// introduce creates the collection, and has every node look it up, so that no timed get includes that one-off lookup.
func (t *transnet) introduce(ctx context.Context) error {
	if _, err := t.nodes[0].CreateCollection(ctx, collection, node.Schema{Placement: node.Ring}); err != nil {
		return err
	}
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(2 * distantCallers)
	for from := range t.nodes {
		group.Go(func() error {
			if _, err := t.get(ctx, from, rand.Uint64N(keySpace)); !errors.Is(err, node.ErrNotFound) {
				return err
			}
			return nil
		})
	}
	return group.Wait()
}

func (t *transnet) get(ctx context.Context, from int, key uint64) ([]byte, error) {
	record, err := t.nodes[from].Get(ctx, collection, strconv.AppendUint(nil, key, 10), t.readOptions...)
	if errors.Is(err, node.ErrNotFound) { // only acknowledged keys are read, so none may be missing
		err = fmt.Errorf("%w for key %d: %w", load.ErrWrong, key, err)
	}
	return record.Value, err
}

func (t *transnet) put(ctx context.Context, from int, key uint64, value []byte) error {
	ack, err := t.nodes[from].Put(ctx, collection, strconv.AppendUint(nil, key, 10), value, t.writeOptions...)
	if err == nil && ack.Copies <= node.Copies/2 {
		return fmt.Errorf("a put was acknowledged with %d copies", ack.Copies)
	}
	return err
}

func (t *transnet) messages() (total int64) {
	for _, n := range t.nodes {
		total += int64(n.Status().Traffic.FramesSent)
	}
	return total
}

func (t *transnet) buffers() (total int64) {
	for _, n := range t.nodes {
		total += n.Status().Storage.BufferBytes
	}
	return total
}

func (t *transnet) close() {
	_ = testnet.CloseAll(t.nodes)
	if t.dir != "" {
		_ = os.RemoveAll(t.dir)
	}
}
