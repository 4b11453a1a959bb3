package main

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strconv"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/trans-net/transnet/cmd/transnet-bench/internal/load"
	"github.com/trans-net/transnet/internal/testnet"
	"github.com/trans-net/transnet/node"
)

const collection = "bench"

type transnet struct {
	nodes []*node.Node
	dir   string
}

// startTransnet puts a node on each host. cfg.DataDir, if set, is a directory for them all, and is
// removed with them.
func startTransnet(ctx context.Context, m *mesh, cfg node.Config, placement node.Placement) (_ *transnet, err error) {
	t := &transnet{dir: cfg.DataDir}
	defer func() {
		if err != nil {
			t.close()
		}
	}()
	if err := m.connect(ctx); err != nil {
		return nil, err
	}
	cfg.Open = true // since Kademlia checks no grants either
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
	if _, err := t.nodes[0].CreateCollection(ctx, collection, node.Schema{Placement: placement}); err != nil {
		return nil, err
	}
	return t, nil
}

// introduce creates the collection, and has every node look it up, so that no timed get includes that one-off lookup.
func (t *transnet) introduce(ctx context.Context) error {
	if _, err := t.nodes[0].CreateCollection(ctx, collection, node.Schema{Placement: node.Ring}); err != nil {
		return err
	}
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(2 * distantCallers)
	for _, n := range t.nodes {
		group.Go(func() error {
			if _, err := n.Get(ctx, collection, strconv.AppendUint(nil, rand.Uint64N(keySpace), 10)); !errors.Is(err, node.ErrNotFound) {
				return err
			}
			return nil
		})
	}
	return group.Wait()
}

func (t *transnet) get(ctx context.Context, from int, key uint64) ([]byte, error) {
	return t.read(ctx, from, key)
}

// getStale is for keys that were written long enough ago to be on every copy.
func (t *transnet) getStale(ctx context.Context, from int, key uint64) ([]byte, error) {
	return t.read(ctx, from, key, node.Stale())
}

func (t *transnet) read(ctx context.Context, from int, key uint64, opts ...node.ReadOption) ([]byte, error) {
	record, err := t.nodes[from].Get(ctx, collection, strconv.AppendUint(nil, key, 10), opts...)
	if errors.Is(err, node.ErrNotFound) { // only acknowledged keys are read, so none may be missing
		err = fmt.Errorf("%w for key %d: %w", load.ErrWrong, key, err)
	}
	return record.Value, err
}

func (t *transnet) put(ctx context.Context, from int, key uint64, value []byte) error {
	ack, err := t.nodes[from].Put(ctx, collection, strconv.AppendUint(nil, key, 10), value)
	if err == nil && ack.Copies <= node.Copies/2 {
		return fmt.Errorf("a put was acknowledged with %d copies", ack.Copies)
	}
	return err
}

// A staleReader has any one copy answer a get. Its puts wait for all copies, so that every answer can be checked.
type staleReader struct{ *transnet }

func (s staleReader) get(ctx context.Context, from int, key uint64) ([]byte, error) {
	return s.getStale(ctx, from, key)
}

func (s staleReader) put(ctx context.Context, from int, key uint64, value []byte) error {
	_, err := s.nodes[from].Put(ctx, collection, strconv.AppendUint(nil, key, 10), value, node.MinCopies(min(node.Copies, len(s.nodes))))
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
	var wg sync.WaitGroup
	for _, n := range t.nodes {
		wg.Go(func() { _ = n.Close() })
	}
	wg.Wait()
	if t.dir != "" {
		_ = os.RemoveAll(t.dir)
	}
}
