package rules

import (
	"slices"

	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/list"
)

// A Transfer evens out the interval between the driver and one other node, in one direction.
type Transfer struct {
	Peer     overlay.ID
	Reported Digest // the digest in the peer's last report; the transfer is skipped if the driver's is the same
	// Exact makes the receiving side equal to the other, record by record. Otherwise it takes only later versions.
	Exact bool
	// OnlyHeld sends only keys that the receiver already has. It is for a node that is about to drop the interval.
	OnlyHeld bool
}

// A Fill has a node fetch the interval by itself before the fence, only so that the transfers have less to do.
type Fill struct {
	Node    overlay.ID
	Sources []overlay.ID
}

// Serving reports whether the interval took writes at the survey, in which case a fence will delay writes.
func (d *Driver) Serving() bool { return d.serving }

// Incoming returns about how many bytes copying will bring to a node that is not a holder yet.
func (d *Driver) Incoming(id overlay.ID) int64 {
	if !slices.Contains(d.active(), id) || d.verdict.Last.HeldBy(id) {
		return 0
	}
	return d.lacks(id)
}

// CopyTerm returns the term under which records are copied now; see State.TakesCopy.
func (d *Driver) CopyTerm() uint64 {
	if d.promise != nil {
		return d.promise.Term
	}
	return d.survey.assignments.EarliestCommit(d.goal.Interval)
}

// SetsAside reports whether two histories are meeting, so that a replaced record may have been acknowledged and must be
// kept. Within one history such a record was never acknowledged, or has since been overwritten or deleted.
func (d *Driver) SetsAside() bool {
	return !d.goal.Available && (len(d.verdict.Rivals) > 0 || len(d.verdict.Lacking) > 0)
}

// sources returns the nodes whose records, pooled by version, the new term starts with.
// Whatever else a node has may be a write that failed, and that readers have since seen to be absent.
func (d *Driver) sources() []overlay.ID {
	v := d.verdict
	others := v.Mergeable
	switch {
	case len(v.Sources) == 0:
		return d.survey.present() // a loss is being accepted, and anything is better than nothing
	case d.goal.Available:
		others = v.Rivals
	}
	if len(v.Lacking) > 0 {
		others = slices.Concat(others, v.Unassigned)
	}
	return slices.Concat(v.Sources, list.Without(list.Union(others), v.Sources...))
}

// active returns the holders that the new term starts with.
func (d *Driver) active() []overlay.ID {
	return list.Without(d.holders, d.missed...)
}

// Fills returns a fill for each of the new term's holders that is behind. If writes are waiting, the sources get no
// fill, since the transfers have to compare them anyway.
func (d *Driver) Fills() (fills []Fill) {
	sources, reports := d.verdict.Sources, d.survey.reports
	if len(sources) == 0 {
		return nil
	}
	for _, id := range d.active() {
		from := slices.Clone(sources)
		slices.Reverse(from) // among equally fast sources, the owner is asked last
		if slices.Contains(sources, id) {
			from = sources[:1] // a source fetches from the first source only, since the others may lag too
		}
		urgent := !d.serving && slices.Contains(d.sources(), id)
		if !urgent && reports[id].Digest != reports[sources[0]].Digest {
			fills = append(fills, Fill{Node: id, Sources: from})
		}
	}
	return fills
}

// Transfers returns how to make the new term's holders equal to the pool of the sources, by way of the driver:
// first the pulls, and then the pushes. An exact pull must end before the next starts.
func (d *Driver) Transfers() (pulls, pushes []Transfer) {
	sources, reports := d.sources(), d.survey.reports
	outdated := !slices.Contains(sources, d.self)
	for _, id := range sources {
		if id != d.self {
			pulls = append(pulls, Transfer{Peer: id, Reported: reports[id].Digest, Exact: outdated && len(pulls) == 0})
		}
	}
	for _, id := range d.survey.present() {
		holds := slices.Contains(d.active(), id)
		// A node that will drop the interval is pushed to as well, so that it sets aside the records that lose.
		if id != d.self && (holds || d.SetsAside()) {
			pushes = append(pushes, Transfer{Peer: id, Reported: reports[id].Digest, Exact: true, OnlyHeld: !holds})
		}
	}
	return pulls, pushes
}
