package overlay_test

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/overlay/internal/virtual"
)

func missing(nodes []*virtual.Node, want ...overlay.ID) func() error {
	slices.Sort(want)
	return func() error {
		for _, node := range nodes {
			if got := node.Missing(); !slices.Equal(got, want) {
				return fmt.Errorf("%s misses %v, want %v", node.ID, got, want)
			}
		}
		return nil
	}
}

func TestASplitLeavesMembersMissingUntilItHeals(t *testing.T) {
	rings(t, []int{5}, func(w *world, nodes []*virtual.Node) {
		few, many := nodes[:2], nodes[2:]
		w.split(few)
		w.within(time.Minute, missing(many, few[0].ID, few[1].ID))
		for _, node := range many {
			node.GiveUp(few[0].ID)
		}
		w.throughout(time.Minute, missing(many, few[1].ID))

		w.split(nil)
		w.ringWithin(time.Minute)
		w.within(time.Minute, missing(nodes))
	})
}

func TestAMemberThatLeavesIsNotMissing(t *testing.T) {
	rings(t, []int{2, 30}, func(w *world, nodes []*virtual.Node) {
		nodes[0].SetMember(nodes[0].Uptime(), false)
		w.within(time.Second, w.unlisted(nodes[0]))
		w.split(nodes[:1])
		w.throughout(time.Minute, missing(nodes))
	})
}
