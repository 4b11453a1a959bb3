package watch

import (
	"cmp"
	"context"
	"errors"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"github.com/trans-net/transnet/internal/point"
	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/client"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/peers"
	"github.com/trans-net/transnet/store/internal/registry"
	"github.com/trans-net/transnet/store/internal/storeerr"
	"github.com/trans-net/transnet/store/internal/task"
)

const (
	// MaxWatches is how many watches one node has open at most.
	MaxWatches = 4096
	// A watch restarts its followers when it has more than twice as many as it first needed, plus extraFollowers.
	extraFollowers = 16
)

var errStopped = errors.New("the caller has had enough")

// A Kind is what an event says.
type Kind uint8

// The kinds of event.
const (
	Put Kind = iota + 1
	Delete
	Synced
	Stale
)

// An Event has a record if it is a Put, and one with a key alone if it is a Delete.
type Event struct {
	Kind   Kind
	Record *storepb.Record
}

// Watchers runs the watches of this node's callers.
type Watchers struct {
	life   *task.Life
	caller *peers.Caller
	client *client.Client

	values *values

	open, remembered atomic.Int64
}

// NewWatchers returns watchers that find owners through the given client.
func NewWatchers(life *task.Life, caller *peers.Caller, cl *client.Client) *Watchers {
	return &Watchers{life: life, caller: caller, client: cl, values: newValues(life, cl)}
}

// A Target is the records of some keys that lie in a box, if there is one, and meet a predicate, which may be nil.
type Target struct {
	Keys      keyspace.Interval
	Box       point.Box
	Predicate *storepb.Predicate
}

func (t Target) request(iv keyspace.Interval) *storepb.Watch {
	return &storepb.Watch{Id: rand.Uint64(), Interval: iv.Proto(), Min: t.Box.Min, Max: t.Box.Max, Predicate: t.Predicate}
}

// Watch passes a target's events to emit. It returns nil when emit returns false, or else why it could not go on.
func (ws *Watchers) Watch(ctx context.Context, c *registry.Collection, target Target, emit func(Event) bool) error {
	defer func() {
		if ws.open.Add(-1) == 0 {
			ws.values.clear()
		}
	}()
	if ws.open.Add(1) > MaxWatches {
		return storeerr.Invalidf("this node has its limit of %d watches open", MaxWatches)
	}
	wanted, err := selectionOf(c.Layout(), target.request(keyspace.Everything))
	if err != nil {
		return storeerr.Invalid(err)
	}
	w := &watch{watchers: ws, collection: c, target: target, wanted: wanted, emit: emit}
	w.reports, w.lost = make(chan report), task.NewSignal()
	w.memory = memory{all: &ws.remembered, shown: map[string]shown{}}
	defer w.memory.release()
	for err == nil {
		err = w.follow(ctx)
	}
	if errors.Is(err, errStopped) {
		return nil
	}
	return err
}

// A watch turns the reports of its followers into events. Only its caller's goroutine uses it.
type watch struct {
	watchers   *Watchers
	collection *registry.Collection
	target     Target
	wanted     selection
	emit       func(Event) bool

	memory   memory
	listings int
	status   Kind // Synced or Stale, whichever was emitted last

	reports   chan report
	lost      task.Signal
	following sync.WaitGroup
	parts     map[*follower]*part
	needed    int // how many parts there were when all were first up to date
}

// A part is what a watch knows of the interval that one follower has.
type part struct {
	keyspace.Interval
	listing  int  // the number of its latest listing
	unswept  bool // keys shown before that listing have yet to be checked against it
	touched  bool // keys of the interval may have been shown
	upToDate bool
}

// follow runs one set of followers. It returns nil when hand-overs have cut the span into far more parts than needed.
func (w *watch) follow(ctx context.Context) error {
	defer w.following.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	w.parts, w.needed = map[*follower]*part{}, 0
	for piece := range w.collection.Layout().Cut(w.target.Keys) {
		w.start(ctx, piece, len(w.memory.shown) > 0)
	}
	for w.needed == 0 || len(w.parts) <= 2*w.needed+extraFollowers {
		overdue, err := w.announce()
		if err != nil {
			return err
		}
		select {
		case r := <-w.reports:
			err = w.take(ctx, r)
		case <-w.lost:
		case <-overdue:
		case <-ctx.Done():
			err = context.Cause(ctx)
		case <-w.watchers.life.Context().Done():
			err = w.watchers.life.Err()
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (w *watch) start(ctx context.Context, iv keyspace.Interval, touched bool) {
	f := &follower{watchers: w.watchers, collection: w.collection, request: w.target.request(iv), wanted: w.wanted, lost: w.lost}
	f.staleAt.Store(new(time.Now().Add(firstSearch)))
	w.parts[f] = &part{Interval: iv, touched: touched}
	w.following.Go(func() { f.run(ctx, w.reports) })
}

func (w *watch) take(ctx context.Context, r report) error {
	if r.err != nil {
		return r.err
	}
	p := w.parts[r.from]
	answered := keyspace.FromProto(r.changes.Interval)
	if rest, more := p.Rest(answered.To); more {
		w.start(ctx, rest, p.touched)
	}
	p.Interval = answered
	if r.changes.Afresh {
		w.listings++
		p.listing, p.unswept, p.upToDate = w.listings, p.touched, false
	}
	p.touched = p.touched || len(r.changes.Records) > 0
	if err := w.show(p, r.changes.Records); err != nil || !r.changes.CaughtUp {
		return err
	}
	p.upToDate = !r.changes.CutOff
	return w.sweep(p)
}

func (w *watch) show(p *part, records []*storepb.Record) error {
	for _, r := range records {
		news, err := w.memory.note(r, p.listing)
		switch {
		case news && r.Deleted:
			err = w.say(Event{Delete, r})
		case news:
			err = w.say(Event{Put, r})
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// sweep emits a delete for each key that was shown before a finished listing, and was not in it.
func (w *watch) sweep(p *part) error {
	if !p.unswept {
		return nil
	}
	p.unswept = false
	for _, key := range w.memory.forgetUnlisted(p.Interval, p.listing) {
		if err := w.say(Event{Delete, &storepb.Record{Key: []byte(key), Deleted: true}}); err != nil {
			return err
		}
	}
	return nil
}

// announce emits Synced or Stale if the status has changed. Its channel, if not nil, fires when the watch turns stale.
func (w *watch) announce() (<-chan time.Time, error) {
	var staleAt time.Time
	synced := true
	for f, p := range w.parts {
		if at := f.staleAt.Load(); at != nil {
			p.upToDate = false
			if staleAt.IsZero() || at.Before(staleAt) {
				staleAt = *at
			}
		}
		synced = synced && p.upToDate
	}
	switch {
	case synced:
		w.needed = cmp.Or(w.needed, len(w.parts))
		return nil, w.setStatus(Synced)
	case staleAt.IsZero():
		return nil, nil
	case time.Now().Before(staleAt):
		return time.After(time.Until(staleAt)), nil
	}
	return nil, w.setStatus(Stale)
}

func (w *watch) setStatus(status Kind) error {
	if w.status == status {
		return nil
	}
	w.status = status
	return w.say(Event{Kind: status})
}

func (w *watch) say(e Event) error {
	if !w.emit(e) {
		return errStopped
	}
	return nil
}
