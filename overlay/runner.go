package overlay

import (
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	logging "github.com/ipfs/go-log/v2"
)

var log = logging.Logger("transnet/overlay")

// ErrClosed is the error of a lookup on a Runner that has been closed.
var ErrClosed = errors.New("the overlay is closed")

// lookupTries bounds the tries of one lookup, a tick apart, while the ring is being repaired.
const lookupTries = 3 * ticksPerHeartbeat

// Runner drives a [Machine] in real time. Its methods are safe for concurrent
// use, and the Transport may call any but Close from within Send.
type Runner struct {
	transport Transport
	clock     func() time.Time
	uptime    func() time.Duration
	heartbeat time.Duration
	tick      time.Duration

	view   atomic.Pointer[View]
	status atomic.Pointer[status]

	mu      sync.Mutex
	machine *Machine
	outbox  outbox
	spare   outbox // an empty buffer, swapped in while outbox is being sent
	sending bool
	changed chan struct{}
	closed  bool

	stop, stopped chan struct{}
}

type envelope struct {
	to  ID
	msg Message
}

// outbox holds the machine's messages until they can be sent without the lock.
type outbox []envelope

func (o *outbox) Send(to ID, m Message) { *o = append(*o, envelope{to, m}) }

// Start runs a node until Close.
func Start(cfg Config, transport Transport) *Runner {
	cfg = cfg.withDefaults()
	r := &Runner{
		transport: transport,
		clock:     cfg.Clock,
		uptime:    cfg.Uptime,
		heartbeat: cfg.Heartbeat,
		tick:      max(cfg.Heartbeat/ticksPerHeartbeat, 1),
		changed:   make(chan struct{}),
		stop:      make(chan struct{}),
		stopped:   make(chan struct{}),
	}
	r.machine = NewMachine(cfg, &r.outbox)
	r.status.Store(new(r.machine.status()))
	r.view.Store(r.machine.View())
	go r.run(cfg.Ticks)
	return r
}

func (r *Runner) run(ticks <-chan time.Time) {
	defer close(r.stopped)
	if ticks == nil {
		ticker := time.NewTicker(r.tick)
		defer ticker.Stop()
		ticks = ticker.C
	}
	for {
		select {
		case _, open := <-ticks:
			if !open {
				return
			}
			r.step((*Machine).Tick)
		case <-r.stop:
			return
		}
	}
}

// step gives the machine one input, publishes its new state, and then sends its
// messages. One caller at a time sends for all, which keeps them in order.
func (r *Runner) step(input func(*Machine, time.Duration)) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.closed {
		return
	}
	input(r.machine, r.uptime())
	r.publish()
	if r.sending {
		return
	}
	r.sending = true
	for len(r.outbox) > 0 && !r.closed {
		batch := r.outbox
		r.outbox = r.spare
		r.mu.Unlock()
		for _, e := range batch {
			r.transport.Send(e.to, e.msg)
		}
		clear(batch)
		r.mu.Lock()
		r.spare = batch[:0]
	}
	r.sending = false
}

func (r *Runner) publish() {
	changed := false
	if view, old := r.machine.View(), r.view.Load(); view != old {
		r.view.Store(view)
		changed = view.Joined != old.Joined || view.Member != old.Member ||
			!slices.Equal(view.Successors, old.Successors) || !slices.Equal(view.Predecessors, old.Predecessors)
		logChanges(old, view)
	}
	if now, old := r.machine.status(), r.status.Load(); now != *old {
		r.status.Store(new(now))
		changed = changed || now.pauses != old.pauses || now.revivals != old.revivals
	}
	if changed {
		close(r.changed)
		r.changed = make(chan struct{})
	}
}

func logChanges(old, view *View) {
	before, _ := old.Collision()
	if other, ok := view.Collision(); ok && view.Member && (other != before || !old.Member) {
		log.Warnw("another node has the same permutation; the later by peer ID owns no keys, but still holds copies",
			"peer", other.ID.String(), "permutation", view.space.Unrank(other.Position).String())
	}
	if view.Joined != old.Joined || view.Member != old.Member {
		log.Debugw("membership changed", "joined", view.Joined, "member", view.Member)
	}
}

// Deliver hands over a message. The sender must have been authenticated.
func (r *Runner) Deliver(from ID, msg Message) {
	r.step(func(m *Machine, now time.Duration) { m.Deliver(now, from, msg) })
}

