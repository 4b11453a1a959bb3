package rules_test

import (
	"regexp"
	"testing"

	"github.com/trans-net/transnet/internal/testenv"
)

// TestExplorerCatchesBrokenRules shows that the explorer can fail. It builds the explorer again with
// one line of the source changed, and expects a broken invariant of a certain kind.
func TestExplorerCatchesBrokenRules(t *testing.T) {
	testenv.SkipUnlessLong(t)
	for name, c := range map[string]struct{ file, rule, broken, caughtAs string }{
		"a fence lets writes through": {
			"access.go", "m.Term != term || len(m.Promises) > 0", "m.Term != term", "lost write|forked|unsettled",
		},
		"an owner that has restarted goes on": {
			"participant.go", "func(m *assign.Assignment) *assign.Assignment { return m.Doubt(self) }", "func(m *assign.Assignment) *assign.Assignment { return m }",
			"forked|unsettled",
		},
		"the driver does not catch up behind the fence": {
			"driver.go", "d.enter(StepCatchUp, d.survey.present())", "d.CaughtUp(nil, facts)", "early drop|forked|lost write|unsettled",
		},
		"the owner commits first": {
			"driver.go", "{d.active()[1:], d.holders[:1], others}", "{d.holders[:1], others, d.active()[1:]}",
			"early drop|forked|undeleted|unsettled",
		},
		"any one holder is a majority": {
			"../assign/majority.go", "len(voters) < Majority(len(holders))", "len(voters) < min(1, len(holders))", "forked|lost write",
		},
		"a promise whose outcome is unknown needs no majority": {
			"../assign/majority.go", "if p.Term > last.Term &&", "if false && p.Term > last.Term &&", "forked|lost write",
		},
		"a wiped holder has a vote": {
			"../assign/majority.go", "case !hasVote(id):", "case false:", "forked|lost write",
		},
		"a wiped holder that missed the term has a vote": {
			"../assign/majority.go", "return r[id].Incarnation < last.Term && (", "return (", "forked|lost write",
		},
		"a holder that missed the term has no vote": {
			"../assign/majority.go", "(remembers || slices.Contains(last.Missed, id))", "remembers", "false loss",
		},
		"a holder that missed the term gives its records": {
			"../assign/majority.go", "return !assignments.committed(id, last) }", "return false }", "unsettled|undeleted|forked",
		},
		"one holder of the last term has all its writes": {
			"transfer.go", "return slices.Concat(v.Sources, list.Without(list.Union(others), v.Sources...))", "return slices.Concat(v.Sources[:1], list.Without(list.Union(others), v.Sources...))", "forked|lost write|early drop",
		},
		"a holder that returns keeps what it alone has": {
			"transfer.go", "Exact: true, OnlyHeld", "Exact: false, OnlyHeld", "unsettled|undeleted",
		},
		"a source that has lost its disk is read": {
			"access.go", "if !m.Promised(term) {", "if false && !m.Promised(term) {", "forked|lost write",
		},
		"a node forgets a promise on the word of an earlier owner": {
			"participant.go", "current.Term < mine.Latest()", "current.Term < mine.Term", "false loss|forked",
		},
	} {
		t.Run(name, func(t *testing.T) {
			output := testenv.Sabotaged(t, c.file, c.rule, c.broken, "-run", "^TestExplorer$", ".", "-schedules", "100000")
			caught := regexp.MustCompile("broken invariant: (" + c.caughtAs + ").*\n.*").Find(output)
			if caught == nil {
				t.Fatalf("want %q, but the explorer ended with:\n%s", c.caughtAs, output[max(len(output)-2000, 0):])
			}
			t.Logf("%s", caught)
		})
	}
}
