package replica

import (
	"slices"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/mark"
)

// upgradeMarks brings the marks of a data directory of formats 1 to 3 up to date, in memory. They are saved with
// their next change, all at once, so there is no state in between for a crash to leave.
//
// A strict collection went by majorities already. In any other the holders may differ, so its first term waits for
// all the nodes that may have acknowledged a write, and pools what they have.
func upgradeMarks(stored *storepb.Marks, strict bool) {
	if stored.Current {
		return
	}
	for _, m := range stored.Marks {
		if strict || m.Term == 0 {
			m.Awaited = nil
			continue
		}
		m.Upgraded, m.History = true, 0
		m.Awaited = slices.Concat(m.Awaited, m.Holders)
		if m.Basis == 0 {
			// These nodes took writes while all the holders were away. Any mark of the holders must outrank theirs.
			m.Term, m.Awaited = 1, append(m.Awaited, []byte(mark.LostDisk))
		}
	}
}
