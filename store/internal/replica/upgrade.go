package replica

import (
	"slices"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/assign"
)

// upgradeAssignments brings the assignments of a data directory of formats 1 to 3 up to date, in memory. They are saved with
// their next change, all at once, so there is no state in between for a crash to leave.
//
// A strict collection went by majorities already. In any other the holders may differ, so its first term waits for
// all the nodes that may have acknowledged a write, and pools what they have.
func upgradeAssignments(stored *storepb.Assignments, strict bool) {
	if stored.Current {
		return
	}
	for _, m := range stored.Assignments {
		if strict || m.Term == 0 {
			m.Awaited = nil
			continue
		}
		m.Upgraded, m.History = true, 0
		m.Awaited = slices.Concat(m.Awaited, m.Holders)
		if m.LastWholeTerm == 0 {
			// These nodes took writes while all the holders were away. Any assignment of the holders must outrank theirs.
			m.Term, m.Awaited = 1, append(m.Awaited, []byte(assign.LostDisk))
		}
	}
}
