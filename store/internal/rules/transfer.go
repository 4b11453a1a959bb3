package rules

import (
	"cmp"
	"slices"

	"github.com/trans-net/transnet/overlay"
)

// A Transfer evens out the interval between the driver and one other node, in one direction.
// A record that one side lacks, and that is older than that side's horizon, was deleted and purged there.
type Transfer struct {
	Peer                 overlay.ID
	Horizon, PeerHorizon uint64
}

// Incoming returns about how many bytes copying will bring to a node.
func (d *Driver) Incoming(id overlay.ID) int64 {
	if !slices.Contains(d.holders, id) {
		return 0
	}
	current, _ := d.survey.currentHolders(d.goal.Interval)
	return d.survey.lacks(id, current)
}

// Transfers returns how to bring what any participant has to all the holders, by way of the driver:
// first the pulls, one after another, and then the pushes.
func (d *Driver) Transfers() (pulls, pushes []Transfer) {
	horizons := d.verdict.Horizons
	others := slices.DeleteFunc(d.survey.present(), func(id overlay.ID) bool { return id == d.self })
	// The copy with the latest purge goes first. From then on the driver knows what was purged.
	slices.SortStableFunc(others, func(a, b overlay.ID) int { return cmp.Compare(horizons[b], horizons[a]) })
	horizon := horizons[d.self]
	for _, id := range others {
		pulls = append(pulls, Transfer{Peer: id, Horizon: horizon, PeerHorizon: horizons[id]})
		horizon = max(horizon, horizons[id])
	}
	for _, id := range d.holders {
		if id != d.self {
			pushes = append(pushes, Transfer{Peer: id, Horizon: horizon})
		}
	}
	return pulls, pushes
}
