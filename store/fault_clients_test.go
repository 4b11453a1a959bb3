package store_test

import (
	"context"
	"errors"
	"fmt"
	"hash/fnv"
	"math"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/trans-net/transnet/store"
	"github.com/trans-net/transnet/store/internal/cluster"
)

// The fault test's collections: balanced keys, integers round the whole ring, and points.
const (
	words    = "words"
	integers = "integers"
	places   = "places"
)

var faultCollections = []string{words, integers, places}

// A keySet names the keys of each collection that clients use in one phase, in key order.
type keySet map[string][]string

// keysFor returns count keys for each collection, which no other phase uses.
func (f *faultRun) keysFor(phase, count int) keySet {
	const maxPhases = 16
	keys := keySet{}
	for i := range count {
		word := fmt.Sprintf("%c%d", 'a'+i*26/count, phase)
		keys[words], keys[places] = append(keys[words], word), append(keys[places], word)
		keys[integers] = append(keys[integers], f.spreadKey(i*maxPhases+phase, count*maxPhases))
	}
	return keys
}

// placeOf ties a point to its value, so that a mix of two writes would show.
func placeOf(value string) []float64 {
	h := fnv.New32a()
	h.Write([]byte(value))
	return []float64{float64(h.Sum32()%64) - 32, float64(h.Sum32()/64%64) - 32}
}

// withClients keeps some clients at work for as long as during runs, and returns what they did.
// In a storm they also scan, and give some values a time to live.
func (f *faultRun) withClients(keys keySet, pause time.Duration, stormy bool, during func()) []event {
	first := len(f.events)
	ctx, cancel := context.WithCancel(f.Context())
	var clients sync.WaitGroup
	defer clients.Wait()
	defer cancel()
	for client := range 6 {
		rnd := rand.New(rand.NewPCG(f.rand.Uint64(), 3))
		clients.Go(func() {
			for ; ctx.Err() == nil; time.Sleep(time.Duration(1 + rnd.Int64N(int64(pause)))) {
				if !f.resting.Load() {
					f.act(rnd, keys, stormy, client >= 4)
				}
			}
		})
	}
	during()
	cancel()
	clients.Wait()
	return f.events[first:]
}

// anyProcess returns a node that is not frozen with its process, which may be nil.
func (f *faultRun) anyProcess(rnd *rand.Rand) (*cluster.Node, *cluster.Process) {
	nodes := slices.DeleteFunc(f.Nodes(), (*cluster.Node).Frozen)
	if len(nodes) == 0 {
		return nil, nil
	}
	n := nodes[rnd.IntN(len(nodes))]
	return n, n.Process()
}

func (f *faultRun) act(rnd *rand.Rand, keys keySet, stormy, strictly bool) {
	n, p := f.anyProcess(rnd)
	if p == nil {
		return
	}
	// Some clients give up soon, which keeps them busy elsewhere and leaves writes in doubt.
	ctx, cancel := context.WithTimeout(f.Context(), []time.Duration{time.Second, 3 * time.Second, time.Minute}[rnd.IntN(3)])
	defer cancel()
	if strictly {
		f.actStrictly(ctx, p, rnd, n.String())
		return
	}
	collection := faultCollections[rnd.IntN(len(faultCollections))]
	e := event{collection: collection, key: keys[collection][rnd.IntN(len(keys[collection]))], node: n.String(), start: f.now()}
	switch choice := rnd.IntN(10); {
	case choice < 4:
		e.value = fmt.Sprintf("%x", rnd.Uint64())
		if stormy && f.trueClocks && choice == 0 {
			e.ttl = time.Duration(1+rnd.IntN(10)) * time.Second
		}
		f.write(ctx, p, e)
	case choice < 5:
		f.write(ctx, p, e)
	case choice < 9 || !stormy:
		_ = f.read(ctx, p, e) // a read may fail, but not lie
	default:
		_ = f.scan(ctx, p, e, keys[collection])
	}
}

func (f *faultRun) write(ctx context.Context, p *cluster.Process, e event) {
	var ack store.Ack
	var err error
	if e.value == "" {
		ack, err = p.Delete(ctx, e.collection, []byte(e.key), store.WriteOptions{})
	} else {
		record := store.Record{Key: []byte(e.key), Value: []byte(e.value)}
		if e.collection == places {
			record.Point = placeOf(e.value)
		}
		ack, err = p.Put(ctx, e.collection, []store.Record{record}, store.WriteOptions{TTL: e.ttl})
	}
	e.write, e.end, e.note = true, f.now(), fmt.Sprint(ack, err)
	switch {
	case !p.Alive() || errors.Is(err, store.ErrUncertain):
		e.outcome = uncertain
	case err != nil:
		e.outcome = refused
	case ack.Copies < 2:
		f.Errorf("acknowledged with one copy: %v", e)
	}
	f.add(e)
}

func (f *faultRun) read(ctx context.Context, p *cluster.Process, e event) error {
	record, err := p.Get(ctx, e.collection, []byte(e.key), store.ReadOptions{})
	if err != nil && !errors.Is(err, store.ErrNotFound) && !errors.Is(err, store.ErrUnknownCollection) || !p.Alive() {
		return err
	}
	e.value, e.end = string(record.Value), f.now()
	if e.collection == places && err == nil && !slices.Equal(record.Point, placeOf(e.value)) {
		f.Errorf("the point is at %v: %v", record.Point, e)
	}
	f.add(e)
	return nil
}

// scan reads a whole collection, and notes a read of each of keys that it got past.
func (f *faultRun) scan(ctx context.Context, p *cluster.Process, e event, keys []string) error {
	records, err := collect(p.Range(ctx, e.collection, store.Span{}, store.ReadOptions{}))
	if errors.Is(err, store.ErrUnknownCollection) {
		err = nil // which says that every key is absent
	}
	if !p.Alive() {
		return err
	}
	before := func(a, b string) bool {
		if e.collection == integers && len(a) != len(b) {
			return len(a) < len(b)
		}
		return a < b
	}
	found, last := map[string]string{}, ""
	for _, record := range records {
		if !before(last, string(record.Key)) {
			f.Errorf("a scan of %s has %q after %q", e.collection, record.Key, last)
		}
		last, found[string(record.Key)] = string(record.Key), string(record.Value)
	}
	e.end, e.note = f.now(), "in a scan"
	for _, key := range keys {
		if err == nil || !before(last, key) {
			e.key, e.value = key, found[key]
			f.add(e)
		}
	}
	return err
}

// indexAgrees says how a box round everything differs from a scan of the points by ID.
func (f *faultRun) indexAgrees() error {
	inf := math.Inf(1)
	byID, errID := collect(f.any().Range(f.Context(), places, store.Span{}, store.ReadOptions{}))
	inBox, errBox := collect(f.any().Box(f.Context(), places, []float64{-inf, -inf}, []float64{inf, inf}, store.ReadOptions{}))
	describe := func(records []store.Record) (lines []string) {
		for _, r := range records {
			lines = append(lines, fmt.Sprintf("%s=%s@%v", r.Key, r.Value, r.Point))
		}
		slices.Sort(lines)
		return lines
	}
	if want, got := describe(byID), describe(inBox); !slices.Equal(got, want) {
		return errors.Join(fmt.Errorf("the index has %v, and the points are %v", got, want), errID, errBox)
	}
	return errors.Join(errID, errBox)
}
