package rules

import (
	"slices"

	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/mark"
)

// chooseHolders returns the wanted nodes, or the nearest to them that loses no voter and fills no disk.
// No write is kept waiting for a copy: where the interval takes none, the remaining holders
// first go on by themselves, and a second hand-over adds the new ones.
func (d *Driver) chooseHolders() []overlay.ID {
	s, last := &d.survey, &d.verdict.Last
	unfit := func(id overlay.ID) bool { return !s.answered(id) || s.reports[id].Stopping }
	holders := except(d.goal.Wanted, func(id overlay.ID) bool {
		return unfit(id) || !last.HeldBy(id) && d.lacks(id) > s.reports[id].Room
	})
	needsCopy := func(id overlay.ID) bool { return !last.HeldBy(id) && d.lacks(id) > 0 }
	regroup := d.goal.Regroup || !d.serving && !d.goal.Override.Majority && slices.ContainsFunc(holders, needsCopy)
	if regroup {
		holders = except(holders, func(id overlay.ID) bool { return !last.HeldBy(id) })
	}
	add := func(ids []overlay.ID, enough int) {
		for _, id := range ids {
			if len(holders) < enough && !slices.Contains(holders, id) {
				holders = append(holders, id)
			}
		}
	}
	leaving := func(id overlay.ID) bool { return s.answered(id) && s.reports[id].Leaving }
	present := except(last.Holders, s.absent)
	if d.goal.Regroup && d.serving && !slices.ContainsFunc(present, unfit) && !leaving(last.Holders[0]) {
		return last.Holders // the owner was only slow
	}
	add(except(except(present, unfit), leaving), d.goal.Copies)
	if len(last.Holders) == 2 && len(holders) == 1 && slices.ContainsFunc(present, unfit) {
		return holders // two holders need both, so the one that stops would take the majority with it
	}
	add(except(present, leaving), d.goal.Copies)
	add(present, len(d.goal.Wanted))
	if regroup {
		add(present, d.goal.Copies)
	}
	if len(holders) == 0 {
		return except(d.goal.Wanted, s.absent)
	}
	if founding := len(last.Holders) == 0 && !d.goal.Override.Loss; founding && len(holders) >= mark.Majority(len(d.goal.Wanted)) {
		add(d.goal.Wanted, d.goal.Copies) // a node that is away gets its vote too, since two holders would need both
	}
	if !d.goal.Override.Majority {
		// An absent holder stays a voter, and one that is leaving stays for as long as the others need it.
		answering := len(holders)
		voters := except(last.Holders, func(id overlay.ID) bool { return s.answered(id) || slices.Contains(d.goal.GivenUp, id) })
		add(voters, d.goal.Copies)
		if answering < mark.Majority(len(holders)) {
			return slices.Concat(present, voters)
		}
	}
	return holders
}

// chooseMissed returns the holders that the term starts without: those that are absent and,
// where writes are waiting and a majority is left, those that it would take a copy to make equal.
func (d *Driver) chooseMissed() []overlay.ID {
	s := &d.survey
	missed := except(d.holders, s.answered)
	for _, id := range d.holders[1:] {
		spared := len(d.holders)-len(missed) > mark.Majority(len(d.holders))
		if !d.serving && spared && s.answered(id) && d.verdict.Last.HeldBy(id) && d.lacks(id) > farBehind {
			missed = append(missed, id)
		}
	}
	return missed
}

// farBehind is more than a holder can be sent in a moment, on a thin link.
const farBehind = 64 << 10

// lacks returns about how many bytes a node that has answered must be sent to be equal to the others.
func (d *Driver) lacks(id overlay.ID) int64 {
	var size int64
	for _, source := range d.sources() {
		size = max(size, d.survey.reports[source].Bytes)
	}
	return max(size-d.survey.reports[id].Bytes, 0)
}

// alone reports whether the new term's holder is the only one by choice, and not by loss or by another's stop.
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

// alreadySays reports whether the marks say what next would, in whatever terms they have.
func (d *Driver) alreadySays(next *mark.Mark) bool {
	marks := d.survey.marks
	for part, owners := range marks[next.Holders[0]].Marks.Within(d.goal.Interval) {
		if owners == nil {
			return false
		}
		want := *next
		want.Term, want.Missed = owners.Term, owners.Missed
		if slices.ContainsFunc(want.Missed, d.survey.answered) {
			return false
		}
		for id, report := range marks {
			for _, m := range report.Marks.Within(part) {
				if holds := want.HeldBy(id); holds && (m == nil || !m.Equal(&want)) || !holds && !m.Idle(id) {
					return false
				}
			}
		}
	}
	return true
}

func except(ids []overlay.ID, unwanted func(overlay.ID) bool) []overlay.ID {
	return slices.DeleteFunc(slices.Clone(ids), unwanted)
}
