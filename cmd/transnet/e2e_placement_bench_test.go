//go:build linux

package main

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/trans-net/transnet/cmd/transnet/internal/api"
	"github.com/trans-net/transnet/node"
)

// rising returns records of random bytes, which do not compress, with the keys that count up from first.
func rising(first, count, valueSize int) []node.Record {
	records := make([]node.Record, count)
	for i := range records {
		records[i] = node.Record{Key: fmt.Appendf(nil, "%09d", first+i), Value: make([]byte, valueSize)}
		_, _ = rand.Read(records[i].Value)
	}
	return records
}

func (p *process) load(collection string, records []node.Record) {
	if _, err := p.client.PutBatch(p.t.Context(), collection, records, api.WriteOptions{}); err != nil {
		p.t.Fatal(err)
	}
}

func (p *process) status() api.Status {
	s, err := p.client.Status(p.t.Context())
	if err != nil {
		p.t.Fatal(err)
	}
	return s
}

// A census sums up what the nodes hold.
type census struct {
	bytes, repaired float64
	fullest         float64 // as a multiple of the mean
}

func (c *cluster) census() (all census) {
	for _, p := range c.nodes {
		s := p.status()
		all.bytes += float64(s.Bytes)
		all.repaired += float64(s.RepairedBytes)
		all.fullest = max(all.fullest, float64(s.Bytes))
	}
	all.fullest *= float64(len(c.nodes)) / all.bytes
	return all
}

// calm waits until nothing has moved for longer than a planner takes to act.
func (c *cluster) calm() census {
	for before := c.census(); ; {
		time.Sleep(20 * time.Second)
		c.settle()
		now := c.census()
		if now.repaired == before.repaired {
			return now
		}
		before = now
	}
}

// otherMachine returns a program that runs this build where the kernel gives another boot ID, as another machine's does.
func otherMachine(b *testing.B) string {
	id, program := filepath.Join(b.TempDir(), "boot_id"), filepath.Join(b.TempDir(), "transnet")
	script := fmt.Sprintf("#!/bin/sh\nexec unshare -Urm sh -c 'mount --bind %q /proc/sys/kernel/random/boot_id && exec %s \"$@\"' - \"$@\"\n", id, thisBuild)
	if err := errors.Join(os.WriteFile(id, []byte(rand.Text()), 0o600), os.WriteFile(program, []byte(script), 0o700)); err != nil {
		b.Fatal(err)
	}
	return program
}

// BenchmarkSharedFate loads 30 collections into three groups of nodes, kills the first group at once,
// and counts the collections that then fail a scan or a put. A group is a machine, with no flag given, or a zone.
func BenchmarkSharedFate(b *testing.B) {
	const collections, records = 30, 50
	for _, layout := range []struct {
		group string
		sizes []int
	}{{"machines", []int{3, 3, 3}}, {"machines", []int{4, 1, 1}}, {"zones", []int{2, 2, 2}}, {"zones", []int{6, 2, 1}}} {
		b.Run(fmt.Sprint(layout.group, layout.sizes), func(b *testing.B) {
			c := &cluster{t: b, binary: thisBuild, flags: []string{"--open"}}
			for group, size := range layout.sizes {
				for i := range size {
					if i == 0 || layout.group == "zones" {
						c.binary = otherMachine(b)
					}
					if layout.group == "zones" {
						c.flags = append(c.flags, "--zone", fmt.Sprint("site", group))
					}
					c.grow(1)
					c.flags = nil
				}
			}
			for i := range collections {
				c.nodes[i%len(c.nodes)].load(fmt.Sprint("c", i), rising(0, records, 200))
			}
			c.settle()
			for _, p := range c.nodes[:layout.sizes[0]] {
				p.signal(syscall.SIGKILL)
			}
			c.nodes = c.nodes[layout.sizes[0]:]
			failed := 0
			for i := range collections {
				name := fmt.Sprint("c", i)
				scan, put := c.nodes[0].try("range", "--keys-only", "-c", name), c.nodes[1].try("put", "-c", name, "k", "v")
				if scan.status != 0 || strings.Count(scan.stdout, "\n") != records || put.status != 0 {
					b.Logf("%s: %.200s%s", name, scan.stderr, put.stderr)
					failed++
				}
			}
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(float64(failed), "failed")
		})
	}
}

