package rules_test

import (
	"cmp"
	"math"
	"math/bits"
	"slices"

	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/assign"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/rules"
)

type status uint8

const (
	running status = iota
	paused
	stopped
)

type contents struct {
	rules.State
	writes writes
}

// A node stands in for package replica.
type node struct {
	world  *world
	id     overlay.ID
	bit    uint // stands for it in sets of nodes
	status status
	side   int // of a partition

	memory, disk contents
	clock        uint64 // the highest term seen. It outlasts a crash, as time does
	voidTerm     uint64
	incarnation  uint64
	blank        bool // it has taken part in nothing since it was new, or wiped
	snapshot     contents
	buried       uint // the nodes that it has declared dead
	stopping     bool
	driving      *drive
	inFlight     writes        // that it has started as the owner
	staged       []stagedWrite // on its disk
}

// A stagedWrite is one that an owner has synced, and does not show yet.
type stagedWrite struct {
	write writes
	key   string
	term  uint64
}

func (n *node) String() string { return string(n.id) }

func (n *node) sync() {
	n.disk = contents{rules.State{Assignments: n.memory.Assignments}, n.memory.writes}
}

func (n *node) assignmentAt(key string) *assign.Assignment {
	_, m := n.memory.Assignments.At(key)
	return m
}

func (n *node) lists(id overlay.ID) bool { return n.buried&n.world.node(id).bit == 0 }

// nextTerm gives terms that read as tens, plus the number of the node that chose them.
func (n *node) nextTerm() uint64 {
	n.clock = (n.clock/10+1)*10 + uint64(n.id[0]-'a')
	return n.clock
}

func (n *node) participant() rules.Node {
	return rules.Node{ID: n.id, Now: n.world.now, VoidTerm: n.voidTerm}
}

func (n *node) prepare(p rules.Prepare) (*rules.Report, error) {
	if n.blank {
		n.blank, n.incarnation = false, n.catchUpWithTime()
	}
	change, assignments, err := n.memory.Prepare(n.participant(), p)
	n.memory.State = change.State
	if err != nil {
		return nil, err
	}
	if change.SaveAssignments {
		n.clock = max(n.clock, p.Promise.Term)
		n.sync()
	}
	// Each write counts for so much that a holder which lacks one is far behind.
	has := n.memory.writes.within(p.Interval)
	return &rules.Report{
		Report: assign.Report{Assignments: assignments, Incarnation: n.incarnation}, Digest: rules.Digest{Count: has[0], Hash: has[1]},
		Bytes: int64(bits.OnesCount64(has[0]|has[1])) << 20, Room: math.MaxInt64, Stopping: n.stopping,
	}, nil
}

func (n *node) commit(c rules.Commit) error {
	change, err := n.memory.Commit(n.participant(), c)
	if err != nil {
		return err
	}
	n.memory.State = change.State
	n.world.commits++
	if change.Drop {
		n.world.checkDrop(n, c)
		n.memory.writes = n.memory.writes.minus(n.memory.writes.within(c.Interval))
	}
	n.sync()
	return nil
}

func (n *node) store(w writes, key string, term uint64) error {
	if !n.memory.Stands(n.id, keyspace.Only(key), term) {
		return rules.ErrStaleTerm
	}
	n.merge(w)
	n.sync()
	return nil
}

// merge syncs only if there is something new, since equal digests end an exchange.
func (n *node) merge(w writes) {
	if !w.minus(n.memory.writes).none() {
		n.memory.writes = n.memory.writes.plus(w)
		n.sync()
	}
}

// callAll calls some nodes at once, and goes on when all the calls have ended.
func (n *node) callAll(ids []overlay.ID, what string, serve func(to *node) error, then func(error)) {
	waiting := len(ids)
	var failure error
	for _, id := range ids {
		to := n.world.node(id)
		n.world.send(n, to, what, func() answer { return answer{err: serve(to)} }, func(a answer) {
			failure = cmp.Or(failure, a.err)
			waiting--
			if waiting == 0 {
				then(failure)
			}
		})
	}
	if len(ids) == 0 {
		then(nil)
	}
}

// learnOutcome is the sweep's question to the owner of a key where this node is fenced and holds nothing.
func (n *node) learnOutcome(key string, owner *node) {
	var fenced, current assign.Holding
	fenced.Interval, fenced.Assignment = n.memory.Assignments.At(key)
	current.Interval, current.Assignment = owner.memory.Assignments.At(fenced.From)
	_, claimed := n.memory.Claimant(fenced.Interval, n.world.now)
	answers := n.status == running && owner.status == running && owner.side == n.side &&
		rules.AccessOf(current.Assignment, owner.id) == rules.Granted
	if answers && !claimed && !fenced.Idle(n.id) && !fenced.HeldBy(n.id) {
		n.world.logf("%s asks %s how a hand-over ended", n, owner)
		n.memory.State = n.memory.LearnOutcome(n.id, fenced, current).State
	}
}

// crash loses what is not synced. Requests that the node has sent may still arrive.
func (n *node) crash() {
	w := n.world
	n.status, n.memory, n.driving = stopped, n.disk, nil
	n.inFlight, w.ended = writes{}, w.ended.plus(n.inFlight)
	w.calls = slices.DeleteFunc(w.calls, func(c *call) bool { return c.from == n && c.served })
	for _, c := range w.calls {
		if c.from == n {
			c.done = nil
		}
	}
}

// replaceDisk gives a stopped node other contents. What only it had is gone, and no rule could have saved it.
func (n *node) replaceDisk(with contents) {
	n.world.destroyed = n.world.destroyed.plus(n.disk.writes)
	n.world.diskReplaced = true
	n.memory, n.disk, n.staged = with, with, nil
	for k := range keys {
		n.world.terms[k][n.id[0]-'a'] = 0
	}
}

// catchUpWithTime returns a term above all so far, as a clock that is right would.
func (n *node) catchUpWithTime() uint64 {
	for _, other := range n.world.nodes {
		n.clock = max(n.clock, other.clock)
	}
	return n.nextTerm()
}

func (n *node) restart() {
	n.status, n.buried, n.stopping = running, 0, false
	for _, s := range n.staged {
		_ = n.store(s.write, s.key, s.term) // unless its term has been fenced
	}
	n.staged = nil
	n.voidTerm = n.nextTerm()
	n.memory.State = n.memory.Restart(n.id).State
}

// bury declares another node dead, if that node gives cause.
func (n *node) bury(other *node) {
	if n.status == running && (other.status != running || other.side != n.side) {
		n.buried |= other.bit
	}
}

// relist takes another node back into the ring.
func (n *node) relist(other *node) {
	if n.status == running && other.status == running && other.side == n.side {
		n.buried &^= other.bit
	}
}

// ring returns the nodes that this one lists, from the one with the given number on.
func (n *node) ring(from int) (ids []overlay.ID) {
	nodes := n.world.nodes
	for i := range nodes {
		if id := nodes[(from+i)%len(nodes)].id; n.lists(id) {
			ids = append(ids, id)
		}
	}
	return ids
}

// wanted returns the holders that the ring, as this node sees it, has for the given place.
func (n *node) wanted(from int) []overlay.ID {
	ids := n.ring(from)
	return ids[:min(len(ids), n.world.copies)]
}
