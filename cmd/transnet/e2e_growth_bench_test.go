//go:build linux

package main

import (
	"context"
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/trans-net/transnet/cmd/transnet/internal/api"
	"github.com/trans-net/transnet/node"
)

func median[T int64 | time.Duration](values []T) float64 {
	return float64(slices.Sorted(slices.Values(values))[len(values)/2])
}

func (c *cluster) cpuTime(b *testing.B) (total time.Duration) {
	for _, p := range c.nodes {
		total += cpuTime(b, p)
	}
	return total
}

// BenchmarkStartUp reports the processor time until a node with 3,000,000 records serves, as a multiple of that
// with 300,000. The crash comes while writes all over the keys are under way.
func BenchmarkStartUp(b *testing.B) {
	const few = 300_000
	var clusters []*cluster
	for _, rows := range []int{few, 10 * few} {
		c := newCluster(b, 1)
		c.nodes[0].run("import", writeRows(b, rows), "--key", "id")
		clusters = append(clusters, c)
	}
	for _, stop := range []syscall.Signal{syscall.SIGTERM, syscall.SIGKILL} {
		b.Run(stop.String(), func(b *testing.B) {
			times := make([][]time.Duration, len(clusters))
			for b.Loop() {
				for i, c := range clusters {
					written := scatterWrites(b, c.nodes[0].client)
					if stop != syscall.SIGKILL {
						written()
					}
					c.restart(stop)
					times[i] = append(times[i], c.cpuTime(b))
					written()
				}
			}
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(median(times[0])/float64(time.Millisecond), "few-cpu-ms")
			b.ReportMetric(median(times[1])/median(times[0]), "many/few")
		})
	}
}

// scatterWrites returns after 20,000 writes, and goes on until the node stops. wait returns once it has.
func scatterWrites(b *testing.B, client *api.Client) (wait func()) {
	write := func() error {
		batch := make([]node.Record, 1000)
		for i := range batch {
			batch[i] = node.Record{Key: fmt.Appendf(nil, "%010d", rand.Uint32()), Value: []byte("scattered")}
		}
		ctx, cancel := context.WithTimeout(b.Context(), 5*time.Second)
		defer cancel()
		_, err := client.PutBatch(ctx, "default", batch, api.WriteOptions{})
		return err
	}
	for range 20 {
		if err := write(); err != nil {
			b.Fatal(err)
		}
	}
	var writing sync.WaitGroup
	writing.Go(func() {
		for i := 0; i < 20 && write() == nil; i++ {
		}
	})
	return writing.Wait
}

// BenchmarkManyCollections reports the processor time of three nodes for creating 200 collections when there are
// 2,000, as a multiple of that for the first 200. Then it kills a node, and times until all take writes.
func BenchmarkManyCollections(b *testing.B) {
	const measured, many = 200, 2000
	name := func(i int) string { return fmt.Sprint("c", i) }
	var first, last, failOver []time.Duration
	for b.Loop() {
		c := newCluster(b, 3)
		client := c.nodes[0].client
		create := func(from, to int) time.Duration {
			before := c.cpuTime(b)
			for i := from; i < to; i++ {
				if _, err := client.CreateCollection(b.Context(), name(i), node.Schema{}); err != nil {
					b.Fatal(err)
				}
			}
			return c.cpuTime(b) - before
		}
		first = append(first, create(0, measured))
		create(measured, many)
		last = append(last, create(many, many+measured))

		c.settle()
		killed := time.Now()
		c.kill(c.nodes[2])
		var writing errgroup.Group
		writing.SetLimit(64)
		for i := range many + measured {
			writing.Go(func() error {
				_, err := client.Put(b.Context(), name(i), node.Record{Key: []byte("k")}, api.WriteOptions{})
				return err
			})
		}
		if err := writing.Wait(); err != nil {
			b.Fatal(err)
		}
		failOver = append(failOver, time.Since(killed))
		for len(c.nodes) > 0 {
			c.kill(c.nodes[0])
		}
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(median(first)/measured/float64(time.Millisecond), "first-cpu-ms")
	b.ReportMetric(median(last)/median(first), "last/first")
	b.ReportMetric(slices.Max(failOver).Seconds(), "fail-over-s")
}

var loadMB = flag.Int("load-mb", 2000, "the larger load of BenchmarkLoad")

// BenchmarkLoad puts values of 1,000 random bytes under random keys into one node, in batches of 1,000 over HTTP.
// It reports the node's processor time for 2 GB as a multiple of that for 200 MB, each until the node is at rest,
// how often each byte was written, and the node's peak memory.
func BenchmarkLoad(b *testing.B) {
	for b.Loop() {
		small, large := loadRandom(b, 200), loadRandom(b, *loadMB)
		b.ReportMetric(0, "ns/op")
		b.ReportMetric(small.cpu.Seconds(), "small-cpu-s")
		b.ReportMetric(large.cpu.Seconds()/small.cpu.Seconds(), "large/small")
		b.ReportMetric(large.written/float64(*loadMB*1e6), "writes/byte")
		b.ReportMetric(large.peakKiB/1024, "node-MiB")
	}
}

type loadCost struct {
	cpu              time.Duration
	written, peakKiB float64
}

func loadRandom(b *testing.B, megabytes int) loadCost {
	c := newCluster(b, 1)
	p, random := c.nodes[0], rand.NewChaCha8([32]byte{})
	defer c.kill(p)
	before, batch := c.cpuTime(b), make([]node.Record, 1000)
	for range megabytes {
		for i := range batch {
			batch[i] = node.Record{Key: fmt.Appendf(nil, "%016x", random.Uint64()), Value: make([]byte, 1000)}
			_, _ = random.Read(batch[i].Value)
		}
		if _, err := p.client.PutBatch(b.Context(), "default", batch, api.WriteOptions{}); err != nil {
			b.Fatal(err)
		}
	}
	for c.cpuOver(b, time.Second) > 50*time.Millisecond && b.Context().Err() == nil {
		continue // compactions are part of the cost
	}
	return loadCost{c.cpuTime(b) - before, procFigure(b, p, "io", "wchar"), peakKiB(b, p)}
}

// cpuOver returns the processor time that the nodes take in the next period.
func (c *cluster) cpuOver(b *testing.B, period time.Duration) time.Duration {
	before := c.cpuTime(b)
	time.Sleep(period)
	return c.cpuTime(b) - before
}

// BenchmarkIdleCollections reports the processor time of three idle nodes with 2,000 collections of one key each,
// as a multiple of that of three with ten. Both rings run in the same minute.
func BenchmarkIdleCollections(b *testing.B) {
	var rings []*cluster
	for _, collections := range []int{10, 2000} {
		c := newCluster(b, 3)
		for i := range collections {
			if _, err := c.nodes[0].client.Put(b.Context(), fmt.Sprint("c", i), node.Record{Key: []byte("k")}, api.WriteOptions{}); err != nil {
				b.Fatal(err)
			}
		}
		c.settle()
		rings = append(rings, c)
	}
	time.Sleep(45 * time.Second) // in which the work that follows the last write ends
	for b.Loop() {
		before := rings[0].cpuTime(b)
		many := rings[1].cpuOver(b, time.Minute)
		few := rings[0].cpuTime(b) - before
		b.ReportMetric(0, "ns/op")
		b.ReportMetric(few.Seconds()*1000/3/60, "few-cpu-ms/s")
		b.ReportMetric(many.Seconds()/few.Seconds(), "many/few")
	}
}
