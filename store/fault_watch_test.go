package store_test

import (
	"context"
	"errors"
	"iter"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/trans-net/transnet/internal/wait"
	"github.com/trans-net/transnet/store"
	"github.com/trans-net/transnet/store/internal/cluster"
)

// A watched is what one of the fault test's watchers asks for.
type watched struct {
	collection string
	open       func(context.Context, *cluster.Process) iter.Seq2[store.Event, error]
	wants      func(store.Record) bool
}

func wholeOf(name string) watched {
	return watched{name, func(ctx context.Context, p *cluster.Process) iter.Seq2[store.Event, error] {
		return p.Watch(ctx, name, store.Span{})
	}, func(store.Record) bool { return true }}
}

var faultWatches = []watched{wholeOf(integers), wholeOf(locks), {
	words,
	func(ctx context.Context, p *cluster.Process) iter.Seq2[store.Event, error] {
		return p.Watch(ctx, words, store.Span{From: []byte("c"), To: []byte("w")})
	},
	func(r store.Record) bool { return string(r.Key) >= "c" && string(r.Key) < "w" },
}, {
	places,
	func(ctx context.Context, p *cluster.Process) iter.Seq2[store.Event, error] {
		return p.WatchBox(ctx, places, []float64{-20, -32}, []float64{20, 10})
	},
	func(r store.Record) bool { return r.Point[0] >= -20 && r.Point[0] <= 20 && r.Point[1] <= 10 },
}}

// keepWatching has a watcher for each of faultWatches, which moves to another node only when its own stops.
func (f *faultRun) keepWatching() (stop func()) {
	ctx, cancel := context.WithCancel(f.Context())
	var watchers sync.WaitGroup
	for _, w := range faultWatches {
		m, rnd := &mirror{}, rand.New(rand.NewPCG(f.rand.Uint64(), 4))
		f.mirrors = append(f.mirrors, m)
		watchers.Go(func() {
			for wait.For(ctx, time.Second) == nil {
				if n, p := f.anyProcess(rnd); p != nil {
					f.watchThrough(ctx, n, p, w, m)
				}
			}
		})
	}
	return func() {
		cancel()
		watchers.Wait()
	}
}

func (f *faultRun) watchThrough(ctx context.Context, n *cluster.Node, p *cluster.Process, w watched, m *mirror) {
	f.notef("%v watches %s", n, w.collection)
	events, err := m.follow(w.open(ctx, p))
	if errors.Is(err, errBadEvent) || events > 0 && p.Alive() && ctx.Err() == nil {
		f.Errorf("at %v the watch of %s through %v ends: %v", f.now(), w.collection, n, err)
	}
}

// mirrorsAgree says how a watcher's map differs from a scan.
func (f *faultRun) mirrorsAgree() error {
	for i, w := range faultWatches {
		records, err := collect(f.any().Range(f.Context(), w.collection, store.Span{}, store.ReadOptions{}))
		if err == nil {
			err = f.mirrors[i].shows(slices.DeleteFunc(records, func(r store.Record) bool { return !w.wants(r) }))
		}
		if err != nil {
			return errors.Join(errors.New("the watch of "+w.collection), err)
		}
	}
	return nil
}
