package store_test

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"sync"
	"time"

	"github.com/anishathalye/porcupine"
)

const never = time.Duration(math.MaxInt64)

type outcome uint8

const (
	acknowledged outcome = iota
	uncertain
	refused
)

// An event is one client's read or write of one key. A scan is a read of every key that it passed.
type event struct {
	collection, key string
	write           bool
	value           string // empty for a delete, or for "not found"
	ttl             time.Duration
	outcome         outcome
	start, end      time.Duration
	node, note      string
}

func (e event) String() string {
	verb := map[bool]string{false: "read", true: "write"}[e.write]
	if e.ttl > 0 {
		verb += fmt.Sprint(" for ", e.ttl)
	}
	return fmt.Sprintf("%v..%v %s: %s %s/%s = %q (%s) %s",
		e.start, e.end, e.node, verb, e.collection, e.key, e.value, [...]string{"ok", "uncertain", "refused"}[e.outcome], e.note)
}

// A window is a time during which the network was split, or had not yet merged again.
type window struct{ start, end time.Duration }

// A loss is a time when the writes to a collection so far were given up on.
type loss struct {
	collection string
	window
}

// A history is everything that happened in one run of the fault test.
type history struct {
	began time.Time

	mu       sync.Mutex
	events   []event
	splits   []window
	losses   []loss
	schedule []string
}

func (h *history) now() time.Duration { return time.Since(h.began) }

func (h *history) add(e event) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.events = append(h.events, e)
}

func (h *history) notef(format string, args ...any) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.schedule = append(h.schedule, fmt.Sprintf("%v: ", h.now())+fmt.Sprintf(format, args...))
}

// splitEnd returns when the last split that overlaps the event was over, if any does.
func (h *history) splitEnd(e event) (end time.Duration, split bool) {
	for _, w := range h.splits {
		if e.start <= w.end && w.start <= e.end {
			end, split = w.end, true
		}
	}
	return end, split
}

// doneBy returns the time from which every later write overrides w, and every later read sees it or a newer one.
func (h *history) doneBy(w event) time.Duration {
	if w.outcome != acknowledged {
		return never
	}
	end, _ := h.splitEnd(w)
	return max(w.end, end)
}

// givenUp reports whether a loss was accepted after a write and before a read.
func (h *history) givenUp(w, read event) bool {
	return slices.ContainsFunc(h.losses, func(l loss) bool {
		return l.collection == read.collection && w.start <= l.end && l.start <= read.end
	})
}

// shows reports whether a read saw what the write would have left at that time.
func (h *history) shows(e, read event) bool {
	const slack = time.Second // nodes know each other's clocks only to within a message's delay
	switch {
	case e.start > read.end:
		return false
	case e.ttl == 0:
		return e.value == read.value
	case read.value == "":
		return read.end >= e.start+e.ttl-slack
	}
	return e.value == read.value && read.start-e.ttl-slack <= h.doneBy(e)
}

func byKey(events []event) map[[2]string][]event {
	keys := map[[2]string][]event{}
	for _, e := range events {
		id := [2]string{e.collection, e.key}
		keys[id] = append(keys[id], e)
	}
	return keys
}

// checkReads finds reads of what was never written, was refused, or had been replaced by an acknowledged
// write before the read began. That covers lost writes, deleted keys that came back, false "not found"
// answers, gaps in scans, and values that expire too early or too late.
// A read during a split may be out of date.
func (h *history) checkReads() error {
	var errs []error
	for _, events := range byKey(h.events) {
		writes := []event{{write: true, start: -1, end: -1}} // at first the key is absent
		for _, e := range events {
			if e.write && e.outcome != refused {
				writes = append(writes, e)
			}
		}
		for _, read := range events {
			if read.write {
				continue
			}
			_, split := h.splitEnd(read)
			var newest event
			for _, w := range writes {
				if h.doneBy(w) < read.start && w.start >= newest.start && !h.givenUp(w, read) {
					newest = w
				}
			}
			explained := slices.ContainsFunc(writes, func(w event) bool {
				return h.shows(w, read) && (split || !newest.write || h.doneBy(w) >= newest.start)
			})
			if !explained && len(errs) < 3 {
				errs = append(errs, fmt.Errorf("no write explains\n\t%v\nafter\n\t%v", read, newest))
			}
		}
	}
	return errors.Join(errs...)
}

var register = porcupine.Model{
	Init: func() any { return "" },
	Step: func(state, input, _ any) (bool, any) {
		if e := input.(event); e.write {
			return true, e.value
		}
		return input.(event).value == state, state
	},
}

// checkLinearizable checks events on keys that nothing else touched.
func checkLinearizable(events []event) error {
	for key, events := range byKey(events) {
		var ops []porcupine.Operation
		for _, e := range events {
			op := porcupine.Operation{Input: e, Call: int64(e.start), Return: int64(e.end)}
			if e.outcome == uncertain {
				op.Return = int64(never)
			}
			if e.outcome != refused {
				ops = append(ops, op)
			}
		}
		if !porcupine.CheckOperations(register, ops) {
			return fmt.Errorf("the history of %s/%s is not linearizable", key[0], key[1])
		}
	}
	return nil
}
