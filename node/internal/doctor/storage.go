package doctor

import (
	"fmt"

	"github.com/trans-net/transnet/store"
)

// checkStorage returns a separate finding for each fault, since each has its own remedy.
func checkStorage(s store.Status) (findings []Finding) {
	add := func(severity Severity, advice, format string, args ...any) {
		findings = append(findings, Finding{"storage", severity, fmt.Sprintf(format, args...), advice})
	}
	if s.Fault != "" {
		add(Problem, "Make room on it, or mend it. The node then returns by itself.",
			"The node cannot use its disk: %s.", s.Fault)
		return findings
	}
	if s.Full {
		add(Problem, "Free disk space, raise --max-storage, delete data or add nodes.",
			"Full at %d bytes, so new data is refused.", s.Bytes)
	}
	switch {
	case s.Incomplete > 0:
		add(Problem, "Bring back the nodes that held them. If those or their disks are gone for good, run accept-loss.",
			"%d of %d intervals have no majority, and refuse requests.", s.Incomplete, s.Intervals)
	case s.Backlog > 0 && s.ShortOfCopies > 0:
		add(Warning, "Stop no other node yet. A holder that stopped cleanly is replaced after --repair-after.",
			"%d of %d intervals are short of copies, and wait for a holder to return or be replaced.",
			s.ShortOfCopies, s.Intervals)
	case s.Backlog > 0:
		add(Warning, "Let that finish before you stop another node.",
			"Intervals that wait for repair or hand-over: %d.", s.Backlog)
	case s.ShortOfCopies > 0:
		add(Warning, "Bring back the other holders, or add nodes that have room, before you stop another.",
			"%d of %d intervals are short of copies.", s.ShortOfCopies, s.Intervals)
	}
	if s.Damaged != "" {
		add(Warning, "Check the hardware. Remove that folder once ring shows every member as ok.",
			"A damaged database was moved to %s.", s.Damaged)
	}
	if s.SetAside > 0 {
		add(Warning, "See them with export --set-aside and set-aside conflicts, and then run set-aside discard.",
			"Records set aside: %d. Of those, %d lost a conflict, and any others are missing from the history that the network went on with.",
			s.SetAside, s.Conflicts)
	}
	if len(findings) == 0 {
		add(Healthy, "", "Nothing to repair. Records: %d.", s.Records)
	}
	return findings
}
