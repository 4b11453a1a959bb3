package doctor

import (
	"cmp"
	"fmt"

	"github.com/trans-net/transnet/node/internal/membership"
)

// Reason says why the node is not ready, or not in the ring.
func (d *Doctor) Reason() string {
	view, fault, lockout := d.Ring.View(), d.Store.Fault(), d.Joiner.LockedOut()
	switch {
	case lockout != nil:
		return lockout.Error()
	case fault != nil:
		return fmt.Sprint("it cannot use its disk: ", fault)
	case d.Member.WaitsAsCopy():
		return membership.CopyReason
	case !view.Joined:
		return cmp.Or(d.Joiner.Trouble(), "it is joining the ring")
	case !view.Member && (d.Ready() || !d.IsClient()):
		return d.Member.OutsideReason()
	case !d.Ready() && len(view.Successors) == 0:
		return "it is looking for the peers that it knew"
	case !d.Ready():
		return "it is receiving its share of the data"
	}
	return ""
}