// BenchmarkUnequalDisks writes rising keys to five nodes of 50 MB and one of 10, until a write is refused. It reports
// the share of the capacity that is in use then, and writes on until a member stays full, to see on how many nodes doctor names it.
func BenchmarkUnequalDisks(b *testing.B) {
	c := newCluster(b, 5, "--max-storage", "50MB")
	c.flags = []string{"--max-storage", "10MB"}
	c.grow(1)
	first := 0
	fill := func() {
		for ; ; first += 10 {
			_, err := c.nodes[first/10%6].client.PutBatch(b.Context(), "c", rising(first, 10, 10_000), api.WriteOptions{})
			if errors.Is(err, node.ErrFull) {
				return
			} else if err != nil {
				b.Fatal(err)
			}
		}
	}
	fill()
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(100*c.census().bytes/260e6, "%-used")
	var full []*process
	for round := 0; len(full) == 0 && round < 20; round++ {
		fill()
		c.calm()
		full = slices.DeleteFunc(slices.Clone(c.nodes), func(p *process) bool { return !p.status().Full })
	}
	naming := 0
	for _, p := range c.nodes {
		report := p.try("doctor").stdout
		if len(full) > 0 && !slices.ContainsFunc(full, func(q *process) bool { return q != p && !strings.Contains(report, q.id) }) {
			naming++
		}
	}
	b.ReportMetric(float64(len(full)), "full")
	b.ReportMetric(float64(naming), "doctors-naming")
}

// BenchmarkRisingKeys puts 200 rising keys a second into ten nodes for five minutes, and every 30 s kills a node and
// starts a new one. It reports the fullest node as a multiple of the mean: at worst, sampled each second from the
// first replacement on, and once quiet.
func BenchmarkRisingKeys(b *testing.B) {
	c, worst := newCluster(b, 10), 0.0
	tick := time.Tick(time.Second)
	for second := range 300 {
		if second%30 == 29 {
			c.kill(c.nodes[1+second%9])
			c.launch(b.TempDir())
		}
		c.nodes[0].load("c", rising(200*second, 200, 200))
		if <-tick; second >= 29 {
			worst = max(worst, c.census().fullest)
		}
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(worst, "worst/mean")
	b.ReportMetric(c.calm().fullest, "quiet/mean")
}

// BenchmarkSmallCollections reports the fullest of ten nodes as a multiple of the mean, with 60 collections of 20 kB.
func BenchmarkSmallCollections(b *testing.B) {
	c := newCluster(b, 10)
	for i := range 60 {
		c.nodes[i%10].load(fmt.Sprint("c", i), rising(0, 100, 200))
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(c.calm().fullest, "fullest/mean")
}

// BenchmarkJoin adds a tenth node to nine that hold 20 MB, and reports what moves, in shares of one node.
func BenchmarkJoin(b *testing.B) {
	c := newCluster(b, 9)
	for i := range 20 {
		c.nodes[i%9].load(fmt.Sprint("c", i%2), rising(1000*i, 1000, 1000))
	}
	before := c.calm()
	c.grow(1)
	after := c.calm()
	b.ReportMetric(0, "ns/op")
	b.ReportMetric((after.repaired-before.repaired)/(after.bytes/10), "moved/share")
	b.ReportMetric(after.fullest, "fullest/mean")
}

// BenchmarkReclaim loads 600 MB into four nodes, and removes all but 60 MB of it, or has a node leave. Five minutes later
// it reports the most by which a data directory exceeds 1.5 times its node's live data.
func BenchmarkReclaim(b *testing.B) {
	const batch, batches, kept, valueSize = 100, 600, 60, 10_000
	var waiting sync.WaitGroup
	for name, remove := range map[string]func(*process){
		"drop":  func(p *process) { p.run("collection", "drop", "--yes", "large") },
		"span":  func(p *process) { p.run("del", "-c", "large", "--prefix", "0") },
		"leave": func(p *process) { p.run("leave") },
	} {
		c := newCluster(b, 4)
		for i := range batches {
			c.nodes[0].load(map[bool]string{true: "kept", false: "large"}[i < kept], rising(i*batch, batch, valueSize))
		}
		c.calm()
		remove(c.nodes[3])
		waiting.Go(func() {
			time.Sleep(5 * time.Minute)
			excess := 0.0
			for _, p := range c.nodes {
				s, _ := p.client.Status(context.WithoutCancel(b.Context())) // a node that has left holds nothing
				excess = max(excess, directorySize(p.dir)-1.5*float64(s.Bytes))
			}
			b.Logf("%s: %.0f MiB", name, excess/(1<<20))
		})
	}
	waiting.Wait()
	b.ReportMetric(0, "ns/op")
}

// directorySize returns the bytes that the files in a directory take on the disk.
func directorySize(dir string) (size float64) {
	_ = filepath.Walk(dir, func(_ string, info fs.FileInfo, err error) error {
		if err == nil { // a running node removes files
			size += 512 * float64(info.Sys().(*syscall.Stat_t).Blocks)
		}
		return nil
	})
	return size
}
