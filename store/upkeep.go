package store

import (
	"cmp"
	"errors"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/mark"
)

const (
	maxHandovers = 16 // that a node drives at once
	// turnWait is how long a holder leaves a hand-over to each holder before it.
	turnWait = 300 * time.Millisecond
	// patienceSpan is how long a hand-over stays patient.
	patienceSpan = 6 * time.Second
	// A few failures are normal, as when a node has died and not yet been declared dead.
	failuresPerWarning = 30

	busyPass = 50 * time.Millisecond
	idlePass = 5 * time.Second
)

// upkeep is the state of the loop that starts hand-overs.
type upkeep struct {
	wake signal

	mu          sync.Mutex
	chores      map[choreKey]*chore
	running     []*chore
	doubtful    map[uint64]bool // terms whose holders may not agree on them
	ringChanged time.Time
}

// A chore is an interval that this node holds and that needs a hand-over.
type chore struct {
	c *collection
	placement
	stamp uint64 // of the layout that wants it there
	terms []uint64
	wait  time.Duration // for this node's turn to drive

	since    time.Time
	failures int
	retryAt  time.Time
	noRoom   bool // the last attempt found the holders to be the best that have room
}

// A choreKey changes with anything that makes a chore worth a fresh start.
type choreKey struct {
	collection  uint64
	from        string
	term, stamp uint64
	wanted      [Copies]nodeID
}

func (ch *chore) key() choreKey {
	key := choreKey{collection: ch.c.id, from: ch.From, term: ch.terms[0], stamp: ch.stamp}
	copy(key.wanted[:], ch.wanted)
	return key
}

func (u *upkeep) init() {
	u.wake, u.doubtful = make(signal, 1), map[uint64]bool{}
	u.ringChanged = time.Now()
}

func (u *upkeep) sinceRingChange() time.Duration {
	u.mu.Lock()
	defer u.mu.Unlock()
	return time.Since(u.ringChanged)
}

// recheck has the holders of a term compare their marks.
func (u *upkeep) recheck(term uint64) {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.doubtful[term] = true
	u.wake.raise()
}

// inPlace reports whether a holding is with the wanted nodes, or stays where it is because they are full.
func (s *Store) inPlace(c *collection, h holding) bool {
	if s.placedHere(c, h.Interval, h.Holders) {
		return true
	}
	s.upkeep.mu.Lock()
	defer s.upkeep.mu.Unlock()
	noRoom := false
	for _, ch := range s.upkeep.chores {
		if ch.c == c && ch.Overlaps(h.Interval) {
			if noRoom = ch.noRoom && ch.stamp == c.layout().Stamp; !noRoom {
				return false
			}
		}
	}
	return noRoom
}

func (s *Store) runUpkeep() {
	ringChanged := s.ring.Changed()
	for s.ctx.Err() == nil {
		timer := time.NewTimer(s.upkeepPass())
		select {
		case <-ringChanged:
			ringChanged = s.ring.Changed()
			s.noteRingChange()
		case <-s.upkeep.wake:
		case <-timer.C:
		case <-s.ctx.Done():
		}
		timer.Stop()
	}
}

func (s *Store) noteRingChange() {
	s.upkeep.mu.Lock()
	s.upkeep.ringChanged = time.Now()
	s.upkeep.mu.Unlock()
	for _, c := range s.registry.all() {
		c.offer.ringChanged.Store(true)
	}
	s.recheckIncomplete()
}

// upkeepPass starts the hand-overs that are due, and returns how soon to look again.
func (s *Store) upkeepPass() time.Duration {
	if !s.fresh() || !s.ring.View().Joined {
		return 4 * busyPass
	}
	u := &s.upkeep
	u.mu.Lock()
	doubtful := maps.Clone(u.doubtful)
	u.mu.Unlock()
	found, err := s.findChores(doubtful)

	next := idlePass
	if err != nil {
		next = 10 * busyPass
	}
	u.mu.Lock()
	defer u.mu.Unlock()
	now, known := time.Now(), u.chores
	u.chores = make(map[choreKey]*chore, len(found))
	for _, ch := range found {
		if ch.since = now; known[ch.key()] != nil {
			old := known[ch.key()]
			ch.since, ch.failures, ch.retryAt, ch.noRoom = old.since, old.failures, old.retryAt, old.noRoom
		}
		u.chores[ch.key()] = ch
		for _, term := range ch.terms {
			delete(doubtful, term)
		}
		wait := max(ch.since.Add(ch.wait).Sub(now), ch.retryAt.Sub(now))
		if wait <= 0 && !s.start(ch) {
			wait = 4 * busyPass
		}
		if wait > 0 {
			next = min(next, wait)
		}
	}
	if err == nil {
		maps.DeleteFunc(u.doubtful, func(term uint64, _ bool) bool { return doubtful[term] }) // no mark has those any more
	}
	return next
}

