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
	// No plan is made for less than leastShed of weight, and no interval is cut for less than leastCut.
	// So a small collection stays in one piece.
	leastShed = 64 << 10
	leastCut  = 256 << 10
	// cutGrain is how many samples a cut has to choose from.
	cutGrain = 8
)

// A shedder plans the moves by which this node passes data on to neighbours that are less full.
type shedder struct {
	self   overlay.ID
	gains  map[overlay.ID]int64 // by the moves so far
	moves  []*job
	weight int64 // of those
}

// A load is a target that is in place, and so can be shed.
type load struct {
	target
	copy *replica.Copy
	term uint64
	disk.Summary
}

// planShedding moves whole intervals, the largest first, and cuts one only if none of those is of any use.
func planShedding(self overlay.ID, loads []load) []*job {
	s := shedder{self: self, gains: map[overlay.ID]int64{}}
	loads = list.Drop(loads, func(l load) bool { _, ok := l.around.Shed(l.keys, self); return !ok })
	for i := range loads {
		l := &loads[i]
		l.Summary, _ = l.copy.Records().Summary(l.Interval) // one that cannot be read counts as empty
		if aboutToSpread := len(l.copy.Layout().Pieces) == 1 && layout.Owners(l.Weight()) > 1; aboutToSpread {
			l.around.Unsettled = true
		}
	}
	slices.SortFunc(loads, func(a, b load) int { return cmp.Compare(b.Bytes, a.Bytes) })
	for _, l := range loads {
		if move, ok := l.around.After(s.gains).Shed(l.keys, self); ok && l.Bytes > move.Bytes/maxAtOnce/2 && l.Bytes <= min(move.Most, move.Bytes*3/2) {
			s.add(l, move)
		}
		if len(s.moves) == maxAtOnce {
			break
		}
	}
	if s.weight >= leastShed {
		return s.moves
	}
	s = shedder{self: self, gains: map[overlay.ID]int64{}}
	for _, l := range loads {
		if move, ok := l.around.Shed(l.keys, self); ok && (l.cutTo(move) || l.Bytes <= move.Most && l.Weight() >= leastShed) {
			s.add(l, move)
			break
		}
	}
	return s.moves
}

// cutTo narrows a load to its last keys, where rising keys land, and reports whether those suit a move.
func (l *load) cutTo(move placement.Move) bool {
	if l.Bytes <= move.Most {
		return false
	}
	perByte := float64(l.Weight()) / float64(l.Bytes)
	wanted := max(int64(float64(move.Bytes)*perByte), leastCut)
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
