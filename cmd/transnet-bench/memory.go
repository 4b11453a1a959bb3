package main

import (
	"errors"
	"math"
	"os"
	"path/filepath"
	"runtime"
	"runtime/pprof"
	"strings"
)

// memProfileRate is fine enough for the heap profile to tell the storage engine's memory from the
// rest to within a percent or two, and coarse enough not to slow a system that allocates much.
const memProfileRate = 64 << 10

// memory is what the process holds, in bytes.
type memory struct {
	live   float64 // heap and stacks
	engine float64 // the part of it that Pebble allocated
}

func readMemory() memory {
	runtime.GC()
	runtime.GC() // empties the pools
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return memory{live: float64(stats.HeapAlloc + stats.StackInuse), engine: heapUnder("github.com/cockroachdb/pebble")}
}

// heapUnder estimates the live heap that was allocated within calls to a module.
func heapUnder(module string) (total float64) {
	var records []runtime.MemProfileRecord
	n, ok := runtime.MemProfile(nil, false)
	for !ok {
		records = make([]runtime.MemProfileRecord, n+64)
		n, ok = runtime.MemProfile(records, false)
	}
	for _, r := range records[:n] {
		frames := runtime.CallersFrames(r.Stack())
		for more := r.InUseObjects() > 0; more; {
			var frame runtime.Frame
			if frame, more = frames.Next(); strings.HasPrefix(frame.Function, module) {
				// The chance that an object is sampled grows with its size.
				size := float64(r.InUseBytes()) / float64(r.InUseObjects())
				total += float64(r.InUseBytes()) / -math.Expm1(-size/float64(runtime.MemProfileRate))
				break
			}
		}
	}
	return total
}

// A footprint is the memory of one node, in KiB.
type footprint struct {
	Node    float64 `json:"node_kib"`    // live heap and stacks, less Storage
	Storage float64 `json:"storage_kib"` // live heap of the storage engine and what it holds
	Buffers float64 `json:"buffers_kib"` // as the system reports; with cgo, Pebble keeps most off the heap
}

// footprint measures how much memory the trial has added since before was read.
func (t *trial) footprint(before memory) footprint {
	buffers := float64(t.buffers())
	now := readMemory()
	storage := max(0, now.engine-before.engine)
	if _, ok := t.system.(*kademlia); ok {
		storage = buffers // a plain map, with no storage engine around it
	}
	perNode := float64(len(t.mesh.hosts)) * 1024
	return footprint{
		Node:    (now.live - before.live - storage) / perNode,
		Storage: storage / perNode,
		Buffers: buffers / perNode,
	}
}

func (b *bench) saveHeapProfile(name string) error {
	if b.profiles == "" {
		return nil
	}
	file, err := os.Create(filepath.Join(b.profiles, name+".heap.prof"))
	if err != nil {
		return err
	}
	return errors.Join(pprof.WriteHeapProfile(file), file.Close())
}