func (s *Store) findChores(doubtful map[uint64]bool) (chores []*chore, err error) {
	for _, c := range s.registry.all() {
		for iv, m := range c.marks().All() {
			if !m.HeldBy(s.self) {
				continue
			}
			purgeDue := m.OwnedBy(s.self) && m.MayPurge(s.purge.horizon())
			troubled := !m.Steady() || doubtful[m.Term] || purgeDue
			stamp := c.layout().Stamp
			placements, placeErr := s.placements(s.ctx, c, iv)
			err = cmp.Or(err, placeErr)
			for _, p := range placements {
				if troubled || !slices.Equal(p.wanted, m.Holders) {
					chores = addChore(chores, &chore{c: c, placement: p, stamp: stamp, terms: []uint64{m.Term}, wait: s.turn(m, doubtful[m.Term])})
				}
			}
		}
	}
	return chores, err
}

// addChore joins neighbouring chores, so that marks grow together again.
func addChore(chores []*chore, ch *chore) []*chore {
	if n := len(chores); n > 0 {
		if last := chores[n-1]; last.c == ch.c && last.To == ch.From && slices.Equal(last.wanted, ch.wanted) {
			last.To, last.terms, last.wait = ch.To, append(last.terms, ch.terms...), min(last.wait, ch.wait)
			return chores
		}
	}
	return append(chores, ch)
}

// turn returns how long to leave a hand-over to other holders. Those in the ring go first, in order.
func (s *Store) turn(m *mark.Mark, doubtful bool) time.Duration {
	ahead := m.Holders
	if s.listed(s.self) {
		ahead = ahead[:slices.Index(ahead, s.self)]
	}
	var wait time.Duration
	for _, id := range ahead {
		if id != s.self && !s.knownGone(id) {
			wait += turnWait
		}
	}
	if m.Suspect || doubtful {
		return wait / 3 // the others may see nothing wrong
	}
	return wait
}

// start begins a chore unless another hand-over is in its way. The caller holds s.upkeep.mu.
func (s *Store) start(ch *chore) bool {
	u := &s.upkeep
	if len(u.running) >= maxHandovers || slices.ContainsFunc(u.running, func(r *chore) bool { return r.c == ch.c && r.Overlaps(ch.Interval) }) {
		return false
	}
	if driver, claimed := ch.c.claimant(ch.Interval); claimed && !s.knownGone(driver) {
		return false
	}
	u.running = append(u.running, ch)
	return s.spawn(func() {
		h := &handover{Store: s, c: ch.c, iv: ch.Interval, wanted: ch.wanted, patient: time.Since(ch.since) < patienceSpan}
		changed, err := h.run(s.ctx)
		if err != nil && !errors.Is(err, errSettling) {
			report := log.Debugw
			if ch.failures%failuresPerWarning == failuresPerWarning-1 {
				report = log.Warnw
			}
			report("hand-over failed", "node", s.self, "collection", ch.c, "keys", h.iv, "wanted", nodeList(ch.wanted), "err", err)
		}
		u.finish(ch, h.iv, changed, err)
	})
}

func (u *upkeep) finish(ch *chore, done keyspace.Interval, changed bool, err error) {
	u.mu.Lock()
	defer u.mu.Unlock()
	defer u.wake.raise()
	u.running = slices.DeleteFunc(u.running, func(r *chore) bool { return r == ch })
	if err == nil && (!changed || done == ch.Interval) {
		for _, term := range ch.terms {
			delete(u.doubtful, term)
		}
	}
	if current := u.chores[ch.key()]; current != nil && (err != nil || !changed) {
		limit := time.Second
		switch {
		case err == nil:
			limit = auditInterval // a wanted node is full, and that is slow to change
		case errors.Is(err, errSettling):
			limit = ringCalm / 2
		}
		pause := backoff(current.failures, busyPass, limit)
		current.failures++
		current.noRoom = current.noRoom || err == nil
		current.retryAt = time.Now().Add(pause/2 + rand.N(pause/2))
	}
}
