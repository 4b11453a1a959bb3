// Package load has callers repeat an operation, and counts what they achieve.
package load

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"
)

// grace is how long the operations in progress have to finish after a measurement.
const grace = time.Minute

// ErrWrong marks an answer that was given and was wrong. It ends a benchmark, whereas an
// operation that fails is only counted.
var ErrWrong = errors.New("wrong answer")

// An Operation is one request by the caller with that index.
type Operation func(ctx context.Context, caller int) error

// A Tally is what some callers achieved.
type Tally struct {
	Latencies []time.Duration // of the operations that succeeded, sorted
	Failed    int
	Elapsed   time.Duration
}

// Drive has each caller repeat op, at least once, until d has passed.
func Drive(ctx context.Context, callers int, d time.Duration, op Operation) (Tally, error) {
	ctx, cancel := context.WithTimeout(ctx, d+grace)
	defer cancel()
	group, ctx := errgroup.WithContext(ctx)
	tallies, failures := make([]Tally, callers), make([]error, callers)
	began := time.Now()
	for caller := range callers {
		group.Go(func() error {
			own := &tallies[caller]
			for own.Elapsed < d {
				err := op(ctx, caller)
				now := time.Since(began)
				switch {
				case err == nil:
					own.Latencies = append(own.Latencies, now-own.Elapsed)
				case errors.Is(err, ErrWrong), ctx.Err() != nil:
					return err
				default:
					own.Failed, failures[caller] = own.Failed+1, err
				}
				own.Elapsed = now
			}
			return ctx.Err()
		})
	}
	if err := group.Wait(); err != nil {
		return Tally{}, err
	}
	sum := Tally{Elapsed: time.Since(began)}
	for _, own := range tallies {
		sum.Latencies, sum.Failed = append(sum.Latencies, own.Latencies...), sum.Failed+own.Failed
	}
	if len(sum.Latencies) == 0 {
		return Tally{}, fmt.Errorf("every operation failed: %w", failures[0])
	}
	slices.Sort(sum.Latencies)
	return sum, nil
}

// Rate returns the operations that succeeded in a second.
func (t Tally) Rate() float64 { return float64(len(t.Latencies)) / t.Elapsed.Seconds() }

// PercentileMillis returns the pth percentile of the latencies.
func (t Tally) PercentileMillis(p int) float64 {
	return t.Latencies[(len(t.Latencies)-1)*p/100].Seconds() * 1000
}

// Median returns the item whose key is in the middle, or the zero value if there are none.
func Median[T any](items []T, key func(T) float64) (middle T) {
	if len(items) == 0 {
		return middle
	}
	byKey := func(a, b T) int { return cmp.Compare(key(a), key(b)) }
	return slices.SortedFunc(slices.Values(items), byKey)[len(items)/2]
}

// Value makes an incompressible value from a seed. size is a multiple of 8.
func Value(seed uint64, size int) []byte {
	value := make([]byte, 0, size)
	for r := rand.NewPCG(seed, 0); len(value) < size; {
		value = binary.LittleEndian.AppendUint64(value, r.Uint64())
	}
	return value
}
