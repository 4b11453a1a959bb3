package overlay

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"
)

type sendFunc func(ID, Message)

func (f sendFunc) Send(to ID, m Message) { f(to, m) }

// garbler makes messages that are random, but alike enough to a machine's own to get past its checks.
type garbler struct {
	*rand.Rand
	crowd int // the number of IDs in use
	sent  []envelope
}

func (g *garbler) id() ID {
	switch g.IntN(200) {
	case 0:
		return ""
	case 1:
		return ID(strings.Repeat("x", 1+g.IntN(2*MaxIDLength)))
	}
	return ID(fmt.Sprint(g.IntN(g.crowd)))
}

func (g *garbler) ids() []ID {
	ids := make([]ID, []int{0, 1, 1, 2, 3, 8, g.IntN(2 * MaxHops)}[g.IntN(7)])
	for i := range ids {
		ids[i] = g.id()
	}
	return ids
}

func (g *garbler) float() float32 {
	if g.IntN(10) == 0 {
		return float32([]float64{math.NaN(), math.Inf(1), -1, 0, farthest, math.MaxFloat32}[g.IntN(6)])
	}
	return 300 * g.Float32()
}

func (g *garbler) message(space Space) (ID, Message) {
	from, msg := g.id(), Message{
		Kind: Kind(g.IntN(int(Failed) + 2)), Member: g.IntN(10) > 0, Buried: g.IntN(50) == 0,
		Stamp: g.Uint64(), Echo: g.Uint64(), Clock: int64(g.Uint64()), Digest: g.Uint64N(2),
		Subject: g.id(), Predecessors: g.ids(), Successors: g.ids(),
		Nonce: g.Uint64(), Target: Position(g.Uint64N(space.Size() + 1)), Rule: Rule(g.IntN(4)), Stage: uint8(g.Uint32()),
		Path: g.ids(), Avoid: g.ids(), Join: g.IntN(4) == 0, Detoured: g.IntN(4) == 0,
		Coordinate: Coordinate{Point: [Dimensions]float32{g.float(), g.float()}, Height: g.float(), Error: g.float() / 300},
		Within:     time.Duration(g.Uint64()), Nearer: []ID{g.id(), g.id(), g.id(), g.id()}[:g.IntN(4)+g.IntN(20)/19],
	}
	if len(g.sent) > 0 && g.IntN(2) == 0 {
		last := g.sent[max(len(g.sent)-1-g.IntN(8), 0)]
		from, msg.Echo, msg.Nonce = last.to, last.msg.Stamp, last.msg.Nonce
		g.sent = g.sent[max(len(g.sent)-8, 0):]
	}
	switch g.IntN(20) {
	case 0:
		msg.To = g.id()
	case 1:
		msg.From = g.id()
	}
	return from, msg
}

// FuzzMachine checks that no run of messages crashes a machine, makes it grow without bound, or gets it to send a bad one.
func FuzzMachine(f *testing.F) {
	for seed := range uint64(12) {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, seed uint64) {
		g := &garbler{Rand: rand.New(rand.NewPCG(seed, 0)), crowd: []int{4, 40, 1 << 30}[seed%3]}
		space := Space{"test", []int{3, 20}[seed%2]}
		cfg := Config{Space: space, Self: "0", Neighbours: []int{8, 1, 3}[g.IntN(3)], Found: g.IntN(2) == 0, Clock: func() time.Time { return time.Unix(1e9, 0) }}
		m := NewMachine(cfg, sendFunc(func(to ID, msg Message) {
			if to == "0" || !validID(to) || !msg.wellFormed() {
				t.Fatalf("sent %+v to %q", msg, string(to))
			}
			g.sent = append(g.sent, envelope{to, msg})
		}))
		var now time.Duration
		for range 8000 {
			switch g.IntN(100) {
			case 0, 1, 2, 3:
				now += 100 * time.Millisecond
				m.Tick(now)
			case 4:
				m.Meet(now, g.id())
			case 5:
				m.Unreachable(now, g.id())
			case 6:
				m.SetMember(now, g.IntN(8) > 0)
			case 7:
				m.Lookup(now, Position(g.Uint64()), Rule(g.IntN(3)), func(Route, error) {})
			default:
				from, msg := g.message(space)
				m.Deliver(now, from, msg)
			}
			m.View().Route(Position(g.Uint64N(space.Size())))
			checkBounds(t, m)
		}
	})
}

