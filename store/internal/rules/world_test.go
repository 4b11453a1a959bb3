package rules_test

import (
	"errors"
	"fmt"
	"math/bits"
	"slices"
	"strings"
	"time"

	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/assign"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/rules"
)

// The world has two keys, so that hand-overs can cut an interval and join it again.
var keys = [...]string{"low", "top"}

var intervals = map[string]keyspace.Interval{
	"all": {},
	"low": {To: "m"},
	"top": {From: "m"},
}

// writes has a bit for each write of each key. Keeping every one is stricter than keeping the latest.
type writes [len(keys)]uint64

func (w writes) within(iv keyspace.Interval) (part writes) {
	for k, key := range keys {
		if iv.Contains(key) {
			part[k] = w[k]
		}
	}
	return part
}

func (w writes) plus(o writes) writes  { return writes{w[0] | o[0], w[1] | o[1]} }
func (w writes) minus(o writes) writes { return writes{w[0] &^ o[0], w[1] &^ o[1]} }
func (w writes) among(o writes) writes { return writes{w[0] & o[0], w[1] & o[1]} }
func (w writes) none() bool            { return w == writes{} }

// latest returns the last write of each key.
func (w writes) latest() (last writes) {
	for k, all := range w {
		last[k] = 1 << bits.Len64(all) >> 1
	}
	return last
}

func (w writes) String() string {
	var numbers []int
	for all := w[0] | w[1]; all != 0; all &= all - 1 {
		numbers = append(numbers, bits.TrailingZeros64(all))
	}
	return fmt.Sprint(numbers)
}

// A world is some nodes that follow the rules, and the calls between them. Nothing in it happens by itself.
type world struct {
	nodes  []*node
	calls  []*call
	now    time.Time
	copies int // that the collection asks for
	ledger
	trace *strings.Builder // nil to keep none
}

func (w *world) logf(format string, args ...any) {
	if w.trace != nil {
		fmt.Fprintf(w.trace, format+"\n", args...)
	}
}

func (w *world) node(id overlay.ID) *node { return w.nodes[id[0]-'a'] }

// names prints IDs as the letters that they are.
type names []overlay.ID

func (ids names) String() string {
	var letters []string
	for _, id := range ids {
		letters = append(letters, string(id))
	}
	return strings.Join(letters, " ")
}

// found makes a ring whose first nodes hold everything.
func (w *world) found(size, holders int) {
	first := &assign.Assignment{Term: 1}
	w.copies = max(holders, assign.Copies)
	for i := range size {
		n := &node{world: w, id: overlay.ID(rune('a' + i)), bit: 1 << i, clock: 1, blank: i >= holders}
		w.nodes = append(w.nodes, n)
		if i < holders {
			first.Holders = append(first.Holders, n.id)
		}
	}
	for _, n := range w.nodes[:holders] {
		n.memory.Assignments = assign.Map{}.Set(keyspace.Everything, first)
		n.sync()
	}
}

// A call is a request on its way, or its answer on the way back.
type call struct {
	from, to *node
	what     string
	serve    func() answer
	done     func(answer) // nil once the caller has given up, though the request may still arrive
	served   bool
	answer   answer
}

type answer struct {
	err    error
	report *rules.Report
	clock  uint64
	writes writes
}

var errSilent = errors.New("no answer")

func (w *world) send(from, to *node, what string, serve func() answer, done func(answer)) {
	w.calls = append(w.calls, &call{from: from, to: to, what: what, serve: serve, done: done})
}

// deliverable reports whether the call's next message can arrive now.
func (c *call) deliverable() bool {
	receiver := c.to
	if c.served {
		receiver = c.from
	}
	return receiver.status == running && c.from.side == c.to.side
}

// deliver moves a call on by one message.
func (w *world) deliver(c *call) {
	if c.served {
		w.remove(c)
		c.done(c.answer)
		return
	}
	c.answer, c.served = c.serve(), true
	if c.answer.err != nil {
		w.logf("  %s refuses %s's %s: %s", c.to, c.from, c.what, describe(c.answer.err))
	}
	if c.done == nil {
		w.remove(c)
	}
}

// giveUp has the caller stop waiting. If late, a request that has not arrived yet still may.
func (w *world) giveUp(c *call, late bool) {
	done := c.done
	c.done = nil
	if c.served || !late {
		w.remove(c)
	}
	if done != nil {
		w.logf("  %s does not answer %s's %s", c.to, c.from, c.what)
		done(answer{err: errSilent})
	}
}

// finish takes a call to its end, as a network without losses would. A paused caller goes on waiting.
func (w *world) finish(c *call) {
	for c.deliverable() && slices.Contains(w.calls, c) {
		w.deliver(c)
	}
	if slices.Contains(w.calls, c) && (c.done == nil || c.from.status == running) {
		w.giveUp(c, false)
	}
}

// finishAll finishes the calls that match, oldest first, until there are none.
func (w *world) finishAll(match func(*call) bool) {
	for {
		i := slices.IndexFunc(w.calls, func(c *call) bool { return c.from.status != paused && match(c) })
		if i < 0 {
			return
		}
		w.finish(w.calls[i])
		w.check()
	}
}

func (w *world) remove(c *call) {
	w.calls = slices.DeleteFunc(w.calls, func(other *call) bool { return other == c })
}

// describe keeps the scripts' expected traces free of the wording of errors.
func describe(err error) string {
	_, replaced := errors.AsType[rules.ReplacedError](err)
	why, noMajority := errors.AsType[rules.NoMajorityError](err)
	switch {
	case noMajority:
		return fmt.Sprint("no majority without ", names(why.Lacking))
	case replaced:
		return "replaced"
	case errors.Is(err, rules.ErrClaimed):
		return "claimed"
	case errors.Is(err, rules.ErrStaleTerm):
		return "stale term"
	case errors.Is(err, rules.ErrOvertaken):
		return "overtaken"
	case errors.Is(err, rules.ErrSettling):
		return "settling"
	}
	return "no answer"
}
