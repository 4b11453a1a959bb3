package rules

import (
	"errors"
	"testing"
	"time"

	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/assign"
	"github.com/trans-net/transnet/store/internal/keyspace"
)

func TestAnOwnerInDoubtWaitsForNoCopy(t *testing.T) {
	all, owner := keyspace.Everything, Node{ID: "B", Now: time.Now()}
	held := assign.Holding{Interval: all, Assignment: &assign.Assignment{Term: 1, Holders: []overlay.ID{"B", "A", "C"}}}
	for _, copying := range []bool{false, true} {
		claimed, _, err := State{Assignments: assign.Map{}.Set(all, held.Assignment)}.Prepare(owner, Prepare{Interval: all, Driver: "A", Copying: copying})
		if _, waits := claimed.Awaited("B", all, owner.Now); err != nil || !waits {
			t.Errorf("copying %t: a steady owner does not wait for the driver (%v)", copying, err)
		}
		if _, waits := claimed.Suspend("B", held).Awaited("B", all, owner.Now); waits == copying {
			t.Errorf("copying %t: an owner in doubt waits: %t", copying, waits)
		}
		if _, _, err := claimed.Prepare(owner, Prepare{Interval: all, Driver: "B"}); errors.Is(err, ErrClaimed) == copying {
			t.Errorf("copying %t: a survey gets %v", copying, err)
		}
		if _, _, err := claimed.Prepare(owner, Prepare{Interval: all, Driver: "B", Copying: true}); !errors.Is(err, ErrClaimed) {
			t.Errorf("copying %t: another copy gets %v", copying, err)
		}
	}
}
