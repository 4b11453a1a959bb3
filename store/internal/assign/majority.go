package assign

import (
	"slices"

	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/list"
)

// LostDisk is a placeholder in Lacking for a holder that has come back without its assignments. No node has this ID, so
// the wait ends only when other holders turn up or the loss is accepted.
const LostDisk overlay.ID = "lost disk"

// Majority returns the size of a majority of the given number of holders.
func Majority(holders int) int { return holders/2 + 1 }

// A Verdict says whether the nodes that reported may start a term, and from what.
type Verdict struct {
	// Last is the last term known to be committed, with the highest Revised, Watermark and Expired in the interval.
	Last Assignment
	// Lacking are the nodes without which there is no majority.
	Lacking []overlay.ID
	// Sources have committed the last term. If Lacking is empty, they have every acknowledged write between them.
	Sources []overlay.ID
	// Rivals have records, perhaps acknowledged ones, of another history or from before the upgrade.
	Rivals []overlay.ID
	// Mergeable are the rivals that have missed no purge, in a history that only an upgrade has split.
	Mergeable []overlay.ID
	// Unassigned have committed no term here. Any records they have were salvaged, or copied for a hand-over.
	Unassigned []overlay.ID
}

// Judge returns the verdict for the first key of iv, and the leading part of iv to which that verdict applies.
func (r Reports) Judge(iv keyspace.Interval) (keyspace.Interval, Verdict) {
	var verdict Verdict
	for from, assignments := range r.within(iv) {
		next := r.tally(assignments)
		switch {
		case from == iv.From:
			verdict = next
		case !verdict.join(next):
			return keyspace.Interval{From: iv.From, To: from}, verdict
		}
	}
	return iv, verdict
}

// join extends the verdict to the keys of another, if one hand-over can serve for both.
func (v *Verdict) join(o Verdict) bool {
	a, b := &v.Last, &o.Last
	same := a.History == b.History && a.Alone == b.Alone && a.Upgraded == b.Upgraded &&
		slices.Equal(a.Holders, b.Holders) && slices.Equal(a.Awaited, b.Awaited) &&
		slices.Equal(v.Lacking, o.Lacking) && slices.Equal(v.Sources, o.Sources) &&
		slices.Equal(v.Rivals, o.Rivals) && slices.Equal(v.Mergeable, o.Mergeable)
	if same {
		a.Revised, a.Watermark, a.Expired = max(a.Revised, b.Revised), max(a.Watermark, b.Watermark), max(a.Expired, b.Expired)
		v.Unassigned = list.Union(v.Unassigned, o.Unassigned)
	}
	return same
}

// tally decides whether the nodes that reported may start a term. Every driver fences a majority of the previous
// holders, so a term that was committed unseen shows as a promise on some voter of the term before it. A majority of
// that promise's holders must then be fenced too. After that, no earlier term can take a write or answer a read.
func (r Reports) tally(assignments assignmentsAtKey) Verdict {
	last := assignments.lastCommit()
	v := Verdict{Last: *last.Pointer()}
	voters := v.count(assignments, last.Holders, func(id overlay.ID) bool {
		// Every holder that began the term promised it, so a holder with no trace of it has had its disk rolled back.
		remembers := assignments[id] != nil && assignments[id].Term >= last.Term || assignments[id].Promised(last.Term)
		return r[id].Incarnation < last.Term && (remembers || slices.Contains(last.Missed, id))
	})
	v.Sources = list.Drop(voters, func(id overlay.ID) bool { return !assignments.committed(id, last) })
	counted := map[uint64]bool{}
	for unread := voters; len(unread) > 0; unread = unread[1:] {
		if assignments[unread[0]] == nil {
			continue
		}
		for _, p := range assignments[unread[0]].Promises {
			if p.Term > last.Term && !counted[p.Term] {
				counted[p.Term] = true
				keptItsDisk := func(id overlay.ID) bool { return r[id].Incarnation < p.Term }
				unread = append(unread, v.count(assignments, p.Holders, keptItsDisk)...)
			}
		}
	}
	v.sortOthers(assignments)
	if len(v.Lacking) == 0 && len(v.Sources) == 0 {
		// The voters have not committed the term, and may lack records that its driver had fetched.
		if v.Lacking = list.Drop(last.Holders, assignments.present); len(v.Lacking) == 0 {
			v.Lacking = []overlay.ID{LostDisk}
		}
	}
	return v
}

// count returns the holders that are present and have a vote. If they are no majority, it adds the rest to Lacking.
func (v *Verdict) count(assignments assignmentsAtKey, holders []overlay.ID, hasVote func(overlay.ID) bool) (voters []overlay.ID) {
	var lacking []overlay.ID
	for _, id := range holders {
		switch {
		case !assignments.present(id):
			lacking = append(lacking, id)
		case !hasVote(id):
			lacking = append(lacking, LostDisk)
		default:
			voters = append(voters, id)
		}
	}
	if len(voters) < Majority(len(holders)) {
		v.Lacking = list.Union(v.Lacking, lacking)
	}
	return voters
}

// sortOthers fills in Rivals, Mergeable and Unassigned, and the nodes that the first term after an upgrade waits for.
func (v *Verdict) sortOthers(assignments assignmentsAtKey) {
	last := &v.Last
	last.Awaited = nil
	for _, id := range assignments.ids() {
		m := assignments[id]
		if m == nil || m.Term == 0 {
			v.Unassigned = append(v.Unassigned, id)
			continue
		}
		if m.Term == last.Term {
			last.Awaited = list.Union(last.Awaited, m.Awaited)
		}
		if m.History != last.History || len(m.Awaited) > 0 {
			v.Rivals = append(v.Rivals, id)
			if m.HeldBy(id) && m.Upgraded && last.Upgraded && m.Watermark >= last.Watermark {
				v.Mergeable = append(v.Mergeable, id)
			}
		}
	}
	v.Lacking = list.Union(v.Lacking, list.Drop(last.Awaited, assignments.present))
}
