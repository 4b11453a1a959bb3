package overlay

import (
	"math/rand/v2"
	"time"
)

// Machine is one node's part in the ring, as a state machine with no goroutines,
// timers or I/O. It is not safe for concurrent use, and its Transport must not
// call back into it. Most programs want a [Runner].
//
// Each method that takes now wants the monotonic time since NewMachine.
type Machine struct {
	cfg  Config
	t    timing
	self Peer
	out  Transport
	rng  *rand.Rand

	// Timeouts run on active, a clock that advances by at most timing.maxStep between two ticks. A slow or frozen node
	// thus does not blame others for its own delay.
	now, lastTick        time.Duration
	active, activeAtTick time.Duration
	epoch, lastStamp     uint64 // a stamp is epoch + now, or just above

	joined      bool
	wantMember  bool
	established bool // has been a member, and so may stand as a ring of one

	neighbourhood
	detector
	standing
	linker   linkTable
	trips    roundTrips
	lookups  lookups
	contacts []*contact

	view *View // nil when out of date
}

// NewMachine returns a node that sends through out. It is idle until ticked.
func NewMachine(cfg Config, out Transport) *Machine {
	cfg = cfg.withDefaults()
	m := &Machine{
		cfg:         cfg,
		t:           newTiming(cfg.Heartbeat),
		self:        cfg.Space.Place(cfg.Self),
		out:         out,
		epoch:       uint64(max(cfg.Clock().UnixNano(), 0)),
		joined:      cfg.Found && !cfg.Client,
		established: cfg.Found && !cfg.Client,
		wantMember:  !cfg.Client,
	}
	m.lookups.machine, m.linker.machine, m.trips.machine = m, m, m
	m.rng = rand.New(rand.NewPCG(cfg.Seed, hashID(cfg.Self)))
	m.peers = map[ID]*peer{}
	m.silent = map[ID]bool{}
	m.lookups.pending = map[uint64]*lookup{}
	m.linker.targets = cfg.Space.Transpositions(m.self.Position)
	m.nextBeat = m.jitter(m.t.heartbeat)
	if !cfg.ExactLinks {
		m.trips.coordinate = newCoordinate(m.rng)
	}
	m.lookups.lastNonce = m.epoch
	m.lastSweep, m.regaining = never, never
	for _, id := range cfg.Remembered {
		m.rememberMissing(id)
	}
	return m
}

// Tick runs the timers. Call it about ten times a heartbeat.
func (m *Machine) Tick(now time.Duration) {
	m.advance(now)
	m.lastTick, m.activeAtTick = m.now, m.active
	m.tickDetector()
	m.tickNeighbours()
	m.tickContacts()
	m.lookups.tick()
	m.trips.tick()
	m.linker.tickTrials()
	m.linker.tick()
	m.renewLease()
}

func (m *Machine) advance(now time.Duration) {
	m.now = max(m.now, now)
	m.active = m.activeAtTick + min(m.now-m.lastTick, m.t.maxStep)
	if m.now-m.lastTick > m.t.pause {
		m.lastTick, m.activeAtTick = m.now, m.active
		m.resume()
	}
}

// Deliver hands the machine a message from an authenticated sender.
func (m *Machine) Deliver(now time.Duration, from ID, msg Message) {
	m.advance(now)
	if !validID(from) || from == m.self.ID || msg.From == m.self.ID || !msg.wellFormed() {
		return
	}
	if msg.To != "" {
		m.relay(from, msg)
		return
	}
	src := source{id: from}
	if msg.From != "" {
		src = source{id: msg.From, relay: from}
	}
	switch msg.Kind {
	case Relayed:
		m.onRelayed(src, &msg)
	case Dead:
		m.onDead(src, &msg)
	case Find:
		m.lookups.onFind(src, &msg)
	case Working, Found, Failed:
		m.lookups.onAnswer(src, &msg)
	default:
		m.onPresence(src, &msg)
	}
}

// Unreachable reports that a send or a dial to the peer failed. Lookups pass
// over it until it answers again, but it is not declared dead for that.
func (m *Machine) Unreachable(now time.Duration, id ID) {
	m.advance(now)
	if p := m.peers[id]; p != nil && p.via != "" {
		return // the direct link is known to be cut
	}
	m.markSilent(id)
	m.lookups.reroute(id)
}

// SetMember leaves the ring, to stay on as a client, or joins it.
func (m *Machine) SetMember(now time.Duration, member bool) {
	m.advance(now)
	if m.wantMember == member {
		return
	}
	m.wantMember = member
	if len(m.ring) == 0 {
		m.standAlone()
	}
	m.neighboursChanged()
	if member {
		m.dropLease()
		m.suspectAll()
		return
	}
	m.declaredDead = nil
	for _, p := range m.ring {
		m.send(p.ID, m.presence(Pong, p.ID))
	}
	m.linker.notifyWatchers(Pong)
}

// Found lets a node that has not joined a ring stand as a ring of one, as Config.Found does from the start.
func (m *Machine) Found(now time.Duration) {
	m.advance(now)
	if !m.joined && m.wantMember {
		m.established = true
		m.standAlone()
		m.neighboursChanged()
	}
}

func (m *Machine) member() bool { return m.joined && m.wantMember }

// View returns what the node knows of the ring. It returns the same pointer until that changes.
func (m *Machine) View() *View {
	if m.view != nil {
		return m.view
	}
	v := &View{Self: m.self, Joined: m.joined, Member: m.member(), space: m.cfg.Space}
	v.Successors, v.Predecessors = m.sides()
	v.indexNeighbours()
	v.indexLinks(m.linker.owners(v))
	v.trips = m.trips.to(v.table)
	for _, p := range m.ring {
		if p.via != "" {
			if v.via == nil {
				v.via = map[ID]ID{}
			}
			v.via[p.ID] = p.via
		}
	}
	m.view = v
	return v
}

// source is where a message came from, and so the way back.
type source struct {
	id    ID
	relay ID // the third node that it came through, if any
}

// send writes to a peer, through a third node if the direct link is cut.
func (m *Machine) send(to ID, msg Message) {
	way := source{id: to}
	if p := m.peers[to]; p != nil {
		way.relay = p.via
	}
	m.sendBy(way, msg)
}

func (m *Machine) sendBy(way source, msg Message) {
	if way.relay == "" {
		m.out.Send(way.id, msg)
		return
	}
	msg.To = way.id
	m.out.Send(way.relay, msg)
}

// relay passes a message on for a node that cannot reach its receiver. It sends directly, so none is relayed twice.
func (m *Machine) relay(from ID, msg Message) {
	to := msg.To
	if to == m.self.ID || to == from || msg.From != "" {
		return
	}
	msg.From, msg.To = from, ""
	m.out.Send(to, msg)
	if msg.Kind == Ping {
		m.out.Send(from, Message{Kind: Relayed, Subject: to})
	}
}

// jitter returns a random span between three quarters of d and all of it.
func (m *Machine) jitter(d time.Duration) time.Duration {
	return d - time.Duration(m.rng.Int64N(int64(d/4)+1))
}
