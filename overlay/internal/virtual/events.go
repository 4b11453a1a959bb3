package virtual

import (
	"container/heap"
	"time"

	"github.com/trans-net/transnet/overlay"
)

type eventKind uint8

const (
	tick eventKind = iota
	arrival
	refusal
)

type event struct {
	at     time.Duration
	serial uint64 // breaks ties in the order of scheduling
	kind   eventKind
	node   *Node
	peer   overlay.ID
	msg    overlay.Message
}

func (n *Net) schedule(after time.Duration, e *event) {
	n.serial++
	e.at, e.serial = n.now+after, n.serial
	heap.Push(&n.events, e)
}

type eventQueue []*event

func (q eventQueue) Len() int      { return len(q) }
func (q eventQueue) Swap(i, j int) { q[i], q[j] = q[j], q[i] }
func (q *eventQueue) Push(e any)   { *q = append(*q, e.(*event)) }

func (q eventQueue) Less(i, j int) bool {
	return q[i].at < q[j].at || q[i].at == q[j].at && q[i].serial < q[j].serial
}

func (q *eventQueue) Pop() any {
	last := len(*q) - 1
	e := (*q)[last]
	(*q)[last], *q = nil, (*q)[:last]
	return e
}
