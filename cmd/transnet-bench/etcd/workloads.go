package main

import (
	"bytes"
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"

	"github.com/trans-net/transnet/cmd/transnet-bench/internal/load"
)

const (
	valueSize   = 256
	rangeLength = 100
)

// Compare-and-swap has a collection of its own. In etcd the two collections are key prefixes.
const (
	plain   = "default"
	swapped = "swapped"
)

// A system is a store on three servers, with one client.
type system interface {
	// fill stores firstValue for that many keys in each collection.
	fill(ctx context.Context, keys int) error
	get(ctx context.Context, collection, key string) (value []byte, version string, err error)
	// getStale reads from one server, which may be behind.
	getStale(ctx context.Context, key string) ([]byte, error)
	// scan reads the default collection from one key up to another. It takes an end and not a limit, since with a limit
	// etcd would count all the keys that follow.
	scan(ctx context.Context, from, to string, visit func(key, value []byte)) error
	put(ctx context.Context, key string, value []byte) error
	// swap writes a key of the swapped collection if it has the given version, and otherwise returns load.ErrWrong.
	swap(ctx context.Context, key, version string, value []byte) (newVersion string, err error)
	close()
}

func keyOf(number int) string      { return fmt.Sprintf("key%09d", number) }
func firstValue(number int) []byte { return load.Value(uint64(number), valueSize) }

// A workload is a kind of operation with a number of callers.
type workload struct {
	name, label string
	callers     int
	// prepare returns the operation and, for writes, a check of what they left.
	prepare func(s system, keys, callers int) (load.Operation, func(context.Context) error)
}

func (w workload) String() string { return fmt.Sprintf("%s by %d", w.name, w.callers) }

// workloads has the reads first, since they expect the first values.
var workloads = []workload{
	{"get", "Get", 1, gets},
	{"get", "Get", 64, gets},
	{"get-stale", "Get, stale or serializable", 64, staleGets},
	{"range", fmt.Sprintf("Range of %d keys", rangeLength), 16, ranges},
	{"put", "Put", 1, puts},
	{"put", "Put", 64, puts},
	{"put-one-key", "Put to one key", 64, putsToOneKey},
	{"compare-and-swap", "Compare-and-swap", 64, swaps},
}

func caseNames() string {
	var names []string
	for _, w := range workloads {
		names = append(names, w.name)
	}
	return strings.Join(slices.Compact(names), ", ")
}

// chooseWorkloads picks by a comma-separated list of names. An empty list picks all.
func chooseWorkloads(list string) ([]workload, error) {
	if list == "" {
		return workloads, nil
	}
	names := strings.Split(strings.ReplaceAll(list, " ", ""), ",")
	for _, name := range names {
		if !slices.ContainsFunc(workloads, func(w workload) bool { return w.name == name }) {
			return nil, fmt.Errorf("--cases: %q is not one of %s", name, caseNames())
		}
	}
	unnamed := func(w workload) bool { return !slices.Contains(names, w.name) }
	return slices.DeleteFunc(slices.Clone(workloads), unnamed), nil
}

// expect reads a key, which must have one of the given values.
func expect(ctx context.Context, s system, collection, key string, values ...[]byte) error {
	got, _, err := s.get(ctx, collection, key)
	if err == nil && !slices.ContainsFunc(values, func(value []byte) bool { return bytes.Equal(got, value) }) {
		return fmt.Errorf("%w for %s", load.ErrWrong, key)
	}
	return err
}

func gets(s system, keys, _ int) (load.Operation, func(context.Context) error) {
	return func(ctx context.Context, _ int) error {
		number := rand.IntN(keys)
		return expect(ctx, s, plain, keyOf(number), firstValue(number))
	}, nil
}

func staleGets(s system, keys, _ int) (load.Operation, func(context.Context) error) {
	return func(ctx context.Context, _ int) error {
		number := rand.IntN(keys)
		value, err := s.getStale(ctx, keyOf(number))
		if err == nil && !bytes.Equal(value, firstValue(number)) {
			return fmt.Errorf("%w for %s", load.ErrWrong, keyOf(number))
		}
		return err
	}, nil
}

func ranges(s system, keys, _ int) (load.Operation, func(context.Context) error) {
	// The expected records are made beforehand, since making them would cost more than the ranges do.
	names, values := make([]string, keys), make([][]byte, keys)
	for number := range keys {
		names[number], values[number] = keyOf(number), firstValue(number)
	}
	return func(ctx context.Context, _ int) error {
		first := rand.IntN(keys - rangeLength + 1)
		next, right := first, true
		err := s.scan(ctx, names[first], keyOf(first+rangeLength), func(key, value []byte) {
			right = right && next < keys && string(key) == names[next] && bytes.Equal(value, values[next])
			next++
		})
		if err == nil && (!right || next != first+rangeLength) {
			return fmt.Errorf("%w for the range from %s", load.ErrWrong, names[first])
		}
		return err
	}, nil
}

// A write is a caller's last write. It is zero unless that write was acknowledged.
type write struct {
	key     string
	value   []byte
	version string
}

// ownKey picks a random key that no other caller writes.
func ownKey(keys, callers, caller int) string { return keyOf(rand.IntN(keys/callers)*callers + caller) }

func expectAll(s system, collection string, last []write) func(context.Context) error {
	return func(ctx context.Context) error {
		for _, w := range last {
			if w.value == nil {
				continue
			}
			if err := expect(ctx, s, collection, w.key, w.value); err != nil {
				return err
			}
		}
		return nil
	}
}

func puts(s system, keys, callers int) (load.Operation, func(context.Context) error) {
	last := make([]write, callers)
	return func(ctx context.Context, caller int) error {
		w := write{key: ownKey(keys, callers, caller), value: load.Value(rand.Uint64(), valueSize)}
		last[caller] = write{}
		err := s.put(ctx, w.key, w.value)
		if err == nil {
			last[caller] = w
		}
		return err
	}, expectAll(s, plain, last)
}

func putsToOneKey(s system, _, callers int) (load.Operation, func(context.Context) error) {
	last := make([][]byte, callers)
	put := func(ctx context.Context, caller int) error {
		last[caller] = load.Value(rand.Uint64(), valueSize)
		return s.put(ctx, keyOf(0), last[caller])
	}
	return put, func(ctx context.Context) error { return expect(ctx, s, plain, keyOf(0), last...) }
}

// swaps gives each caller one key, whose version it knows from its last write.
func swaps(s system, keys, callers int) (load.Operation, func(context.Context) error) {
	last := make([]write, callers)
	return func(ctx context.Context, caller int) (err error) {
		w := last[caller]
		last[caller] = write{}
		if w.key == "" {
			w.key = ownKey(keys, callers, caller)
			if _, w.version, err = s.get(ctx, swapped, w.key); err != nil {
				return err
			}
		}
		w.value = load.Value(rand.Uint64(), valueSize)
		if w.version, err = s.swap(ctx, w.key, w.version, w.value); err == nil {
			last[caller] = w
		}
		return err
	}, expectAll(s, swapped, last)
}