// Unreachable reports that a send or a dial to the peer failed. Lookups pass
// over it until it answers again, but it is not declared dead for that.
func (r *Runner) Unreachable(id ID) {
	r.step(func(m *Machine, now time.Duration) { m.Unreachable(now, id) })
}

// Meet joins, or merges with, the ring of the given node. It keeps trying until that is done.
func (r *Runner) Meet(id ID) {
	r.step(func(m *Machine, now time.Duration) { m.Meet(now, id) })
}

// SetMember with false tells the neighbours and leaves the ring; the node stays
// on as a client, whose lookups work. With true it joins again.
func (r *Runner) SetMember(member bool) {
	r.step(func(m *Machine, now time.Duration) { m.SetMember(now, member) })
}

// Found lets a node that has not joined a ring stand as a ring of one.
func (r *Runner) Found() { r.step((*Machine).Found) }

// Lookup routes to the owner of pos. A hop that does not answer is skipped in about half a heartbeat. A lookup that
// reaches no owner is retried for a while, except under Heuristic, which can fail on a healthy ring.
func (r *Runner) Lookup(ctx context.Context, pos Position, rule Rule) (Route, error) {
	for try := 1; ; try++ {
		route, err := r.lookupOnce(ctx, pos, rule)
		if !errors.Is(err, ErrNoRoute) || rule == Heuristic || try == lookupTries {
			return route, err
		}
		select {
		case <-time.After(r.tick):
		case <-ctx.Done():
		case <-r.stop:
		}
	}
}

func (r *Runner) lookupOnce(ctx context.Context, pos Position, rule Rule) (Route, error) {
	if err := ctx.Err(); err != nil {
		return Route{}, err
	}
	type result struct {
		route Route
		err   error
	}
	done := make(chan result, 1)
	r.step(func(m *Machine, now time.Duration) {
		m.Lookup(now, pos, rule, func(route Route, err error) { done <- result{route, err} })
	})
	select {
	case res := <-done:
		return res.route, res.err
	case <-ctx.Done():
		return Route{}, ctx.Err()
	case <-r.stop:
		return Route{}, ErrClosed
	}
}

// NextHop is View.Next with the silent peers skipped. It serves requests that are routed like a lookup.
func (r *Runner) NextHop(s *Search) (Peer, bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if !r.machine.joined {
		return Peer{}, false
	}
	return r.machine.View().Next(s, func(id ID) bool { return r.machine.silent[id] })
}

// Heartbeat returns the period that the overlay's timeouts are multiples of.
func (r *Runner) Heartbeat() time.Duration { return r.heartbeat }

// View returns what the node knows of the ring.
func (r *Runner) View() *View { return r.view.Load() }

// Changed returns a channel that is closed at the next change of Joined, Member,
// the neighbour lists, Pauses or Revivals. Call it before reading them.
func (r *Runner) Changed() <-chan struct{} {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.changed
}

// Standing says whether the node may answer as an owner at this moment.
func (r *Runner) Standing() Standing { return r.status.Load().standing(r.uptime()) }

// Now returns the median of the node's own wall clock and its nearest neighbours'.
func (r *Runner) Now() time.Time { return r.status.Load().median(r.uptime(), r.clock()) }

// HasMedian reports whether Now is a median of enough clocks to overrule a wrong one on this node.
func (r *Runner) HasMedian() bool { return r.status.Load().hasMedian }

// Remembered returns the peers worth keeping for the next run's Config.
func (r *Runner) Remembered() []ID {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.machine.Remembered()
}

// Missing returns the neighbours that were declared dead, or known before a restart, and are not back.
func (r *Runner) Missing() []ID {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.machine.Missing()
}

// GiveUp stops counting peers as missing. They are still tried, so one that does come back merges.
func (r *Runner) GiveUp(ids ...ID) {
	r.step(func(m *Machine, _ time.Duration) { m.GiveUp(ids...) })
}

// Expel forgets a peer that may never come back, as if it had left the ring.
func (r *Runner) Expel(id ID) {
	r.step(func(m *Machine, now time.Duration) { m.Expel(now, id) })
}

// Close stops the node without telling its neighbours. It may be called more than once.
func (r *Runner) Close() {
	r.mu.Lock()
	if !r.closed {
		r.closed = true
		close(r.stop)
	}
	r.mu.Unlock()
	<-r.stopped
}
