package rules

import (
	"slices"

	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/assign"
	"github.com/trans-net/transnet/store/internal/list"
)

// chooseHolders returns the wanted nodes, or the closest set that loses no voter and overfills no disk. No write is
// kept waiting for a copy: if the interval is not serving, the remaining holders first go on by themselves, and a
// second hand-over adds the new ones.
func (d *Driver) chooseHolders() []overlay.ID {
	s, last, copies := &d.survey, &d.verdict.Last, d.goal.Copies
	present := list.Keep(last.Holders, s.answered)
	stopping := slices.ContainsFunc(present, s.unfit)
	if d.goal.Failover && d.serving && !stopping && !s.leaving(last.Holders[0]) {
		return last.Holders // the owner was only slow
	}
	holders := list.Drop(d.goal.Wanted, func(id overlay.ID) bool {
		return s.unfit(id) || !last.HeldBy(id) && d.lacks(id) > s.reports[id].Room
	})
	needsCopy := func(id overlay.ID) bool { return !last.HeldBy(id) && d.lacks(id) > 0 }
	needed := len(d.goal.Wanted) // a leaving holder stays until there are this many holders
	if d.goal.Failover || !d.serving && !d.goal.Override.Majority && slices.ContainsFunc(holders, needsCopy) {
		holders, needed = list.Keep(holders, last.HeldBy), max(needed, copies)
	}
	staying := list.Drop(present, s.leaving)
	holders = topUp(holders, list.Drop(staying, s.unfit), copies)
	if len(last.Holders) == 2 && len(holders) == 1 && stopping {
		return holders // a majority of two is both, so the interval would stop with the holder that is stopping
	}
	if holders = topUp(topUp(holders, staying, copies), present, needed); len(holders) == 0 {
		return list.Keep(d.goal.Wanted, s.answered)
	}
	return d.withAbsentVoters(holders, present)
}

// withAbsentVoters tops up the holders with absent nodes, which keep their votes, since a majority of two is both.
func (d *Driver) withAbsentVoters(holders, present []overlay.ID) []overlay.ID {
	last := &d.verdict.Last
	if len(last.Holders) == 0 && len(holders) >= assign.Majority(len(d.goal.Wanted)) {
		return topUp(holders, d.goal.Wanted, d.goal.Copies)
	}
	if d.goal.Override.Majority {
		return holders
	}
	absent := list.Without(list.Keep(last.Holders, d.survey.absent), d.goal.GivenUp...)
	if all := topUp(holders, absent, d.goal.Copies); len(holders) >= assign.Majority(len(all)) {
		return all
	}
	return slices.Concat(present, absent) // a leaving holder stays for as long as the majority needs it
}

// topUp returns ids followed by as many of the others, in order, as it takes to have enough.
func topUp(ids, others []overlay.ID, enough int) []overlay.ID {
	others = list.Without(others, ids...)
	return slices.Concat(ids, others[:min(max(enough-len(ids), 0), len(others))])
}

// chooseMissed returns the holders that the term starts without: the absent ones and, if writes are waiting and a
// majority is left without them, the ones that are far behind.
func (d *Driver) chooseMissed() []overlay.ID {
	s := &d.survey
	missed := list.Drop(d.holders, s.answered)
	for _, id := range d.holders[1:] {
		majorityLeft := len(d.holders)-len(missed) > assign.Majority(len(d.holders))
		if !d.serving && majorityLeft && s.answered(id) && d.verdict.Last.HeldBy(id) && d.lacks(id) > farBehind {
			missed = append(missed, id)
		}
	}
	return missed
}

// farBehind is more bytes than a thin link can carry during a short fence.
const farBehind = 64 << 10

// lacks returns about how many bytes a node that has answered must be sent to be equal to the others.
func (d *Driver) lacks(id overlay.ID) int64 {
	var size int64
	for _, source := range d.sources() {
		size = max(size, d.survey.reports[source].Bytes)
	}
	return max(size-d.survey.reports[id].Bytes, 0)
}

// alone reports whether the new term has a single holder by choice, and not because others are absent or stopping.
func (d *Driver) alone() bool {
	last := &d.verdict.Last
	if len(d.holders) > 1 || len(d.goal.Wanted) > 1 {
		return false
	}
	mayReturn := func(id overlay.ID) bool {
		return id != d.holders[0] && (d.survey.absent(id) || d.survey.reports[id].Stopping)
	}
	return d.goal.Override.Alone || (last.Alone || len(last.Holders) > 1) && !slices.ContainsFunc(last.Holders, mayReturn)
}

// alreadySays reports whether the reported assignments equal next but for their terms, so that nothing need change.
func (d *Driver) alreadySays(next *assign.Assignment) bool {
	assignments := d.survey.assignments
	for part, owners := range assignments[next.Holders[0]].Assignments.Within(d.goal.Interval) {
		if owners == nil {
			return false
		}
		want := *next
		want.Term, want.Missed = owners.Term, owners.Missed
		if slices.ContainsFunc(want.Missed, d.survey.answered) {
			return false
		}
		for id, report := range assignments {
			for _, m := range report.Assignments.Within(part) {
				if holds := want.HeldBy(id); holds && (m == nil || !m.Equal(&want)) || !holds && !m.Idle(id) {
					return false
				}
			}
		}
	}
	return true
}
