package layout

import (
	"fmt"
	"testing"

	"pgregory.net/rapid"

	"github.com/trans-net/transnet/overlay"
)

// apply returns the stretches with the owners that the pieces give them.
func apply(stretches []Stretch, pieces []Piece) (out []Stretch) {
	for _, s := range stretches {
		out = append(out, Stretch{s.From, s.Weight, pieces[pieceAt(pieces, s.From)].Position})
	}
	return out
}

func positions(count int) (nodes []overlay.Position) {
	for i := range count {
		nodes = append(nodes, overlay.Position(i))
	}
	return nodes
}

func name(i int) string {
	if i == 0 {
		return ""
	}
	return fmt.Sprintf("%06d", i)
}

func TestOnePlanEvensOutAnyLayout(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		nodes := positions(rapid.IntRange(1, 20).Draw(t, "nodes"))
		var stretches []Stretch
		for len(stretches) < len(nodes)*stretchesPerShare {
			owner := overlay.Position(rapid.IntRange(0, 24).Draw(t, "owner"))
			for range rapid.IntRange(1, 200).Draw(t, "run") {
				stretches = append(stretches, Stretch{name(len(stretches)), 1000, owner})
			}
		}
		if pieces := Plan(stretches, nodes); pieces != nil {
			stretches = apply(stretches, pieces)
		}
		if share := Total(stretches) / int64(len(nodes)); fullest(loadsOf(stretches)) > share*5/4 {
			t.Fatalf("the loads are %v, and a share is %d", loadsOf(stretches), share)
		}
	})
}

func TestRisingKeysMoveLittleHoweverOftenThePlannerRuns(t *testing.T) {
	nodes, stretches := positions(16), []Stretch{{Weight: 1000}}
	var total int64
	for len(stretches) < 5000 {
		stretches = append(stretches, Stretch{name(len(stretches)), 1000, stretches[len(stretches)-1].Owner})
		if len(stretches) < len(nodes)*stretchesPerShare || Even(stretches, len(nodes), 1.25) {
			continue
		}
		if pieces := Plan(stretches, nodes); pieces != nil {
			next := apply(stretches, pieces)
			total, stretches = total+moved(stretches, next), next
		}
	}
	ratio, pieces := float64(total)/float64(Total(stretches)), len(piecesOf(stretches))
	if t.Logf("moved %.2f times the weight, into %d pieces", ratio, pieces); ratio > 3 || pieces > maxPiecesPerOwner*len(nodes) {
		t.Error("that is too much")
	}
}

func TestPlanLeavesWhatCannotBeImproved(t *testing.T) {
	if pieces := Plan([]Stretch{{"", 100 * minShare, 0}, {"m", 10, 0}}, positions(4)); pieces != nil {
		t.Errorf("one heavy record made the plan %v", pieces)
	}
}
