package main

import (
	"context"
	"errors"
	"fmt"

	"github.com/trans-net/transnet/cmd/transnet-bench/internal/load"
	"github.com/trans-net/transnet/node"
)

const anyLoopbackPort = "/ip4/127.0.0.1/tcp/0"

// transnet is a client outside the ring.
type transnet struct{ client *node.Node }

func startTransnet(ctx context.Context, s *servers, binary string) (system, error) {
	var bootstrap []string
	for member := range members {
		args := []string{"run", "--open", "--data-dir", s.dataDir(member), "--listen", anyLoopbackPort, "--api", "127.0.0.1:0"}
		for _, address := range bootstrap {
			args = append(args, "--bootstrap", address)
		}
		if err := s.start(binary, args...); err != nil {
			return nil, err
		}
		if _, err := s.awaitLine(ctx, member, "ready"); err != nil {
			return nil, err
		}
		address, err := s.awaitLine(ctx, member, "address")
		if err != nil {
			return nil, err
		}
		bootstrap = append(bootstrap, address)
	}
	client, err := node.Start(ctx, node.Config{Client: true, Bootstrap: bootstrap, Listen: []string{anyLoopbackPort}})
	if err != nil {
		return nil, err
	}
	return transnet{client}, nil
}

// fill also rebalances, which the network would do by itself within a minute.
func (t transnet) fill(ctx context.Context, keys int) error {
	records := make([]node.Record, keys)
	for number := range records {
		records[number] = node.Record{Key: []byte(keyOf(number)), Value: firstValue(number)}
	}
	for _, name := range []string{plain, swapped} {
		if _, err := t.client.CreateCollection(ctx, name, node.Schema{}); err != nil {
			return err
		}
		if _, err := t.client.PutBatch(ctx, name, records, node.MinCopies(members)); err != nil {
			return err
		}
		if err := t.client.Rebalance(ctx, name); err != nil {
			return err
		}
	}
	return nil
}

func (t transnet) get(ctx context.Context, collection, key string) ([]byte, string, error) {
	record, err := t.client.Get(ctx, collection, []byte(key))
	if errors.Is(err, node.ErrNotFound) {
		err = fmt.Errorf("%w for %s: %w", load.ErrWrong, key, err)
	}
	return record.Value, string(record.Version), err
}

func (t transnet) getStale(ctx context.Context, key string) ([]byte, error) {
	record, err := t.client.Get(ctx, plain, []byte(key), node.Stale())
	if errors.Is(err, node.ErrNotFound) {
		return nil, nil
	}
	return record.Value, err
}

func (t transnet) scan(ctx context.Context, from, to string, visit func(key, value []byte)) error {
	for record, err := range t.client.Range(ctx, plain, node.Span{From: []byte(from), To: []byte(to)}) {
		if err != nil {
			return err
		}
		visit(record.Key, record.Value)
	}
	return nil
}

func (t transnet) put(ctx context.Context, key string, value []byte) error {
	_, err := t.client.Put(ctx, plain, []byte(key), value)
	return err
}

func (t transnet) swap(ctx context.Context, key, version string, value []byte) (string, error) {
	unchanged := node.IfVersion(node.Version(version))
	ack, err := t.client.Put(ctx, swapped, []byte(key), value, unchanged)
	if errors.Is(err, node.ErrConditionFailed) {
		err = fmt.Errorf("%w for %s: %w", load.ErrWrong, key, err)
	}
	return string(ack.Version), err
}

func (t transnet) close() { _ = t.client.Close() }
