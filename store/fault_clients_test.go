package store_test

import (
	"context"
	"errors"
	"fmt"
	"hash/fnv"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/trans-net/transnet/store"
	"github.com/trans-net/transnet/store/internal/cluster"
)

// The fault test's collections.
const (
	words    = "words"
	integers = "integers"
	places   = "places"
	locks    = "locks"
	presence = "presence"
	// catalog stands for the names of collections, each of which is a key whose value is its schema.
	catalog = ""
)

var faultSchemas = map[string]store.Schema{
	words: {}, integers: {Placement: store.Ring}, places: {Dims: 2}, locks: {Copies: 5}, presence: {Available: true},
}

var faultCollections = slices.Sorted(maps.Keys(faultSchemas))

// keysIn returns the keys that clients use in a collection, in key order.
func (f *faultRun) keysIn(collection string) (keys []string) {
	const count, maxEras = 5, 16
	era := f.era(collection)
	for i := range count {
		key := fmt.Sprintf("%c%d", 'a'+i*26/count, era)
		if collection == integers {
			key = f.spreadKey(i*maxEras+era, count*maxEras)
		}
		keys = append(keys, key)
	}
	return keys
}

// placeOf ties a point to its value, so that a mix of two writes would show.
func placeOf(value string) []float64 {
	h := fnv.New32a()
	h.Write([]byte(value))
	return []float64{float64(h.Sum32()%64) - 32, float64(h.Sum32()/64%64) - 32}
}

type actor = func(context.Context, *cluster.Process, *rand.Rand, event)

