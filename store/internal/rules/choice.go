package rules

import (
	"cmp"
	"slices"

	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/mark"
)

// chooseHolders returns the wanted nodes, or the nearest to them that loses no copy and fills no disk.
// No write is kept waiting for a copy: where the interval takes none, the remaining holders
// first go on by themselves, and a second hand-over adds the new ones.
func (s *survey) chooseHolders(goal Goal, current []overlay.ID, serving bool) []overlay.ID {
	lacks := func(id overlay.ID) int64 { return s.lacks(id, current) }
	needsCopy := slices.ContainsFunc(goal.Wanted, func(id overlay.ID) bool { return lacks(id) > 0 })
	if len(current) > 0 && (goal.Regroup || !serving && needsCopy) {
		return current
	}

	tooFull := func(id overlay.ID) bool { return lacks(id) > s.reports[id].Room }
	holders := slices.DeleteFunc(slices.Clone(goal.Wanted), tooFull)
	for _, id := range current {
		enough := mark.Copies
		if s.reports[id].Leaving {
			enough = len(goal.Wanted)
		}
		if len(holders) < enough && !slices.Contains(holders, id) {
			holders = append(holders, id)
		}
	}
	if len(holders) == 0 {
		return goal.Wanted
	}
	if len(current) == 1 && len(holders) == mark.Copies && s.hasOneCopy(goal.Interval) {
		return s.secondFirst(holders, current)
	}
	return holders
}

// hasOneCopy reports whether no part of iv has more than one current holder.
func (s *survey) hasOneCopy(iv keyspace.Interval) bool {
	for rest, more := iv, true; more; {
		end, group := s.marks.Current(rest.From)
		if len(group.Present) > 1 {
			return false
		}
		rest, more = rest.Rest(end)
	}
	return true
}

// secondFirst leaves a third holder for later where there is only one, since writes are waiting for a second.
func (s *survey) secondFirst(holders, current []overlay.ID) []overlay.ID {
	byLack := func(a, b overlay.ID) int { return cmp.Compare(s.lacks(a, current), s.lacks(b, current)) }
	newcomers := slices.DeleteFunc(slices.Clone(holders), func(id overlay.ID) bool { return id == current[0] })
	if s.lacks(slices.MaxFunc(newcomers, byLack), current) == 0 {
		return holders
	}
	return []overlay.ID{current[0], slices.MinFunc(newcomers, byLack)}
}

// lacks returns about how many bytes a node must be sent to become a holder.
func (s *survey) lacks(id overlay.ID, current []overlay.ID) int64 {
	if slices.Contains(current, id) {
		return 0
	}
	var size int64
	for _, r := range s.reports {
		size = max(size, r.Bytes)
	}
	return size - s.reports[id].Bytes
}

// currentHolders returns the nodes present that hold all of iv in its current terms,
// and whether they can take writes as they are.
func (s *survey) currentHolders(iv keyspace.Interval) (current []overlay.ID, serving bool) {
	serving = true
	for rest, more := iv, true; more; {
		end, group := s.marks.Current(rest.From)
		if rest == iv {
			current = group.Present
		}
		current = slices.DeleteFunc(current, func(id overlay.ID) bool { return !slices.Contains(group.Present, id) })
		serving = serving && group.Serving
		rest, more = rest.Rest(end)
	}
	return current, serving
}

// firstPart narrows a goal that must fall back on the current holders to a part that has the same ones
// throughout. Only those that hold all of it count as current, so the others' copies would be given up.
func (s *survey) firstPart(goal Goal) keyspace.Interval {
	current, serving := s.currentHolders(goal.Interval)
	if serving && !goal.Regroup && len(s.chooseHolders(goal, current, serving)) == mark.Copies {
		return goal.Interval
	}
	_, first := s.marks.Current(goal.From)
	for rest, more := goal.Interval, true; more; {
		end, group := s.marks.Current(rest.From)
		if !slices.Equal(group.Present, first.Present) {
			return keyspace.Interval{From: goal.From, To: rest.From}
		}
		rest, more = rest.Rest(end)
	}
	return goal.Interval
}

// absenceAfter returns the holder that the given two would go on without, if it has gone missing rather than left.
func (s *survey) absenceAfter(holders []overlay.ID, key string, clock uint64) mark.Absence {
	_, before := s.marks.Current(key)
	if before.Mark == nil || len(holders) != mark.Copies-1 {
		return mark.Absence{}
	}
	for _, id := range before.Holders {
		if !s.answered(id) {
			return mark.Absence{Node: id, Since: clock}
		}
	}
	if slices.Contains(holders, before.Absence.Node) {
		return mark.Absence{}
	}
	return before.Absence
}

// alreadySays reports whether the marks of iv say what next would, in whatever terms they have.
func (s *survey) alreadySays(iv keyspace.Interval, next *mark.Mark) bool {
	owner := next.Holders[0]
	for part, owners := range s.marks[owner].Marks.Within(iv) {
		if owners == nil {
			return false
		}
		same := *next
		same.Term = owners.Term
		if next.Complete() {
			same.Basis = owners.Term
		}
		if !s.allAgree(part, &same) {
			return false
		}
	}
	return true
}

// allAgree reports whether the holders of want have exactly that mark in iv, and the others have no part there.
func (s *survey) allAgree(iv keyspace.Interval, want *mark.Mark) bool {
	for id, report := range s.marks {
		for _, m := range report.Marks.Within(iv) {
			agrees := m.Idle(id)
			if want.HeldBy(id) {
				agrees = m != nil && m.Equal(want)
			}
			if !agrees {
				return false
			}
		}
	}
	return true
}
