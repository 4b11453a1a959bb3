//go:build linux

package main

import (
	"bufio"
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/trans-net/transnet/cmd/transnet/internal/api"
)

// BenchmarkFailOver reports the longest that a key stays unreadable and unwritable after its owner stops.
func BenchmarkFailOver(b *testing.B) {
	for _, size := range []int{3, 8} {
		for _, name := range []string{"stopped", "killed", "frozen"} {
			b.Run(fmt.Sprintf("nodes=%d/%s", size, name), func(b *testing.B) {
				c := newCluster(b, size, "--repair-after", "0")
				var readable, writable time.Duration
				for b.Loop() {
					owner, read, write := stallsAround(b, c, failures[name])
					readable, writable = max(readable, read), max(writable, write)
					_ = owner.cmd.Process.Kill() // it may be dead already
					c.settle()
					c.grow(1)
				}
				b.ReportMetric(0, "ns/op")
				b.ReportMetric(readable.Seconds(), "read-s")
				b.ReportMetric(writable.Seconds(), "write-s")
			})
		}
	}
}

// stallsAround stops a key's owner with sig, and returns the slowest get and put of the key in the 4 s from then on.
func stallsAround(b *testing.B, c *cluster, sig syscall.Signal) (owner *process, read, write time.Duration) {
	c.nodes[0].run("put", "key", "value")
	owner, other := c.owner(api.DefaultCollection, "key")
	slowest := func(args ...string) (worst time.Duration) {
		for until := time.Now().Add(4 * time.Second); time.Now().Before(until); {
			began := time.Now()
			if r := other.try(args...); r.status != 0 {
				b.Errorf("%q gave %+v", args, r)
			}
			worst = max(worst, time.Since(began))
		}
		return worst
	}
	var asking sync.WaitGroup
	asking.Go(func() { read = slowest("get", "key") })
	asking.Go(func() { write = slowest("put", "key", "value") })
	owner.signal(sig)
	c.drop(owner)
	asking.Wait()
	return owner, read, write
}

// BenchmarkImportAndScan loads a CSV file through one of four processes, and lists it through another.
func BenchmarkImportAndScan(b *testing.B) {
	for _, rows := range []int{100_000, 1_000_000} {
		b.Run(fmt.Sprintf("rows=%d", rows), func(b *testing.B) {
			file, c := writeRows(b, rows), newCluster(b, 4)
			var importing, balancing, scanning, nodeCPU time.Duration
			var commandKiB, nodeKiB float64
			timed := func(p *process, wantLines int, args ...string) time.Duration {
				var lines lineCounter
				began := time.Now()
				stderr, state := p.stream(&lines, args...)
				if !state.Success() || int(lines) != wantLines {
					b.Fatalf("%q printed %d lines and %s", args, lines, stderr)
				}
				commandKiB = max(commandKiB, float64(state.SysUsage().(*syscall.Rusage).Maxrss))
				return time.Since(began)
			}
			for i := 0; b.Loop(); i++ {
				name := fmt.Sprint("rows", i)
				importing += timed(c.nodes[0], 1, "import", file, "--key", "id", "-c", name)
				// A long import is spread over the nodes as it goes, and a short one only afterwards.
				began := time.Now()
				c.nodes[0].run("collection", "rebalance", name)
				c.settle()
				balancing += time.Since(began)
				scanning += timed(c.nodes[1], rows, "range", "-c", name)
			}
			for _, p := range c.nodes {
				nodeKiB = max(nodeKiB, peakKiB(b, p))
				nodeCPU += cpuTime(b, p)
			}
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(importing.Seconds()/float64(b.N), "import-s")
			b.ReportMetric(balancing.Seconds()/float64(b.N), "balance-s")
			b.ReportMetric(nodeCPU.Seconds()/float64(b.N), "node-cpu-s")
			b.ReportMetric(scanning.Seconds()/float64(b.N), "scan-s")
			b.ReportMetric(commandKiB/1024, "command-MiB")
			b.ReportMetric(nodeKiB/1024, "node-MiB")
		})
	}
}

// writeRows writes a table whose keys are in no order.
func writeRows(b *testing.B, rows int) string {
	file, err := os.Create(filepath.Join(b.TempDir(), "rows.csv"))
	if err != nil {
		b.Fatal(err)
	}
	defer file.Close()
	w := bufio.NewWriter(file)
	fmt.Fprintln(w, "id,name,latitude,longitude,visits")
	for i := range rows {
		id := uint32(i) * 2_654_435_761
		fmt.Fprintf(w, "%010d,Place number %d,%.5f,%.5f,%d\n", id, i, float64(id%17_000)/100-85, float64(id%35_993)/100-180, id%1000)
	}
	if err := w.Flush(); err != nil {
		b.Fatal(err)
	}
	return file.Name()
}

type lineCounter int

func (n *lineCounter) Write(p []byte) (int, error) {
	*n += lineCounter(bytes.Count(p, []byte("\n")))
	return len(p), nil
}

// cpuTime returns the processor time of a running process, which other work on the machine disturbs little.
func cpuTime(b *testing.B, p *process) time.Duration {
	stat, err := os.ReadFile(fmt.Sprintf("/proc/%d/stat", p.cmd.Process.Pid))
	if err != nil {
		b.Fatal(err)
	}
	const userField, tick = 13, 10 * time.Millisecond
	fields := strings.Fields(string(stat))
	user, _ := strconv.Atoi(fields[userField])
	system, _ := strconv.Atoi(fields[userField+1])
	return time.Duration(user+system) * tick
}

// peakKiB returns the most memory that a running process has had resident.
func peakKiB(b *testing.B, p *process) float64 { return procFigure(b, p, "status", "VmHWM") }

// procFigure reads a named number from one of the kernel's files on a running process.
func procFigure(b *testing.B, p *process, file, name string) float64 {
	content, err := os.ReadFile(fmt.Sprintf("/proc/%d/%s", p.cmd.Process.Pid, file))
	match := regexp.MustCompile(name + `:\s*(\d+)`).FindSubmatch(content)
	if match == nil {
		b.Fatalf("no %s in the process's %s: %v", name, file, err)
	}
	figure, _ := strconv.ParseFloat(string(match[1]), 64)
	return figure
}
