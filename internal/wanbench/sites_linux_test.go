package wanbench

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/trans-net/transnet/internal/wait"
)

// siteDelays give round trips of 30 ms from the first site to the second, 80 to the third, and 100 between those.
var siteDelays = []time.Duration{2500 * time.Microsecond, 12500 * time.Microsecond, 37500 * time.Microsecond}

// A siteStore is a system with a server at each site, which a client beside it calls over HTTP.
type siteStore struct {
	name string
	put  func(ctx context.Context, n *node, key string, value []byte) error
	get  func(ctx context.Context, n *node, key string) ([]byte, error)
}

// BenchmarkThreeSites times linearizable gets and puts from each of three sites at once, 200 of each, first of ours and
// then of etcd's, whose leader is at the best site. It logs the median and p99 of each site, and reports the mean
// of our medians as a share of etcd's.
func BenchmarkThreeSites(b *testing.B) {
	l := newLab(b, perfectLink)
	sites := l.nodes[:len(siteDelays)]
	for i, n := range sites {
		n.reshape(shape{delay: siteDelays[i]})
	}
	l.startRing(sites)
	ourGet, ourPut := timeSites(b, sites, siteStore{
		name: "TRANS-Net",
		put: func(ctx context.Context, n *node, key string, value []byte) error {
			_, err := n.call(ctx, http.MethodPut, "/v1/keys/"+key, value)
			return err
		},
		get: func(ctx context.Context, n *node, key string) ([]byte, error) {
			return n.call(ctx, http.MethodGet, "/v1/keys/"+key, nil)
		},
	})
	for _, n := range sites {
		n.kill()
	}
	theirGet, theirPut := timeSites(b, sites, startEtcd(l, sites))
	b.ReportMetric(ourGet.Seconds()/theirGet.Seconds(), "get/etcd")
	b.ReportMetric(ourPut.Seconds()/theirPut.Seconds(), "put/etcd")
}

// timeSites returns the means of the sites' medians.
func timeSites(b *testing.B, sites []*node, s siteStore) (get, put time.Duration) {
	const warmUp, measured = 20, 200
	gets, puts := make([][]time.Duration, len(sites)), make([][]time.Duration, len(sites))
	group, ctx := errgroup.WithContext(b.Context())
	for i, n := range sites {
		group.Go(func() error {
			for step := range warmUp + measured {
				key, value, began := fmt.Sprint("site", i, "-", step), incompressible(256), time.Now()
				if err := s.put(ctx, n, key, value); err != nil {
					return err
				}
				stored := time.Now()
				if got, err := s.get(ctx, n, key); err != nil || !bytes.Equal(got, value) {
					return fmt.Errorf("%s has %d other bytes: %w", key, len(got), err)
				}
				if step >= warmUp {
					puts[i], gets[i] = append(puts[i], stored.Sub(began)), append(gets[i], time.Since(stored))
				}
			}
			return nil
		})
	}
	noError(b, group.Wait())
	spell := func(times []time.Duration) string {
		p99 := slices.Sorted(slices.Values(times))[(len(times)-1)*99/100]
		return fmt.Sprintf("%d ms, p99 %d", median(times).Milliseconds(), p99.Milliseconds())
	}
	for i := range sites {
		b.Logf("%s from site %d: get %s; put %s", s.name, i+1, spell(gets[i]), spell(puts[i]))
		get, put = get+median(gets[i]), put+median(puts[i])
	}
	return get / time.Duration(len(sites)), put / time.Duration(len(sites))
}

// An etcdMessage has the fields of etcd's JSON gateway that the benchmark uses.
type etcdMessage struct {
	Key      []byte        `json:"key,omitempty"`
	Value    []byte        `json:"value,omitempty"`
	TargetID string        `json:"targetID,omitempty"`
	Kvs      []etcdMessage `json:"kvs,omitempty"`
	Leader   string        `json:"leader,omitempty"`
	Header   struct {
		MemberID string `json:"member_id"`
	} `json:"header,omitzero"`
}

const etcdAddress = "127.0.0.1:2379"

func callEtcd(ctx context.Context, n *node, path string, request etcdMessage) (answer etcdMessage, _ error) {
	body, err := json.Marshal(request)
	if err == nil {
		body, err = n.callAt(ctx, etcdAddress, http.MethodPost, "/v3/"+path, body)
	}
	if err != nil {
		return answer, err
	}
	return answer, json.Unmarshal(body, &answer)
}

// startEtcd returns once the first site has the leader.
func startEtcd(l *lab, sites []*node) siteStore {
	b := l.b
	binary := filepath.Join(b.TempDir(), "etcd")
	build := exec.CommandContext(b.Context(), "go", "build", "-C", "../../cmd/transnet-bench/etcd", "-o", binary, "go.etcd.io/etcd/server/v3")
	build.Env = append(os.Environ(), "CGO_ENABLED=0")
	noError(b, run(build))
	peerURL := func(n *node) string { return fmt.Sprintf("http://%s:2380", n.address) }
	var cluster []string
	for _, n := range sites {
		cluster = append(cluster, n.address.String()+"="+peerURL(n))
	}
	for _, n := range sites {
		cmd := exec.Command(binary, "--name", n.address.String(), "--data-dir", b.TempDir(), "--initial-cluster", strings.Join(cluster, ","),
			"--listen-client-urls", "http://"+etcdAddress, "--advertise-client-urls", "http://"+etcdAddress,
			"--listen-peer-urls", peerURL(n), "--initial-advertise-peer-urls", peerURL(n))
		noError(b, n.start(cmd))
		b.Cleanup(func() {
			_ = cmd.Process.Kill()
			_ = cmd.Wait() // which only reports the kill
		})
	}
	noError(b, l.within(setUpLimit, func(ctx context.Context) error {
		for wait.For(ctx, time.Second) == nil {
			first, err := callEtcd(ctx, sites[0], "maintenance/status", etcdMessage{})
			if err == nil && first.Leader == first.Header.MemberID {
				return nil
			}
			for _, n := range sites[1:] { // only the leader takes this
				_, _ = callEtcd(ctx, n, "maintenance/transfer-leadership", etcdMessage{TargetID: first.Header.MemberID})
			}
		}
		return ctx.Err()
	}))
	return siteStore{
		name: "etcd",
		put: func(ctx context.Context, n *node, key string, value []byte) error {
			_, err := callEtcd(ctx, n, "kv/put", etcdMessage{Key: []byte(key), Value: value})
			return err
		},
		get: func(ctx context.Context, n *node, key string) ([]byte, error) {
			found, err := callEtcd(ctx, n, "kv/range", etcdMessage{Key: []byte(key)})
			if len(found.Kvs) == 0 {
				return nil, err
			}
			return found.Kvs[0].Value, nil
		},
	}
}
