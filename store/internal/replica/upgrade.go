package replica

import (
	"slices"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/assign"
)

// upgradeAssignments brings the assignments from a data directory of formats 1 to 3 up to date, in memory. They are
// saved all at once with their next change, so a crash cannot leave them half upgraded.
//
// A strict collection already used majorities. In any other collection the holders' records may differ, so its first
// term waits for all the nodes that may have acknowledged a write, and pools their records.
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
