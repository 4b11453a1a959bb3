package store_test

import (
	"fmt"
	"regexp"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"

	"github.com/trans-net/transnet/internal/testenv"
	"github.com/trans-net/transnet/store"
)

type outcome uint8

const (
	acknowledged outcome = iota
	uncertain
	refused
)

// An event is one client's read or write of one key. A scan is a read of every key that it passed.
// Values are unique, so one stands for its version.
type event struct {
	collection, key string
	write           bool
	value           string // empty for a delete, or for "not found"
	version         store.Version
	ttl             time.Duration
	ifAbsent        bool
	ifValue         string // the value whose version was the condition
	unmet           bool   // the condition failed
	outcome         outcome
	start, end      time.Duration
	node, note      string
}

func (e event) String() string {
	verb := map[bool]string{false: "read", true: "write"}[e.write]
	if e.write {
		verb += fmt.Sprintf(" (for %v, if absent %v, if %q, unmet %v)", e.ttl, e.ifAbsent, e.ifValue, e.unmet)
	}
	return fmt.Sprintf("%v..%v %s: %s %s/%s = %q %s (%s) %s", e.start, e.end, e.node, verb, e.collection, e.key,
		e.value, e.version, [...]string{"ok", "uncertain", "refused"}[e.outcome], e.note)
}

func (e event) place() place { return place{e.collection, e.key} }

type place struct{ collection, key string }

// A history is everything that happened in one run of the fault test.
type history struct {
	began time.Time

	mu       sync.Mutex
	events   []event
	eras     map[string]int  // of each collection's keys
	known    map[place]event // the last in which a client saw a value
	schedule []string
	wrong    []event         // the queries that have not shown one moment, with the fault as their note
	vans     map[string]bool // the points that are known to exist
}

func newHistory() *history {
	return &history{began: time.Now(), eras: map[string]int{}, known: map[place]event{}, vans: map[string]bool{}}
}

func (h *history) now() time.Duration { return time.Since(h.began) }

func (h *history) add(e event) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.events = append(h.events, e)
	if e.value != "" && e.version != "" {
		h.known[e.place()] = e
	}
}

func (h *history) lastSeen(at place) event {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.known[at]
}

func (h *history) era(collection string) int {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.eras[collection]
}

// excuse leaves out what began in a collection from a time on, and has the clients go on there with new keys.
func (h *history) excuse(collection string, from time.Duration) {
	h.mu.Lock()
	defer h.mu.Unlock()
	excused := func(e event) bool { return e.collection == collection && e.start >= from }
	h.events, h.wrong = slices.DeleteFunc(h.events, excused), slices.DeleteFunc(h.wrong, excused)
	h.eras[collection]++
}

func (h *history) notef(format string, args ...any) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.schedule = append(h.schedule, fmt.Sprintf("%v: ", h.now())+fmt.Sprintf(format, args...))
}

// A cell is the state of one key. A value with a time to live may go at any time, since clocks are wrong, but not return.
type cell struct {
	value   string
	expires bool
	highest store.Version // that is known so far
}

// after returns the states that a key can be in after an event.
func (c cell) after(e event) (next []cell) {
	if c.expires {
		next = cell{highest: c.highest}.after(e)
	}
	holds := (!e.ifAbsent || c.value == "") && (e.ifValue == "" || e.ifValue == c.value)
	switch {
	case !e.write && e.value == c.value, e.unmet && !holds, e.outcome == uncertain:
		next = append(next, c)
	}
	if e.write && !e.unmet && holds && (e.version == "" || e.version > c.highest) {
		next = append(next, cell{e.value, e.ttl > 0, max(c.highest, e.version)})
	}
	return next
}

var cells = porcupine.NondeterministicModel{
	Init: func() []any { return []any{cell{}} },
	Step: func(state, input, _ any) (next []any) {
		for _, c := range state.(cell).after(input.(event)) {
			next = append(next, c)
		}
		return next
	},
}

// lateBy is longer than a request can be held up in a storm, or a drop be left unfinished.
const lateBy = time.Minute

// check requires of each key that it be linearizable, that its versions rise, and that a value has but one.
// Of a key in the available collection it requires only that a read show something that was written there.
func (h *history) check() error {
	if len(h.wrong) > 0 {
		return fmt.Errorf("at %v through %s, %s", h.wrong[0].start, h.wrong[0].node, h.wrong[0].note)
	}
	versions, written := map[string]store.Version{}, map[string]place{}
	for _, e := range h.events {
		if e.write && e.outcome != refused {
			written[e.value] = e.place()
		}
		if known := versions[e.value]; e.value != "" && e.version != "" {
			if known != "" && known != e.version {
				return fmt.Errorf("a value had the version %s before %v", known, e)
			}
			versions[e.value] = e.version
		}
	}
	ops := map[place][]porcupine.Operation{}
	for _, e := range h.events {
		op := porcupine.Operation{Call: int64(e.start), Return: int64(e.end)}
		if e.outcome == uncertain {
			op.Return, e.version = int64(e.end+lateBy), versions[e.value]
		}
		switch op.Input = e; {
		case e.collection == presence && !e.write && e.value != "" && written[e.value] != e.place():
			return fmt.Errorf("no write explains %v", e)
		case e.collection != presence && e.outcome != refused:
			ops[e.place()] = append(ops[e.place()], op)
		}
	}
	for at, history := range ops {
		if !porcupine.CheckOperations(cells.ToModel(), history) {
			return fmt.Errorf("the history of %s/%s is not linearizable", at.collection, at.key)
		}
	}
	return nil
}

// TestFaultsCatchTheMajorityRuleTakenOut builds the fault test again with any one holder counting as a majority.
func TestFaultsCatchTheMajorityRuleTakenOut(t *testing.T) {
	testenv.SkipUnlessLong(t)
	output := testenv.Sabotaged(t, "internal/assign/majority.go", "len(voters) < Majority(len(holders))",
		"len(voters) < min(1, len(holders))", "-run", "^TestFaults$", ".", "-first-seed", "1", "-seeds", "6")
	caught := regexp.MustCompile("the history of .* is not linearizable").FindAll(output, -1)
	if caught == nil {
		t.Fatalf("the fault test ended with:\n%s", output[max(len(output)-2000, 0):])
	}
	t.Logf("%d seeds show it", len(caught))
}
