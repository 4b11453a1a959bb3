// Package group gathers changes that would each wait for a round trip and a sync, so that they share one.
// It owns the locks on keys, and calls back to run each group on the goroutine of the group's first caller.
package group

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/list"
	"github.com/trans-net/transnet/store/internal/task"
)

// ErrBusy says that a key stayed locked for longer than the queue's patience.
var ErrBusy = errors.New("an earlier write to the key is still in flight")

// An Entry is a change with what a queue must know of it.
type Entry[Kind comparable, Change any] struct {
	Collection uint64
	Kind       Kind // only changes of one kind share a group
	Keys       []string
	Size       int
	Change     Change
	// Linger is the longest that a change waits for others to join it, counted from the collection's last group. It
	// applies only while a group is under way, so a change that comes alone does not wait at all.
	Linger time.Duration
}

// A Queue forms groups in the order in which changes arrive. A group holds the locks of all its keys, and may have many
// changes to one key. A change whose key is locked holds up no other.
type Queue[Kind comparable, Change any] struct {
	life     *task.Life
	maxSize  int
	patience time.Duration

	mu    sync.Mutex
	lines map[uint64]*line[Kind, Change]
}

// A line has the changes of one collection, while there are any.
type line[Kind comparable, Change any] struct {
	waiting  []*ticket[Kind, Change]
	locked   map[string]*group[Kind, Change]
	underWay int
	formedAt time.Time   // when groups were last formed
	alarm    *time.Timer // set while forming the next groups is put off
}

type ticket[Kind comparable, Change any] struct {
	Entry[Kind, Change]
	group  *group[Kind, Change] // nil while it waits
	called chan struct{}        // closed when the caller must run the group, another has run it, or on withdrawal
}

type group[Kind comparable, Change any] struct {
	tickets []*ticket[Kind, Change]
	size    int
	done    chan struct{}
}

// NewQueue returns a queue whose groups stay within a size, unless they have only one change.
// A change waits for its keys for as long as patience.
func NewQueue[Kind comparable, Change any](life *task.Life, maxSize int, patience time.Duration) *Queue[Kind, Change] {
	return &Queue[Kind, Change]{life: life, maxSize: maxSize, patience: patience, lines: map[uint64]*line[Kind, Change]{}}
}

// Do returns once the change has been part of a group, or with an error if it never will be.
// The first caller in a group runs it for all, in the order of their arrival.
func (q *Queue[Kind, Change]) Do(ctx context.Context, e Entry[Kind, Change], run func([]Change)) error {
	t := &ticket[Kind, Change]{Entry: e, called: make(chan struct{})}
	if grouped := q.enter(t); !grouped {
		if err := q.wait(ctx, t.called); err != nil && q.withdraw(t) {
			return err
		}
	}
	<-t.called
	if t.group.tickets[0] != t {
		return nil
	}
	defer q.finish(t.group)
	run(list.Map(t.group.tickets, func(member *ticket[Kind, Change]) Change { return member.Change }))
	return nil
}

func (q *Queue[Kind, Change]) enter(t *ticket[Kind, Change]) (grouped bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	l := q.lines[t.Collection]
	if l == nil {
		l = &line[Kind, Change]{locked: map[string]*group[Kind, Change]{}}
		q.lines[t.Collection] = l
	}
	l.waiting = append(l.waiting, t)
	q.formWhenDue(l)
	return t.group != nil
}

// formWhenDue is called with q.mu held.
func (q *Queue[Kind, Change]) formWhenDue(l *line[Kind, Change]) {
	if len(l.waiting) == 0 {
		return
	}
	switch early := l.waiting[len(l.waiting)-1].Linger - time.Since(l.formedAt); {
	case l.underWay == 0 || early <= 0:
		q.form(l)
	case l.alarm == nil:
		l.alarm = time.AfterFunc(early, func() {
			q.mu.Lock()
			defer q.mu.Unlock()
			q.form(l)
		})
	}
}

// withdraw removes a ticket that is still waiting, and reports whether it was.
func (q *Queue[Kind, Change]) withdraw(t *ticket[Kind, Change]) bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	if t.group != nil {
		return false
	}
	l := q.lines[t.Collection]
	l.waiting = slices.DeleteFunc(l.waiting, func(other *ticket[Kind, Change]) bool { return other == t })
	close(t.called)
	return true
}

