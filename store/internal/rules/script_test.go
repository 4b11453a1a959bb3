package rules_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/cockroachdb/datadriven"

	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/assign"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/rules"
)

// TestScripts plays the files in testdata. After changing one, rewrite its traces with -rewrite, and read them.
//
//	ring 5 3             a new ring of five nodes, a to e, whose first three hold everything
//	read a low           a starts a read, and with a third word has it confirmed before it looks
//	write a low          a starts a write of the key low, or top
//	delete a low         the same for a delete
//	audit a low          a sends the other holders what they have missed
//	purge a              a removes the tombstones below its watermark
//	drive a all d a b    a starts to hand all keys, or low, or top, to d, a and b
//	failover a all a b   a starts to have those holders that are present go on by themselves
//	run                  all calls are carried out
//	run a fence          a's calls are, until it has sent those of the given step
//	deliver a b          a's oldest call to b is
//	lose a               the requests that a sent before it crashed never arrive
//	crash a, restart a   a loses what it had not synced, and comes back
//	wipe a               a, which is stopped, loses its disk
//	save a, restore a    a's disk is copied, and put back while it is stopped
//	pause a, resume a
//	bury a               the nodes that cannot reach a declare it dead
//	relist a             those that can take it back
//	retire a             a says that it is about to stop
//	learn a b            a, which is fenced and holds nothing, asks the owner b how that hand-over ended
//	split a b, heal      a and b are cut off from the rest, and all are in touch again
//	wait                 claims expire
//	show                 prints each node's assignments and writes
func TestScripts(t *testing.T) {
	datadriven.Walk(t, "testdata", func(t *testing.T, path string) {
		w := new(world)
		datadriven.RunTest(t, path, func(t *testing.T, d *datadriven.TestData) string {
			trace := new(strings.Builder)
			for _, c := range commandsOf(d) {
				if c[0] == "ring" {
					w = new(world)
				}
				w.trace = trace
				w.play(c)
			}
			if w.broken != nil {
				d.Fatalf(t, "%v\n%s", w.broken, trace)
			}
			return trace.String()
		})
	})
}

// A command is a line of a script, in words.
type command []string

func commandsOf(d *datadriven.TestData) (commands []command) {
	for line := range strings.Lines(d.Input) {
		line, _, _ = strings.Cut(line, "#")
		if words := strings.Fields(line); len(words) > 0 {
			commands = append(commands, words)
		}
	}
	return commands
}

func (c command) ids(from int) (ids []overlay.ID) {
	for _, word := range c[from:] {
		ids = append(ids, overlay.ID(word))
	}
	return ids
}

// play carries out a command. One that the world's state rules out does nothing,
// since the explorer strays from scripts.
func (w *world) play(c command) {
	defer w.check()
	switch c[0] {
	case "ring":
		w.found(int(c[1][0]-'0'), int(c[2][0]-'0'))
	case "run":
		w.finishAll(c.picksCalls(w))
	case "split":
		for _, id := range c.ids(1) {
			w.node(id).side = 1
		}
	case "heal":
		for _, n := range w.nodes {
			n.side = 0
		}
	case "wait":
		w.now = w.now.Add(2 * rules.ClaimLife)
	case "show":
		w.show()
	default:
		w.node(overlay.ID(c[1])).play(c)
	}
}

func (c command) picksCalls(w *world) func(*call) bool {
	if len(c) == 1 {
		return func(*call) bool { return true }
	}
	n := w.node(overlay.ID(c[1]))
	return func(pending *call) bool {
		reached := len(c) > 2 && n.driving != nil && n.driving.Step().String() == c[2]
		return pending.from == n && !reached
	}
}

func (n *node) play(c command) {
	w := n.world
	switch c[0] {
	case "write", "delete":
		n.write(slices.Index(keys[:], c[2]), c[0] == "delete")
	case "read":
		n.read(slices.Index(keys[:], c[2]), len(c) > 3)
	case "purge":
		for _, key := range keys {
			n.purge(key)
		}
	case "audit":
		n.audit(slices.Index(keys[:], c[2]))
	case "retire":
		n.stopping = true
	case "drive", "failover":
		if n.status == running && n.driving == nil {
			n.drive(rules.Goal{Interval: intervals[c[2]], Wanted: c.ids(3), Failover: c[0] == "failover"})
		}
	case "deliver":
		matches := func(pending *call) bool { return pending.from == n && pending.to.String() == c[2] }
		if i := slices.IndexFunc(w.calls, matches); i >= 0 {
			w.finish(w.calls[i])
		}
	case "lose":
		w.calls = slices.DeleteFunc(w.calls, func(pending *call) bool { return pending.from == n && pending.done == nil })
	case "crash":
		n.crash()
	case "restart":
		if n.status == stopped {
			n.restart()
		}
	case "wipe":
		if n.status == stopped {
			n.replaceDisk(contents{})
			n.blank = true
		}
	case "save":
		n.snapshot = n.disk
	case "restore":
		if n.status == stopped {
			n.replaceDisk(n.snapshot)
		}
	case "pause":
		if n.status == running {
			n.status = paused
		}
	case "resume":
		if n.status == paused {
			n.status = running
		}
	case "bury":
		for _, other := range w.nodes {
			other.bury(n)
		}
	case "relist":
		for _, other := range w.nodes {
			other.relist(n)
		}
	case "learn":
		for _, key := range keys {
			n.learnOutcome(key, w.node(overlay.ID(c[2])))
		}
	default:
		panic(fmt.Sprintf("unknown command %q", c))
	}
}

func (w *world) show() {
	for _, n := range w.nodes {
		for iv, m := range n.memory.Assignments.All() {
			part := map[keyspace.Interval]string{intervals["low"]: " low", intervals["top"]: " top"}[iv]
			state := [...]string{paused: ", paused", stopped: ", stopped"}[n.status]
			w.logf("  %s%s has %v: %s%s", n, part, n.memory.writes.within(iv), describeAssignment(m), state)
		}
	}
}

func describeAssignment(m *assign.Assignment) string {
	if m == nil {
		return "none"
	}
	parts := []string{fmt.Sprintf("term %d (%v)", m.Term, names(m.Holders))}
	if len(m.Missed) > 0 {
		parts = append(parts, fmt.Sprint("missed by ", names(m.Missed)))
	}
	if m.NoMajority() {
		parts = append(parts, fmt.Sprint("no majority without ", names(m.Lacking)))
	}
	for _, p := range m.Promises {
		parts = append(parts, fmt.Sprintf("promised %d (%v)", p.Term, names(p.Holders)))
	}
	return strings.Join(parts, ", ")
}
