package store_test

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/trans-net/transnet/store"
)

var errBadEvent = errors.New("an event says nothing new")

// A mirror applies the events of a watch to a map, as its users would.
type mirror struct {
	mu     sync.Mutex
	values map[string]string
	status store.EventKind
	log    []string // of the events, each as "put KEY=VALUE", "delete KEY", or its kind
	err    error    // with which the watch has ended
}

func describeRecord(r store.Record) string {
	return fmt.Sprint(string(r.Value), r.Point, r.Version, r.Expires.UnixNano())
}

// follow starts with an empty map, and returns how many events there were.
func (m *mirror) follow(events iter.Seq2[store.Event, error]) (count int, err error) {
	_ = m.apply(store.Event{Kind: store.EventResync}, nil) // which is always news
	m.takeLog()
	for e, failure := range events {
		if err := m.apply(e, failure); err != nil {
			return count, err
		}
		count++
	}
	return count, nil
}

func (m *mirror) apply(e store.Event, failure error) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	key, line := string(e.Key), string(e.Kind)
	before, shown := m.values[key]
	news := true
	switch e.Kind {
	case store.EventPut:
		m.values[key], line = describeRecord(e.Record), fmt.Sprintf("put %s=%.20s", key, e.Value)
		news = m.values[key] != before
	case store.EventDelete:
		delete(m.values, key)
		news, line = shown, "delete "+key
	case store.EventResync:
		m.values, m.status = map[string]string{}, e.Kind
	default:
		news, m.status = failure != nil || e.Kind != m.status, e.Kind
	}
	m.err = failure
	if !news {
		m.err = fmt.Errorf("%w: %s", errBadEvent, line)
	}
	if failure == nil {
		m.log = append(m.log, line)
	}
	return m.err
}

func (m *mirror) takeLog() []string {
	m.mu.Lock()
	defer m.mu.Unlock()
	log := m.log
	m.log = nil
	return log
}

func (m *mirror) state() (store.EventKind, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.status, m.err
}

// shows says how the mirror differs from one that is synced with the given records.
func (m *mirror) shows(records []store.Record) error {
	want := map[string]string{}
	for _, r := range records {
		want[string(r.Key)] = describeRecord(r)
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.status != store.EventSynced || !maps.Equal(m.values, want) {
		return fmt.Errorf("the watch is %q (%w) with %.2000s, and should have %.2000s",
			m.status, m.err, fmt.Sprint(m.values), fmt.Sprint(want))
	}
	return nil
}

// mirror starts a watch that lasts until the test ends.
func (r ring) mirror(open func(context.Context) iter.Seq2[store.Event, error]) *mirror {
	m := &mirror{}
	go func() { _, _ = m.follow(open(r.Context())) }() // the mirror keeps the error
	return m
}

// wantEvents lets a second pass, and checks the events since the last check.
func (r ring) wantEvents(m *mirror, want ...string) {
	r.Helper()
	time.Sleep(time.Second)
	if got := m.takeLog(); !slices.Equal(got, want) {
		_, err := m.state()
		r.Fatalf("got the events %q and the error %v, want %q", got, err, want)
	}
}

func (r ring) awaitStatus(m *mirror, limit time.Duration, want store.EventKind) {
	r.Helper()
	r.await(limit, func() error {
		if status, err := m.state(); status != want {
			return fmt.Errorf("the watch is %q (%w), want %q", status, err, want)
		}
		return nil
	})
}
