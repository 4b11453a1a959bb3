package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime"
	"runtime/pprof"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"
)

const (
	manyCallers = 16

	// grace is how long the operations in progress have to finish after a measurement.
	grace = time.Minute
)

// An operation is one request by the caller with that index.
type operation func(ctx context.Context, caller int) error

// A tally is what some callers achieved.
type tally struct {
	latencies []time.Duration // of the operations that succeeded, sorted
	failed    int
	elapsed   time.Duration
}

// drive has each caller repeat op, at least once, until d has passed.
func drive(ctx context.Context, callers int, d time.Duration, op operation) (tally, error) {
	ctx, cancel := context.WithTimeout(ctx, d+grace)
	defer cancel()
	group, ctx := errgroup.WithContext(ctx)
	tallies, failures := make([]tally, callers), make([]error, callers)
	began := time.Now()
	for caller := range callers {
		group.Go(func() error {
			own := &tallies[caller]
			for own.elapsed < d {
				err := op(ctx, caller)
				now := time.Since(began)
				switch {
				case err == nil:
					own.latencies = append(own.latencies, now-own.elapsed)
				case errors.Is(err, errWrong), ctx.Err() != nil:
					return err
				default:
					own.failed, failures[caller] = own.failed+1, err
				}
				own.elapsed = now
			}
			return ctx.Err()
		})
	}
	if err := group.Wait(); err != nil {
		return tally{}, err
	}

	sum := tally{elapsed: time.Since(began)}
	for _, own := range tallies {
		sum.latencies, sum.failed = append(sum.latencies, own.latencies...), sum.failed+own.failed
	}
	if len(sum.latencies) == 0 {
		return tally{}, fmt.Errorf("every operation failed: %w", failures[0])
	}
	slices.Sort(sum.latencies)
	return sum, nil
}

func (t tally) percentileMillis(p int) float64 {
	return t.latencies[(len(t.latencies)-1)*p/100].Seconds() * 1000
}

// A result is a measurement of one kind of operation. The costs are the whole process's, upkeep
// included, for each operation that succeeded.
type result struct {
	Rate     float64 `json:"per_second"`
	Median   float64 `json:"median_ms"`
	P99      float64 `json:"p99_ms"`
	CPU      float64 `json:"cpu_us"`
	Messages float64 `json:"messages"`
	Bytes    float64 `json:"bytes"`
	Failed   int     `json:"failed"`
}

// A workload is a kind of operation with a number of callers.
type workload struct {
	op      string
	callers int
}

const (
	opGet = "get"
	opPut = "put"
)

// measure runs a workload for a time. Puts write new keys, a sample of which is then read back.
func (b *bench) measure(ctx context.Context, t *trial, section string, w workload, d time.Duration) (result, error) {
	op := t.randomGet
	written := make([][]uint64, w.callers)
	if w.op == opPut {
		op = func(ctx context.Context, caller int) error {
			key := rand.Uint64N(keySpace)
			err := t.put(ctx, t.anyNode(), key, valueOf(key, valueSize))
			if err == nil {
				written[caller] = append(written[caller], key)
			}
			return err
		}
	}

	runtime.GC()
	messages, bytes := t.messages(), t.mesh.bytes.Load()
	var done tally
	var cpu time.Duration
	err := b.profiled(fmt.Sprintf("%s-%s-%s-%d", section, t.name, w.op, w.callers), func() (err error) {
		before := cpuTime()
		done, err = drive(ctx, w.callers, d, op)
		cpu = cpuTime() - before
		return err
	})
	if err != nil {
		return result{}, fmt.Errorf("%s on %s: %w", w.op, t.name, err)
	}
	count := float64(len(done.latencies))
	r := result{
		Rate:     count / done.elapsed.Seconds(),
		Median:   done.percentileMillis(50),
		P99:      done.percentileMillis(99),
		CPU:      float64(cpu.Microseconds()) / count,
		Bytes:    float64(t.mesh.bytes.Load()-bytes) / count,
		Messages: float64(t.messages()-messages) / count,
		Failed:   done.failed,
	}

	const sample = 32
	keys := slices.Concat(written...)
	for range min(sample, len(keys)) {
		if err := t.check(ctx, keys[rand.IntN(len(keys))]); errors.Is(err, errWrong) {
			return result{}, err
		} else if err != nil {
			r.Failed++
		}
	}
	return r, nil
}

// profiled runs work, under the CPU profiler if profiles were asked for.
func (b *bench) profiled(name string, work func() error) error {
	if b.profiles == "" {
		return work()
	}
	file, err := os.Create(filepath.Join(b.profiles, name+".cpu.prof"))
	if err != nil {
		return err
	}
	if err = pprof.StartCPUProfile(file); err == nil {
		err = work()
		pprof.StopCPUProfile()
	}
	return errors.Join(err, file.Close())
}

// median returns the item whose key is in the middle, or the zero value if there are none.
func median[T any](items []T, key func(T) float64) (middle T) {
	if len(items) == 0 {
		return middle
	}
	return slices.SortedFunc(slices.Values(items), func(a, b T) int { return cmp.Compare(key(a), key(b)) })[len(items)/2]
}
