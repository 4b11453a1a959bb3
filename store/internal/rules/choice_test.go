package rules_test

import (
	"math"
	"testing"

	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/assign"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/rules"
)

func TestJoiningIntervalsThatShareOneHolderLosesNoCopy(t *testing.T) {
	// A driver that has been cut off may reach the holders again before its ring does, and so want too few.
	for _, wanted := range [][]overlay.ID{{"b", "c", "d"}, {"c", "d"}, {"c"}} {
		wantAllCopiesKept(t, wanted)
	}
}

func wantAllCopiesKept(t *testing.T, wanted []overlay.ID) {
	low, top := keyspace.Interval{To: "m"}, keyspace.Interval{From: "m"}
	held := map[keyspace.Interval]*assign.Assignment{
		low: {Term: 1, Holders: []overlay.ID{"a", "b", "c"}},
		top: {Term: 2, Holders: []overlay.ID{"c", "d", "e"}},
	}
	d := rules.NewDriver("c", rules.Goal{Interval: keyspace.Everything, Wanted: wanted, Copies: assign.Copies}, 0)
	for d.Step() == rules.StepSurvey {
		var replies []rules.Reply
		for _, id := range d.Recipients() {
			report := &rules.Report{Room: math.MaxInt64}
			for iv, m := range held {
				if m.HeldBy(id) {
					report.Assignments = report.Assignments.Set(iv, m)
					report.Bytes += 1000
				}
			}
			replies = append(replies, rules.Reply{From: id, Report: report})
		}
		d.Surveyed(replies, rules.Facts{})
	}
	d.Copied(3, nil)
	if p := d.Prepare().Promise; d.Step() != rules.StepFence || len(p.Holders) != assign.Copies {
		t.Errorf("the driver would %v %v for %v", d.Step(), d.Interval(), p)
	}
}
