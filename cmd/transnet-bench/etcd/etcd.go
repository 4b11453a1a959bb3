package main

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"strings"

	clientv3 "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"

	"github.com/trans-net/transnet/cmd/transnet-bench/internal/load"
	"github.com/trans-net/transnet/internal/wait"
)

// maxTransaction is etcd's default limit on the operations in one transaction.
const maxTransaction = 128

type etcd struct{ client *clientv3.Client }

func (b *bench) startEtcd(ctx context.Context, s *servers, binary string) (system, error) {
	addresses, err := freeAddresses(2 * members)
	if err != nil {
		return nil, err
	}
	endpoints, peers := addresses[:members], addresses[members:]
	var cluster []string
	for member, peer := range peers {
		cluster = append(cluster, fmt.Sprintf("m%d=http://%s", member, peer))
	}
	for member := range members {
		endpoint, peer := "http://"+endpoints[member], "http://"+peers[member]
		err := s.start(binary, "--name", fmt.Sprint("m", member), "--data-dir", s.dataDir(member),
			"--listen-client-urls", endpoint, "--advertise-client-urls", endpoint,
			"--listen-peer-urls", peer, "--initial-advertise-peer-urls", peer,
			"--initial-cluster", strings.Join(cluster, ","), "--log-level", "error")
		if err != nil {
			return nil, err
		}
	}
	client, err := clientv3.New(clientv3.Config{Endpoints: endpoints, Logger: zap.NewNop()})
	if err != nil {
		return nil, err
	}
	e := etcd{client}
	leader, err := e.awaitLeader(ctx)
	if err != nil {
		e.close()
		return nil, err
	}
	if b.leaderOnly {
		client.SetEndpoints(leader)
	}
	return e, nil
}

func (e etcd) awaitLeader(ctx context.Context) (endpoint string, _ error) {
	for {
		for _, endpoint := range e.client.Endpoints() {
			status, err := e.client.Status(ctx, endpoint)
			if err == nil && status.Leader == status.Header.MemberId {
				return endpoint, nil
			}
		}
		if err := wait.For(ctx, pollPause); err != nil {
			return "", fmt.Errorf("no leader was elected: %w", err)
		}
	}
}

func path(collection, key string) string { return collection + "/" + key }

func (e etcd) fill(ctx context.Context, keys int) error {
	var puts []clientv3.Op
	for _, collection := range []string{plain, swapped} {
		for number := range keys {
			puts = append(puts, clientv3.OpPut(path(collection, keyOf(number)), string(firstValue(number))))
		}
	}
	for batch := range slices.Chunk(puts, maxTransaction) {
		if _, err := e.client.Txn(ctx).Then(batch...).Commit(); err != nil {
			return err
		}
	}
	for range 2 * members { // the client takes the servers in turn, so this waits until each has all the puts
		if _, _, err := e.get(ctx, plain, keyOf(0)); err != nil {
			return err
		}
	}
	return nil
}

func (e etcd) get(ctx context.Context, collection, key string) ([]byte, string, error) {
	resp, err := e.client.Get(ctx, path(collection, key))
	if err != nil {
		return nil, "", err
	}
	if len(resp.Kvs) == 0 {
		return nil, "", fmt.Errorf("%w: %s is missing", load.ErrWrong, key)
	}
	return resp.Kvs[0].Value, strconv.FormatInt(resp.Kvs[0].ModRevision, 10), nil
}

func (e etcd) getStale(ctx context.Context, key string) ([]byte, error) {
	resp, err := e.client.Get(ctx, path(plain, key), clientv3.WithSerializable())
	if err != nil || len(resp.Kvs) == 0 {
		return nil, err
	}
	return resp.Kvs[0].Value, nil
}

func (e etcd) scan(ctx context.Context, from, to string, visit func(key, value []byte)) error {
	resp, err := e.client.Get(ctx, path(plain, from), clientv3.WithRange(path(plain, to)))
	if err != nil {
		return err
	}
	prefix := path(plain, "")
	for _, kv := range resp.Kvs {
		visit(kv.Key[len(prefix):], kv.Value)
	}
	return nil
}

func (e etcd) put(ctx context.Context, key string, value []byte) error {
	_, err := e.client.Put(ctx, path(plain, key), string(value))
	return err
}

func (e etcd) swap(ctx context.Context, key, version string, value []byte) (string, error) {
	revision, err := strconv.ParseInt(version, 10, 64)
	if err != nil {
		return "", err
	}
	key = path(swapped, key)
	unchanged := clientv3.Compare(clientv3.ModRevision(key), "=", revision)
	resp, err := e.client.Txn(ctx).If(unchanged).Then(clientv3.OpPut(key, string(value))).Commit()
	if err != nil {
		return "", err
	}
	if !resp.Succeeded {
		return "", fmt.Errorf("%w: %s has changed", load.ErrWrong, key)
	}
	return strconv.FormatInt(resp.Header.Revision, 10), nil
}

func (e etcd) close() { _ = e.client.Close() }
