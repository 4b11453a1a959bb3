package overlay

import (
	"slices"
	"time"
)

// Bounds on a message. One that exceeds any of them is dropped unread.
const (
	MaxIDLength   = 128 // bytes in an ID
	MaxNeighbours = 32  // entries in Predecessors, and in Successors
	MaxHops       = 64  // entries in Avoid; Path may have one more
	MaxNearer     = 3   // entries in Nearer
)

// Kind says what a message is for. The values go on the wire, so they never change.
type Kind uint8

// Beat to Interval are the presence messages, which all carry Member, Buried,
// Stamp, Echo and Clock. Ping, Pong, Watch and Interval also carry a Coordinate.
const (
	// Beat is the heartbeat between the nearest neighbours. It may carry a Digest. A receiver that does not itself send
	// beats to the sender answers with a Pong.
	Beat Kind = iota + 1
	// Ping asks for a Pong, sent back the way that the Ping came.
	Ping
	// Pong answers a Ping or a Beat. Unasked and without Member, it announces a leave.
	Pong
	// Ask gives the sender's Predecessors and Successors and asks for a Tell.
	Ask
	// Tell gives the sender's Predecessors and Successors.
	Tell
	// Watch asks for an Interval now, and whenever the receiver's predecessor changes.
	// If Within is set, it also asks for neighbours that correct the same symbol as Target and are within that
	// round trip of the sender.
	Watch
	// Interval gives the sender's nearest predecessor in Predecessors, and the neighbours asked for in Nearer.
	Interval
	// Relayed says that the sender has passed a Ping on to Subject.
	Relayed
	// Dead says that Subject has been declared dead.
	Dead
	// Find is one hop of a lookup: Nonce, Target, Rule, Stage, Path, Avoid and Join.
	Find
	// Working says that the Find with this Nonce arrived and is still under way.
	Working
	// Found answers the Find with this Nonce: Path, which ends at the owner, the
	// owner's Predecessors and Successors, and Detoured.
	Found
	// Failed says that the Find with this Nonce reached no owner.
	Failed
)

// Message is all that nodes say to each other about the ring. It names peers by
// ID alone, and each receiver works out their positions for itself. Neither
// side may change its slices once it has been sent.
type Message struct {
	Kind Kind

	// Where a direct link is cut, a message goes through a third node. On the first leg To names the final receiver,
	// and on the second From names the original sender.
	From, To ID

	Member bool   // the sender is part of the ring
	Buried bool   // the sender had declared the receiver dead
	Stamp  uint64 // rises with each message of the sender's
	Echo   uint64 // the last Stamp that the sender had from the receiver
	Clock  int64  // the sender's wall clock, in Unix nanoseconds
	Digest uint64 // of the stretch of ring that both sides list; 0 for none

	Subject                  ID
	Predecessors, Successors []ID // nearest first

	Coordinate Coordinate    // the sender's
	Within     time.Duration // a round trip
	Nearer     []ID          // the most promising first

	Nonce    uint64 // ties the answers to a Find, on one hop
	Target   Position
	Rule     Rule
	Stage    uint8 // the rule's own state
	Path     []ID  // the nodes so far, asker first
	Avoid    []ID  // nodes that did not answer
	Join     bool  // pass over the asker, and answer with whole neighbour lists
	Detoured bool  // see Route
}

// Mentions lists the peers that the receiver may go on to contact because of
// the message, and so needs addresses for. An ID may appear twice. Those in
// Avoid and on the way along Path are left out, as nobody dials them.
func (m Message) Mentions() []ID {
	ids := slices.Concat(m.Predecessors, m.Successors, m.Nearer)
	if m.Kind == Found && len(m.Path) > 0 {
		ids = append(ids, m.Path[len(m.Path)-1])
	}
	for _, id := range [...]ID{m.From, m.To} {
		if id != "" {
			ids = append(ids, id)
		}
	}
	return ids
}

// FitsClient reports whether a node outside the ring may have sent the message. Such a node may ask, and answer for
// itself. It may not call itself a member, answer lookups, or have a say in who is dead.
func (m Message) FitsClient() bool {
	switch m.Kind {
	case Beat, Ping, Pong, Ask, Tell, Watch, Find:
		return !m.Member && !m.Buried
	}
	return false
}

func (m *Message) wellFormed() bool {
	return m.Kind >= Beat && m.Kind <= Failed && m.Rule <= Heuristic &&
		max(len(m.From), len(m.To), len(m.Subject)) <= MaxIDLength &&
		validIDs(m.Predecessors, MaxNeighbours) && validIDs(m.Successors, MaxNeighbours) &&
		validIDs(m.Path, MaxHops+1) && validIDs(m.Avoid, MaxHops) && validIDs(m.Nearer, MaxNearer)
}

func validID(id ID) bool { return id != "" && len(id) <= MaxIDLength }

func validIDs(ids []ID, limit int) bool {
	return len(ids) <= limit && !slices.ContainsFunc(ids, func(id ID) bool { return !validID(id) })
}

// Transport carries messages to other nodes.
type Transport interface {
	// Send never blocks, and may drop the message.
	Send(to ID, m Message)
}
