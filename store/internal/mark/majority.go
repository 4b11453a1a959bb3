package mark

import (
	"cmp"
	"math"
	"slices"

	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/keyspace"
)

// Majority returns how many of so many holders must take part in a strict collection.
func Majority(holders int) int { return holders/2 + 1 }

// JudgeStrictly is Judge for a strict collection, where only majorities make a pool complete.
func (r Reports) JudgeStrictly(iv keyspace.Interval) (keyspace.Interval, Verdict) {
	return r.judgeEach(iv, r.tally)
}

// EarliestCommit returns the least, over the keys of iv, of the last term that is known to be committed.
func (r Reports) EarliestCommit(iv keyspace.Interval) uint64 {
	earliest := uint64(math.MaxUint64)
	for rest, more := iv, true; more; {
		end, marks := r.at(rest.From)
		earliest = min(earliest, marks.lastCommit().Term)
		rest, more = rest.Rest(end)
	}
	return earliest
}

// lastCommit returns the latest term that any node knows to be committed, with its holders.
// A history that an operator began by accepting a loss outranks the old one, even if that has gone on.
func (marks marksAtKey) lastCommit() Promise {
	last := &Mark{}
	for _, m := range marks {
		if m != nil && cmp.Or(cmp.Compare(m.LossAccepted, last.LossAccepted), cmp.Compare(m.Term, last.Term)) > 0 {
			last = m
		}
	}
	return Promise{last.Term, last.Holders}
}

// tally decides whether the nodes that reported may start a term. Each term's driver has fenced a majority of the
// holders before it. So a term that was committed unseen shows as a promise on some voter of the one before,
// and a majority of its holders must be fenced in turn. Then no earlier term can take a write or answer a read.
func (r Reports) tally(marks marksAtKey) Verdict {
	v, last := r.judge(marks), marks.lastCommit()
	v.Basis, v.Awaited, v.AwaitedSince = 0, nil, nil // the rest is as in any collection

	// Every holder has promised its term, so one that shows no sign of it has lost its disk since.
	v.Voters = v.count(marks, last.Holders, func(id overlay.ID) bool { return marks[id].remembers(last.Term) })
	uncommitted := func(id overlay.ID) bool { return marks[id] == nil || marks[id].Term != last.Term }
	v.Sources = slices.DeleteFunc(slices.Clone(v.Voters), uncommitted)

	counted := map[uint64]bool{}
	for unread := slices.Clone(v.Voters); len(unread) > 0; unread = unread[1:] {
		if marks[unread[0]] == nil {
			continue
		}
		for _, p := range marks[unread[0]].Promises {
			if p.Term > last.Term && !counted[p.Term] {
				counted[p.Term] = true
				keptItsDisk := func(id overlay.ID) bool { return r[id].Birth < p.Term }
				unread = append(unread, v.count(marks, p.Holders, keptItsDisk)...)
			}
		}
	}
	if len(v.Awaited) == 0 && len(v.Sources) == 0 {
		// The others have only promised the term, and may lack what its driver had fetched.
		v.Awaited = union(slices.DeleteFunc(slices.Clone(last.Holders), marks.present), []overlay.ID{LostDisk})
	}
	v.Complete = len(v.Awaited) == 0
	return v
}

// count returns the holders that are present and have a vote. If they are no majority, it awaits the others.
func (v *Verdict) count(marks marksAtKey, holders []overlay.ID, hasVote func(overlay.ID) bool) (voters []overlay.ID) {
	var lacking []overlay.ID
	for _, id := range holders {
		switch {
		case !marks.present(id):
			lacking = append(lacking, id)
		case !hasVote(id):
			lacking = append(lacking, LostDisk)
		default:
			voters = append(voters, id)
		}
	}
	if len(voters) < Majority(len(holders)) {
		v.Awaited = union(v.Awaited, lacking)
	}
	return voters
}