// withClients keeps some clients at work for as long as during runs. Two of them create and drop a collection,
// and two look for one moment in data that they change.
func (f *faultRun) withClients(pause time.Duration, during func()) {
	ctx, cancel := context.WithCancel(f.Context())
	var clients sync.WaitGroup
	defer clients.Wait()
	defer cancel()
	for client := range 10 {
		rnd, act, pause := rand.New(rand.NewPCG(f.rand.Uint64(), 3)), f.actOnKey, pause
		if client >= 6 {
			act, pause = []actor{f.actOnName, f.actOnName, f.listMovingPoints, f.exportUnderWrites}[client-6], 15*pause
		}
		clients.Go(func() {
			for ; ctx.Err() == nil; time.Sleep(time.Duration(1 + rnd.Int64N(int64(pause)))) {
				if n, p := f.anyProcess(rnd); p != nil && !f.resting.Load() {
					// Some clients give up soon, which keeps them busy elsewhere and leaves writes in doubt.
					patience := []time.Duration{time.Second, 3 * time.Second, time.Minute}[rnd.IntN(3)]
					ctx, cancel := context.WithTimeout(f.Context(), patience)
					act(ctx, p, rnd, event{node: n.String(), start: f.now()})
					cancel()
				}
			}
		})
	}
	during()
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

func (f *faultRun) actOnKey(ctx context.Context, p *cluster.Process, rnd *rand.Rand, e event) {
	e.collection = faultCollections[rnd.IntN(len(faultCollections))]
	keys := f.keysIn(e.collection)
	e.key = keys[rnd.IntN(len(keys))]
	switch choice := rnd.IntN(10); {
	case choice < 5:
		f.write(ctx, p, rnd, e)
	case choice < 9:
		f.read(ctx, p, e)
	default:
		_ = f.scan(ctx, p, e)
	}
}

func (f *faultRun) read(ctx context.Context, p *cluster.Process, e event) {
	record, err := p.Get(ctx, e.collection, []byte(e.key), store.ReadOptions{})
	if err == nil || errors.Is(err, store.ErrNotFound) { // a read may fail, but not lie
		f.addRead(p, e, record)
	}
}

func (f *faultRun) write(ctx context.Context, p *cluster.Process, rnd *rand.Rand, e event) {
	var opts store.WriteOptions
	deletes := rnd.IntN(4) == 0
	switch seen, choice := f.lastSeen(e.place()), rnd.IntN(8); {
	case e.collection == presence:
	case choice < 2:
		opts.IfVersion, e.ifValue = seen.version, seen.value
	case choice < 4 && !deletes:
		opts.IfAbsent, e.ifAbsent = true, true
	}
	var ack store.Ack
	var err error
	if deletes {
		ack, err = p.Delete(ctx, e.collection, []byte(e.key), opts)
	} else {
		e.value, e.ttl = fmt.Sprintf("%x", rnd.Uint64()), time.Duration(max(rnd.IntN(12)-8, 0))*time.Second
		record := store.Record{Key: []byte(e.key), Value: []byte(e.value)}
		if opts.TTL = e.ttl; e.collection == places {
			record.Point = placeOf(e.value)
		}
		ack, err = p.Put(ctx, e.collection, []store.Record{record}, opts)
	}
	if e.version = ack.Version; err == nil && ack.Copies < 2 && e.collection != presence {
		f.Errorf("acknowledged with one copy: %v", e)
	}
	f.addWrite(p, e, err, errors.Is(err, store.ErrUncertain))
}

func (f *faultRun) addWrite(p *cluster.Process, e event, err error, mayApply bool) {
	e.write, e.end, e.note = true, f.now(), fmt.Sprint(err)
	switch {
	case p.Alive() && errors.Is(err, store.ErrConditionFailed):
		e.unmet = true
	case !p.Alive() || mayApply:
		e.outcome, e.version = uncertain, ""
	case err != nil:
		e.outcome = refused
	}
	f.add(e)
}

func (f *faultRun) addRead(p *cluster.Process, e event, record store.Record) {
	e.value, e.version, e.end = string(record.Value), record.Version, f.now()
	if e.collection == places && e.value != "" && !slices.Equal(record.Point, placeOf(e.value)) {
		f.Errorf("the point is at %v: %v", record.Point, e)
	}
	if p.Alive() {
		f.add(e)
	}
}

// scan reads a whole collection, and notes a read of each of its keys that it got past.
func (f *faultRun) scan(ctx context.Context, p *cluster.Process, e event) error {
	keys := f.keysIn(e.collection)
	records, err := collect(p.Range(ctx, e.collection, store.Span{}, store.ReadOptions{}))
	before := func(a, b string) bool {
		if e.collection == integers && len(a) != len(b) {
			return len(a) < len(b)
		}
		return a < b
	}
	found, last := map[string]store.Record{}, ""
	for _, record := range records {
		if !before(last, string(record.Key)) {
			f.Errorf("a scan of %s has %q after %q", e.collection, record.Key, last)
		}
		last, found[string(record.Key)] = string(record.Key), record
	}
	e.note = "in a scan"
	for _, e.key = range keys {
		if err == nil || !before(last, e.key) {
			f.addRead(p, e, found[e.key])
		}
	}
	return err
}

// actOnName creates, drops or looks up a collection, whose bounds tell it from all others of its name.
func (f *faultRun) actOnName(ctx context.Context, p *cluster.Process, rnd *rand.Rand, e event) {
	e.collection, e.key = catalog, fmt.Sprint("name", f.era(catalog))
	var err error
	switch rnd.IntN(3) {
	case 0:
		bounds := store.Bounds{Max: float64(1 + rnd.Uint32())}
		_, err = p.CreateNewCollection(ctx, e.key, store.Schema{Bounds: []store.Bounds{bounds}})
		e.value, e.ifAbsent = fmt.Sprint([]store.Bounds{bounds}), true
		f.addWrite(p, e, err, err != nil)
	case 1:
		if err = p.DropCollection(ctx, e.key, store.WriteOptions{}); !errors.Is(err, store.ErrUnknownCollection) {
			f.addWrite(p, e, err, err != nil)
		}
	default:
		var c store.Collection
		if c, err = p.Collection(ctx, e.key); err == nil {
			f.addRead(p, e, store.Record{Value: fmt.Append(nil, c.Schema.Bounds)})
		}
	}
	if errors.Is(err, store.ErrUnknownCollection) && !e.ifAbsent {
		f.addRead(p, e, store.Record{})
	}
}
