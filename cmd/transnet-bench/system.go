package main

import (
	"bytes"
	"context"
	"fmt"
	"math/rand/v2"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/trans-net/transnet/cmd/transnet-bench/internal/load"
	"github.com/trans-net/transnet/node"
)

const (
	valueSize = 256

	// keySpace is 20!, the number of ring positions. Each has one key.
	keySpace = 2_432_902_008_176_640_000

	setupTimeout = 5 * time.Minute
)

// A system is a key-value store running on a mesh. from is the index of the node that asks.
type system interface {
	get(ctx context.Context, from int, key uint64) ([]byte, error)
	put(ctx context.Context, from int, key uint64, value []byte) error

	// messages counts the requests, replies and upkeep messages that have been sent.
	messages() int64
	// buffers is the size of the storage as the system itself reports it.
	buffers() int64
	close()
}

// A contender is a system with its settings.
type contender struct {
	name      string
	label     string
	readsOnly bool // its puts are not measured
	caches    bool // it remembers where keys are
	start     func(context.Context, *bench, *mesh) (system, error)
}

func (c contender) String() string { return c.name }

// The contenders' names, as flags and JSON have them.
const (
	ours         = "ours"
	oursCold     = "ours_cold"
	oursStale    = "ours_stale"
	oursDisk     = "ours_disk"
	oursBalanced = "ours_balanced"
	kadDefault   = "kad_default"
	kadK3        = "kad_k3"
	bare         = "bare"
)

// contenders are in the order of a round, in which TRANS-Net and Kademlia take turns.
var contenders = []contender{
	{name: ours, label: "TRANS-Net", caches: true, start: transnetOptions{placement: node.Ring}.start},
	{name: kadDefault, label: "Kademlia, defaults", start: kademliaOptions{}.start},
	{name: oursCold, label: "TRANS-Net, cache off", readsOnly: true, start: transnetOptions{placement: node.Ring, cold: true}.start},
	{name: kadK3, label: "Kademlia, bucket size 3", start: bucketsOfThree.start},
	{name: oursStale, label: "TRANS-Net, stale reads", readsOnly: true, caches: true, start: transnetOptions{placement: node.Ring, stale: true}.start},
	{name: oursDisk, label: "TRANS-Net, on disk", caches: true, start: transnetOptions{placement: node.Ring, onDisk: true}.start},
	{name: oursBalanced, label: "TRANS-Net, balanced", caches: true, start: transnetOptions{placement: node.Balanced}.start},
	{name: bare, label: "Bare stream", readsOnly: true, start: startBare},
}

// A putFunc is the put of a system.
type putFunc func(ctx context.Context, from int, key uint64, value []byte) error

// putKeys has some callers put random keys, each from a random node, and returns the keys.
func putKeys(ctx context.Context, put putFunc, count, nodes, callers int) ([]uint64, error) {
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(callers)
	var keys []uint64
	for range count {
		key := rand.Uint64N(keySpace)
		keys = append(keys, key)
		group.Go(func() error { return put(ctx, rand.IntN(nodes), key, load.Value(key, valueSize)) })
	}
	return keys, group.Wait()
}

// A trial is a contender that is running, loaded and warm. Only one exists at a time, so that no system is slowed by
// another's upkeep or garbage.
type trial struct {
	contender
	system
	mesh *mesh
	keys []uint64
}

func (b *bench) startTrial(ctx context.Context, c contender, delayable bool) (*trial, error) {
	ctx, cancel := context.WithTimeout(ctx, setupTimeout)
	defer cancel()
	m, err := newMesh(b.nodes, delayable)
	if err != nil {
		return nil, err
	}
	s, err := c.start(ctx, b, m)
	if err != nil {
		m.close()
		return nil, fmt.Errorf("starting %s: %w", c, err)
	}
	t := &trial{contender: c, system: s, mesh: m}
	if err := t.prepare(ctx, b); err != nil {
		t.close()
		return nil, fmt.Errorf("loading %s: %w", c, err)
	}
	return t, nil
}

// prepare loads the keys, fills the caches, and reads for a while so that streams are open.
func (t *trial) prepare(ctx context.Context, b *bench) (err error) {
	if t.keys, err = putKeys(ctx, t.put, b.keys, b.nodes, manyCallers); err != nil {
		return err
	}
	if t.caches {
		if err := t.fillCaches(ctx); err != nil {
			return err
		}
	}
	_, err = load.Drive(ctx, manyCallers, b.duration, t.randomGet)
	return err
}

// fillCaches has every node read enough keys to meet nearly all owners, however slow the machine.
func (t *trial) fillCaches(ctx context.Context) error {
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(manyCallers)
	for from := range t.mesh.hosts {
		group.Go(func() error {
			for _, key := range t.keys[:min(len(t.keys), 8*len(t.mesh.hosts))] {
				if _, err := t.get(ctx, from, key); err != nil {
					return err
				}
			}
			return nil
		})
	}
	return group.Wait()
}

func (t *trial) close() {
	t.system.close()
	t.mesh.close()
}

func (t *trial) anyNode() int { return rand.IntN(len(t.mesh.hosts)) }

// check reads a key from a random node, and returns load.ErrWrong if the value is wrong.
func (t *trial) check(ctx context.Context, key uint64) error {
	value, err := t.get(ctx, t.anyNode(), key)
	if err == nil && !bytes.Equal(value, load.Value(key, valueSize)) {
		return fmt.Errorf("%w from %s for key %d", load.ErrWrong, t.name, key)
	}
	return err
}

func (t *trial) randomGet(ctx context.Context, _ int) error {
	return t.check(ctx, t.keys[rand.IntN(len(t.keys))])
}
