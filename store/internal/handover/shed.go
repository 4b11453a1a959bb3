package handover

import (
	"cmp"
	"slices"
	"time"

	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/disk"
	"github.com/trans-net/transnet/store/internal/layout"
	"github.com/trans-net/transnet/store/internal/list"
	"github.com/trans-net/transnet/store/internal/placement"
	"github.com/trans-net/transnet/store/internal/replica"
)

const (
	// shedPause is the wait after a plan that moved nothing.
	shedPause = time.Second
	// replanPause is the wait after an empty plan on a node at most half full, so a busy node does not plan every pass.
	replanPause = 500 * time.Millisecond
	// No plan moves less weight than leastShed. A node with room cuts no interval to move less than leastCut, so a small
	// collection stays in one piece.
	leastShed = 64 << 10
	leastCut  = 256 << 10
	halfFull  = 0.5
	// cutGrain is how many samples a cut has to choose from.
	cutGrain = 8
)

// A shedder plans the moves by which this node passes data on to neighbours that are less full.
type shedder struct {
	self   overlay.ID
	gains  map[overlay.ID]int64 // the bytes that each node gains by the moves so far
	moves  []*job
	weight int64 // the total weight of the moves
}

// A load is a target that is in place, and so can be shed.
type load struct {
	target
	copy *replica.Copy
	term uint64
	move placement.Move
	disk.Summary
}

// planShedding returns the moves to make next.
func planShedding(self overlay.ID, loads []load) []*job {
	loads = list.Keep(list.Map(loads, func(l load) load { return l.weighed(self) }), func(l load) bool { return l.Bytes > 0 })
	// Loads that can go to the emptiest node come first, the largest of them ahead.
	slices.SortFunc(loads, func(a, b load) int {
		return cmp.Or(cmp.Compare(a.around.Fill(a.move.To), b.around.Fill(b.move.To)), cmp.Compare(b.Bytes, a.Bytes))
	})
	for rest := loads; len(rest) > 0; {
		to := rest[0].move.To
		if moves := planMovesTo(self, list.Keep(rest, func(l load) bool { return l.move.To == to })); len(moves) > 0 {
			return moves
		}
		rest = list.Drop(rest, func(l load) bool { return l.move.To == to })
	}
	return nil
}

// weighed returns a load with its move and its size, which is 0 if it is to stay.
func (l load) weighed(self overlay.ID) load {
	move, ok := l.around.Shed(l.keys, self)
	if !ok {
		return l
	}
	sum, _ := l.copy.Records().Summary(l.Interval) // an unreadable load has size 0, and stays
	if aboutToSpread := len(l.copy.Layout().Pieces) == 1 && layout.Owners(sum.Weight()) > 1; aboutToSpread {
		l.around.Unsettled = true
	}
	if l.around.Overfull(self) {
		l.move, l.Summary = move, sum
	}
	return l
}

// planMovesTo plans moves for loads that can all go to one node. It cuts a load only if no whole loads suit.
func planMovesTo(self overlay.ID, loads []load) []*job {
	s := shedder{self: self, gains: map[overlay.ID]int64{}}
	for _, l := range loads {
		move, ok := l.around.After(s.gains).Shed(l.keys, self)
		if ok && len(s.moves) < maxAtOnce && l.Bytes > move.Bytes/maxAtOnce/2 && l.Bytes <= min(move.Most, move.Bytes*6/5) {
			s.add(l, move)
		}
	}
	if s.weight >= leastShed {
		return s.moves
	}
	s = shedder{self: self, gains: map[overlay.ID]int64{}}
	for _, l := range loads {
		if l.cutTo(l.move, self) || l.Bytes <= l.move.Most && l.Weight() >= leastShed {
			s.add(l, l.move)
			break
		}
	}
	return s.moves
}

// cutTo narrows a load to its last keys, where rising keys land, and reports whether those suit a move.
func (l *load) cutTo(move placement.Move, self overlay.ID) bool {
	if l.Bytes <= move.Bytes {
		return false
	}
	perByte := float64(l.Weight()) / float64(l.Bytes)
	least := int64(leastCut)
	if l.around.Fill(self) > halfFull {
		least = leastShed // otherwise a small node would refuse writes while the others have room
	}
	wanted := max(int64(float64(move.Bytes)*perByte), least)
	if float64(wanted) > float64(move.Most)*perByte {
		return false
	}
	samples, err := l.copy.Records().Samples(l.Interval, wanted/cutGrain)
	tail, weight := l.Interval, int64(0)
	for i := len(samples) - 1; i > 0 && weight+samples[i].Weight/2 < wanted; i-- {
		tail.From, weight = samples[i].From, weight+samples[i].Weight
	}
	sum, errSum := l.copy.Records().Summary(tail)
	if cmp.Or(err, errSum) != nil || sum.Bytes == 0 || sum.Bytes > move.Most {
		return false
	}
	l.Interval, l.Summary = tail, sum
	return true
}

func (s *shedder) add(l load, move placement.Move) {
	s.gains[s.self] -= l.Bytes
	s.gains[move.To] += l.Bytes
	s.weight += l.Weight()
	j := &job{copy: l.copy, target: l.target, stamp: l.copy.Layout().Stamp, terms: []uint64{l.term}, known: l.keys.Holders}
	j.keys.InRingOrder, j.keys.Holders = false, append(list.Without(l.keys.Holders, s.self), move.To)
	j.Wanted, j.mostFill = l.around.Choose(j.keys), l.around.After(s.gains).Fill(s.self)
	if list.SameSet(j.Wanted, j.keys.Holders) {
		s.moves = append(s.moves, j)
	}
}

// Shedding returns how many intervals this node is passing on to nodes that are less full.
func (u *Upkeep) Shedding() int {
	u.mu.Lock()
	defer u.mu.Unlock()
	return len(u.sheds)
}

// MakingRoom reports whether this node lacks room for some bytes, but is about to pass data on to nodes that are less
// full. Any of its intervals will do, and not only the one that a write is for. While a collection is being spread the
// answer is yes, since nodes then count both arriving and departing data.
func (u *Upkeep) MakingRoom(bytes int64) bool {
	if bytes <= u.replica.Storage.Room() {
		return false
	}
	if u.spreading() || u.Shedding() > 0 {
		return true
	}
	var loads []load
	p := u.newPlacer()
	for c, h := range u.replica.Holdings() {
		targets, placed := p.targets(c, h, u.incoming)
		if !placed || c.Layout().Spreading() {
			return true
		}
		loads = append(loads, list.Map(targets, func(t target) load { return load{target: t, copy: c} })...)
	}
	return len(planShedding(u.ring.Self, loads)) > 0
}

func (u *Upkeep) mayShed() bool {
	u.mu.Lock()
	defer u.mu.Unlock()
	return len(u.sheds) == 0 && !time.Now().Before(u.shedAfter)
}
