package rules

import (
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/assign"
	"github.com/trans-net/transnet/store/internal/list"
)

// A Report is a participant's answer to a Prepare.
type Report struct {
	assign.Report
	Digest   Digest // of the node's records in the interval
	Bytes    int64  // the size of those records
	Room     int64  // how many more bytes the node will take
	Leaving  bool   // the node is not a member of the ring
	Stopping bool   // the node is about to stop, and means to come back
	Slow     bool   // the node's disk syncs slowly, and would prolong the fence
}

// A Digest sums up keys and versions. Equal digests mean equal records.
type Digest struct{ Count, Hash uint64 }

// A Reply is what came of a Prepare: a report, a failure, or neither from a node that is absent.
type Reply struct {
	From   overlay.ID
	Report *Report
	Err    error
}

// A survey is what a driver has learnt of the nodes that take part.
type survey struct {
	reports     map[overlay.ID]*Report
	assignments assign.Reports
	silent      []overlay.ID
	slow        []overlay.ID // nodes with slow disks, which count as silent but whose claims must be released
}

func newSurvey() survey {
	return survey{reports: map[overlay.ID]*Report{}, assignments: assign.Reports{}}
}

func (s *survey) present() []overlay.ID { return slices.Sorted(maps.Keys(s.reports)) }

func (s *survey) answered(id overlay.ID) bool { return s.reports[id] != nil }

func (s *survey) absent(id overlay.ID) bool { return s.reports[id] == nil }

func (s *survey) unfit(id overlay.ID) bool { return s.absent(id) || s.reports[id].Stopping }

func (s *survey) leaving(id overlay.ID) bool { return s.answered(id) && s.reports[id].Leaving }

// note records the replies. It keeps the reports even if some nodes failed, since the reporters' claims need releasing.
func (s *survey) note(replies []Reply) error {
	var failures []error
	for _, r := range replies {
		switch {
		case r.Err != nil:
			failures = append(failures, r.Err)
		case r.Report == nil:
			s.silent = append(s.silent, r.From)
		default:
			s.reports[r.From], s.assignments[r.From] = r.Report, r.Report.Report
		}
	}
	return errors.Join(failures...)
}

// Answered reports whether a node has taken part so far.
func (d *Driver) Answered(id overlay.ID) bool { return d.survey.answered(id) }

// Surveyed takes the replies of one round. The survey goes on until the assignments name nobody new.
func (d *Driver) Surveyed(replies []Reply, facts Facts) {
	if err := d.survey.note(replies); err != nil {
		d.giveUp(err)
		return
	}
	if ids := d.unasked(); len(ids) > 0 {
		d.ask(ids)
		return
	}
	d.goal.Interval, d.verdict = d.survey.assignments.Judge(d.goal.Interval)

	d.passOverSlow()
	switch outsiders := d.outsiders(); {
	case d.survey.absent(d.self):
		d.giveUp(ErrSlowDisk)
	case facts.LayoutStamp != d.stamp:
		d.giveUp(ErrOvertaken)
	case d.goal.Cautious && len(outsiders) > 0:
		d.enter(StepMeet, outsiders)
	default:
		d.decide(facts)
	}
}

// passOverSlow treats a holder with a slow disk as absent, unless it is the owner or the majority needs it.
func (d *Driver) passOverSlow() {
	s := &d.survey
	for _, id := range d.verdict.Last.Holders {
		if s.absent(id) || !s.reports[id].Slow || d.verdict.Last.OwnedBy(id) {
			continue
		}
		rest := maps.Clone(s.assignments)
		delete(rest, id)
		if iv, v := rest.Judge(d.goal.Interval); len(v.Lacking) == 0 && v.Last.Term == d.verdict.Last.Term {
			delete(s.reports, id)
			d.goal.Interval, d.verdict, s.assignments, s.silent = iv, v, rest, append(s.silent, id)
			s.slow = append(s.slow, id)
		}
	}
}

func (d *Driver) ask(ids []overlay.ID) {
	if len(d.survey.reports)+len(d.survey.silent)+len(ids) > assign.MaxNodes {
		d.giveUp(fmt.Errorf("the assignments name more than %d nodes", assign.MaxNodes))
		return
	}
	d.enter(StepSurvey, ids)
}

// unasked returns the nodes that must take part and have not been approached.
func (d *Driver) unasked() []overlay.ID {
	ids := list.Union(d.goal.Wanted, d.goal.Others, d.survey.assignments.Involved(d.goal.Interval), []overlay.ID{d.self})
	return list.Without(list.Drop(ids, d.Answered), d.survey.silent...)
}

// outsiders returns the participants that are members of a ring, though nothing shows that it is the driver's ring.
func (d *Driver) outsiders() []overlay.ID {
	return slices.DeleteFunc(d.survey.present(), func(id overlay.ID) bool {
		return id == d.self || d.survey.reports[id].Leaving || slices.Contains(d.goal.Wanted, id)
	})
}
