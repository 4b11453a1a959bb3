package store

import (
	"slices"

	"github.com/trans-net/transnet/store/internal/mark"
)

// quickCopy is how much may be copied while an interval takes no writes. With more to copy,
// the remaining holders first go on by themselves, and a second hand-over adds the new ones.
const quickCopy = 2 << 20

// chooseHolders returns the wanted nodes, or the nearest to them that loses no copy and fills no disk.
func (h *handover) chooseHolders() []nodeID {
	current, serving := h.currentHolders()
	var size int64
	for _, resp := range h.answers {
		size = max(size, resp.Size.GetBytes())
	}
	lacks := func(id nodeID) int64 {
		if slices.Contains(current, id) {
			return 0
		}
		return size - h.answers[id].Size.GetBytes()
	}
	if !serving && len(current) > 0 && slices.ContainsFunc(h.wanted, func(id nodeID) bool { return lacks(id) > quickCopy }) {
		return current
	}

	holders := slices.DeleteFunc(slices.Clone(h.wanted), func(id nodeID) bool { return lacks(id) > h.answers[id].GetRoom() })
	for _, id := range current {
		enough := Copies
		if h.answers[id].Leaving {
			enough = len(h.wanted)
		}
		if len(holders) < enough && !slices.Contains(holders, id) {
			holders = append(holders, id)
		}
	}
	if len(holders) == 0 {
		return h.wanted
	}
	return holders
}

// currentHolders returns the nodes present that hold all of the interval in its latest terms,
// and whether they can take writes as they are.
func (h *handover) currentHolders() (current []nodeID, serving bool) {
	serving = true
	for rest, more := h.iv, true; more; {
		end, newest, holders := h.reports.Newest(rest.From)
		if rest == h.iv {
			current = holders
		}
		current = slices.DeleteFunc(current, func(id nodeID) bool { return !slices.Contains(holders, id) })
		serving = serving && newest != nil && newest.Steady() && len(holders) == len(newest.Holders)
		rest, more = rest.Rest(end)
	}
	return current, serving
}

func (h *handover) nextMark(term uint64, holders []nodeID, v mark.Verdict) *mark.Mark {
	next := &mark.Mark{Term: term, Holders: holders, Basis: v.Basis, Awaited: v.Awaited, LossAccepted: v.LossAccepted}
	for _, horizon := range v.Horizons {
		next.Horizon = max(next.Horizon, horizon)
	}
	if v.Complete || h.complete {
		next.Basis, next.Awaited = max(term, 1), nil
	}
	if h.loss && !v.Complete {
		next.LossAccepted = uint64(h.clock.now())
	}
	if horizon := h.purge.horizon(); len(h.absent) == 0 && next.MayPurge(horizon) {
		next.Horizon = horizon
	}
	next.Alone = len(holders) == 1 && len(h.wanted) == 1 && (v.Alone || h.alone)
	return next
}

// unchanged reports whether the marks already say what next would, in one term for each stretch.
func (h *handover) unchanged(next *mark.Mark) bool {
	for iv, owners := range h.reports[next.Holders[0]].Within(h.iv) {
		if owners == nil {
			return false
		}
		same := *next
		if same.Term = owners.Term; next.Complete() {
			same.Basis = owners.Term
		}
		for id, marks := range h.reports {
			for _, m := range marks.Within(iv) {
				if next.HeldBy(id) && (m == nil || !m.Equal(&same)) || !next.HeldBy(id) && m != nil && (m.HeldBy(id) || !m.Steady()) {
					return false
				}
			}
		}
	}
	return true
}
