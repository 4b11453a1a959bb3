package store_test

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"regexp"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"

	"github.com/trans-net/transnet/internal/testenv"
	"github.com/trans-net/transnet/store"
	"github.com/trans-net/transnet/store/internal/cluster"
)

// locks is the fault test's strict collection.
const locks = "locks"

// lateBy is longer than a request can be held up in a storm.
const lateBy = time.Minute

// A strictEvent is an event in the strict collection. Values are unique, so one stands for its version.
type strictEvent struct {
	event
	ifAbsent bool
	ifValue  string // the value whose version was the condition
	unmet    bool   // the condition failed
	version  store.Version
}

func (e strictEvent) String() string {
	return fmt.Sprintf("%v; if absent: %v, if %q, unmet: %v, version %s", e.event, e.ifAbsent, e.ifValue, e.unmet, e.version)
}

// A strictHistory has what the clients of the strict collection have seen since the last exception to its promise.
type strictHistory struct {
	mu     sync.Mutex
	era    int // of the keys
	events []strictEvent
	known  map[string]store.Record // the last value that a client saw of each key
}

func (h *strictHistory) keys() (keys []string) {
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, letter := range "ahov" {
		keys = append(keys, fmt.Sprintf("%c%d", letter, h.era))
	}
	return keys
}

func (h *strictHistory) add(e strictEvent) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.events = append(h.events, e)
	if e.value != "" && e.version != "" {
		h.known[e.key] = store.Record{Value: []byte(e.value), Version: e.version}
	}
}

func (h *strictHistory) lastSeen(key string) store.Record {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.known[key]
}

// excuse leaves out what began from a time on, and has the clients go on with new keys.
func (h *strictHistory) excuse(from time.Duration) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.events = slices.DeleteFunc(h.events, func(e strictEvent) bool { return e.start >= from })
	h.era++
}

func (f *faultRun) actStrictly(ctx context.Context, p *cluster.Process, rnd *rand.Rand, node string) {
	keys := f.strict.keys()
	e := strictEvent{event: event{collection: locks, key: keys[rnd.IntN(len(keys))], node: node, start: f.now()}}
	switch choice := rnd.IntN(10); {
	case choice < 3:
		record, err := p.Get(ctx, locks, []byte(e.key), store.ReadOptions{})
		if err == nil || errors.Is(err, store.ErrNotFound) {
			f.addStrictReads(p, e, []string{e.key}, []store.Record{record})
		}
	case choice < 4:
		if records, err := collect(p.Range(ctx, locks, store.Span{}, store.ReadOptions{})); err == nil {
			f.addStrictReads(p, e, keys, records)
		}
	default:
		f.writeStrictly(ctx, p, rnd, e)
	}
}

func (f *faultRun) addStrictReads(p *cluster.Process, e strictEvent, keys []string, found []store.Record) {
	e.end = f.now()
	for _, key := range keys {
		e.key, e.value, e.version = key, "", ""
		if i := slices.Index(keysOf(found), key); i >= 0 {
			e.value, e.version = string(found[i].Value), found[i].Version
		}
		if p.Alive() {
			f.strict.add(e)
		}
	}
}

func (f *faultRun) writeStrictly(ctx context.Context, p *cluster.Process, rnd *rand.Rand, e strictEvent) {
	var opts store.WriteOptions
	deletes := rnd.IntN(4) == 0
	switch seen, choice := f.strict.lastSeen(e.key), rnd.IntN(6); {
	case choice < 3:
		opts.IfVersion, e.ifValue = seen.Version, string(seen.Value)
	case choice < 5 && !deletes:
		opts.IfAbsent, e.ifAbsent = true, true
	}
	var ack store.Ack
	var err error
	if deletes {
		ack, err = p.Delete(ctx, locks, []byte(e.key), opts)
	} else {
		e.value, e.ttl = fmt.Sprintf("%x", rnd.Uint64()), time.Duration(max(rnd.IntN(12)-8, 0))*time.Second
		opts.TTL = e.ttl
		ack, err = p.Put(ctx, locks, []store.Record{{Key: []byte(e.key), Value: []byte(e.value)}}, opts)
	}
	e.write, e.end, e.note, e.version = true, f.now(), fmt.Sprint(err), ack.Version
	switch {
	case !p.Alive() || errors.Is(err, store.ErrUncertain):
		e.outcome, e.version = uncertain, ""
	case errors.Is(err, store.ErrConditionFailed):
		e.unmet = true
	case err != nil:
		e.outcome = refused
	}
	f.strict.add(e)
}

// A cell is the state of one key. A value with a time to live may go at any time, since clocks are wrong, but not return.
type cell struct {
	value   string
	expires bool
	highest store.Version // that is known so far
}

// after returns the states that a key can be in after an event.
func (c cell) after(e strictEvent) (next []cell) {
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
		for _, c := range state.(cell).after(input.(strictEvent)) {
			next = append(next, c)
		}
		return next
	},
}

// check requires of each key that it be linearizable, that its versions rise, and that a value has but one.
func (h *strictHistory) check() error {
	versions := map[string]store.Version{}
	for _, e := range h.events {
		if known := versions[e.value]; e.value != "" && e.version != "" {
			if known != "" && known != e.version {
				return fmt.Errorf("a value had the version %s before %v", known, e)
			}
			versions[e.value] = e.version
		}
	}
	ops := map[string][]porcupine.Operation{}
	for _, e := range h.events {
		op := porcupine.Operation{Call: int64(e.start), Return: int64(e.end)}
		if e.outcome == uncertain {
			op.Return, e.version = int64(e.end+lateBy), versions[e.value]
		}
		op.Input = e
		if e.outcome != refused {
			ops[e.key] = append(ops[e.key], op)
		}
	}
	for key, history := range ops {
		if !porcupine.CheckOperations(cells.ToModel(), history) {
			return fmt.Errorf("the history of the strict key %s is not linearizable", key)
		}
	}
	return nil
}

// TestFaultsCatchTheMajorityRuleTakenOut builds the fault test again with any one holder counting as a majority.
func TestFaultsCatchTheMajorityRuleTakenOut(t *testing.T) {
	testenv.SkipUnlessLong(t)
	output := testenv.Sabotaged(t, "internal/mark/majority.go", "len(voters) < Majority(len(holders))",
		"len(voters) < min(1, len(holders))", "-run", "^TestFaults$", ".", "-first-seed", "1", "-seeds", "12")
	caught := regexp.MustCompile("the history of the strict key .* is not linearizable").FindAll(output, -1)
	if caught == nil {
		t.Fatalf("the fault test ended with:\n%s", output[max(len(output)-2000, 0):])
	}
	t.Logf("%d seeds show it", len(caught))
}