// Await returns once the changes to an interval that have entered the queue so far have ended.
func (q *Queue[Kind, Change]) Await(ctx context.Context, collection uint64, iv keyspace.Interval) error {
	if err := q.wait(ctx, q.waitingIn(collection, iv)...); err != nil {
		return err
	}
	return q.wait(ctx, q.runningIn(collection, iv)...)
}

// wait returns nil once all the channels are closed.
func (q *Queue[Kind, Change]) wait(ctx context.Context, all ...chan struct{}) error {
	if len(all) == 0 {
		return nil
	}
	overdue := time.After(q.patience)
	for _, closed := range all {
		select {
		case <-closed:
		case <-overdue:
			return ErrBusy
		case <-ctx.Done():
			return ctx.Err()
		case <-q.life.Context().Done():
			return q.life.Err()
		}
	}
	return nil
}

func (q *Queue[Kind, Change]) waitingIn(collection uint64, iv keyspace.Interval) (called []chan struct{}) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if l := q.lines[collection]; l != nil {
		for _, t := range l.waiting {
			if slices.ContainsFunc(t.Keys, iv.Contains) {
				called = append(called, t.called)
			}
		}
	}
	return called
}

func (q *Queue[Kind, Change]) runningIn(collection uint64, iv keyspace.Interval) (done []chan struct{}) {
	q.mu.Lock()
	defer q.mu.Unlock()
	switch l := q.lines[collection]; {
	case l == nil:
	case iv != keyspace.Only(iv.From):
		for key, g := range l.locked {
			if iv.Contains(key) && !slices.Contains(done, g.done) {
				done = append(done, g.done)
			}
		}
	case l.locked[iv.From] != nil:
		done = append(done, l.locked[iv.From].done)
	}
	return done
}

func (q *Queue[Kind, Change]) finish(g *group[Kind, Change]) {
	q.mu.Lock()
	defer q.mu.Unlock()
	collection := g.tickets[0].Collection
	l := q.lines[collection]
	for i, t := range g.tickets {
		for _, key := range t.Keys {
			delete(l.locked, key)
		}
		if i > 0 {
			close(t.called)
		}
	}
	close(g.done)
	l.underWay--
	q.formWhenDue(l)
	if l.underWay == 0 {
		delete(q.lines, collection) // nothing waits, since no key is locked
	}
}

// form starts groups with all the changes whose keys are free. The caller holds q.mu.
func (q *Queue[Kind, Change]) form(l *line[Kind, Change]) {
	if l.alarm != nil {
		l.alarm.Stop()
	}
	l.alarm, l.formedAt = nil, time.Now()
	var formed []*group[Kind, Change]
	l.waiting = slices.DeleteFunc(l.waiting, func(t *ticket[Kind, Change]) bool {
		formed = q.place(l, t, formed)
		return t.group != nil
	})
	l.underWay += len(formed)
	for _, g := range formed {
		close(g.tickets[0].called)
	}
}

// place puts a ticket in the first group that can take it, or in a new one, unless its keys are locked.
func (q *Queue[Kind, Change]) place(l *line[Kind, Change], t *ticket[Kind, Change], formed []*group[Kind, Change]) []*group[Kind, Change] {
	for _, g := range formed {
		if g.tickets[0].Kind == t.Kind && g.size+t.Size <= q.maxSize && l.add(t, g) {
			return formed
		}
	}
	if g := (&group[Kind, Change]{done: make(chan struct{})}); l.add(t, g) {
		return append(formed, g)
	}
	return formed
}

// add puts a ticket in g and locks all its keys, or none if another group has one of them, so batches cannot deadlock.
func (l *line[Kind, Change]) add(t *ticket[Kind, Change], g *group[Kind, Change]) bool {
	if slices.ContainsFunc(t.Keys, func(key string) bool { return cmp.Or(l.locked[key], g) != g }) {
		return false
	}
	for _, key := range t.Keys {
		l.locked[key] = g
	}
	g.tickets, g.size, t.group = append(g.tickets, t), g.size+t.Size, g
	return true
}