func checkBounds(t *testing.T, m *Machine) {
	k := m.cfg.Neighbours
	if len(m.ring) > 2*k || len(m.candidates) > m.maxCandidates() || len(m.peers) != len(m.ring)+len(m.candidates) ||
		len(m.contacts) > maxContacts || len(m.linker.watchers) > maxWatchers || len(m.declaredDead) > maxDeclaredDead ||
		m.lookups.forwarded > maxForwarded || len(m.linker.links) > len(m.linker.targets)+linkLookups {
		t.Fatalf("%d listed, %d candidates, %d peers, %d contacts, %d watchers, %d buried, %d lookups, %d links",
			len(m.ring), len(m.candidates), len(m.peers), len(m.contacts), len(m.linker.watchers), len(m.declaredDead), m.lookups.forwarded, len(m.linker.links))
	}
	if !m.trips.coordinate.known() {
		t.Fatalf("the coordinate has become %+v", m.trips.coordinate)
	}
	for i := 1; i < len(m.ring); i++ {
		if !between(m.self, m.ring[i-1].Peer, m.ring[i].Peer) {
			t.Fatal("the neighbours are out of order")
		}
	}
}

func TestFloodsAreBounded(t *testing.T) {
	refused := 0
	m := NewMachine(Config{Space: Space{"test", 20}, Self: "self", Found: true}, sendFunc(func(_ ID, msg Message) {
		if msg.Kind == Failed {
			refused++
		}
	}))
	for i := range maxForwarded + 100 {
		id := ID(fmt.Sprint(i))
		m.Meet(0, id)
		m.Deliver(0, id, Message{Kind: Watch, Member: true})
		m.Deliver(0, id, Message{Kind: Find, Member: true, Path: []ID{id}})
	}
	checkBounds(t, m)
	if refused != 100 || len(m.lookups.pending) > maxForwarded+maxContacts {
		t.Errorf("%d lookups were refused, and %d are held", refused, len(m.lookups.pending))
	}
	for now := range 150 {
		m.Tick(time.Duration(now) * 100 * time.Millisecond)
	}
	if m.lookups.forwarded+len(m.peers) > 0 {
		t.Errorf("%d lookups and %d peers outlived the flood", m.lookups.forwarded, len(m.peers))
	}
}

func TestMalformedMessagesAreIgnored(t *testing.T) {
	m := NewMachine(Config{Space: Space{"test", 20}, Self: "self", Found: true}, sendFunc(func(_ ID, msg Message) {
		t.Errorf("answered with %+v", msg)
	}))
	for _, msg := range []Message{
		{},
		{Kind: Failed + 1},
		{Kind: Ask, Member: true, Successors: slices.Repeat([]ID{"a"}, MaxNeighbours+1)},
		{Kind: Ask, Member: true, Predecessors: []ID{""}},
		{Kind: Ping, To: ID(strings.Repeat("a", MaxIDLength+1))},
		{Kind: Ping, From: "a", To: "b"},
		{Kind: Ping, From: "self"},
		{Kind: Find},
		{Kind: Find, Path: []ID{"peer"}, Rule: Heuristic + 1},
		{Kind: Find, Path: []ID{"peer"}, Target: Position(factorial[20])},
		{Kind: Find, Path: slices.Repeat([]ID{"a"}, MaxHops+2)},
	} {
		m.Deliver(0, "peer", msg)
	}
}
