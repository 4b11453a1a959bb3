package layout

import (
	"cmp"
	"maps"
	"slices"

	"github.com/trans-net/transnet/overlay"
)

const (
	// minShare is the least weight worth a node of its own: about a thousand small records.
	minShare = 1 << 20
	// maxOwners bounds the nodes that one collection is spread over, and so the size of its descriptor.
	maxOwners = 256
	// stretchesPerShare is how many stretches a node's share is measured in, which sets the precision of a plan.
	stretchesPerShare = 24
	// maxPiecesPerOwner is the fragmentation at which a layout is put back in ring order at any cost.
	maxPiecesPerOwner = 12
	// maxBoundBytes bounds the total size of a layout's piece keys, so that two layouts fit in one record.
	maxBoundBytes = 384 << 10
)

// A Stretch is the weight of the keys from From up to the next stretch, and who owns them.
type Stretch struct {
	From   string
	Weight int64
	Owner  overlay.Position
}

// Owners returns how many nodes a collection of the given weight should be spread over, if the ring has them.
func Owners(weight int64) int { return int(min(max(weight/minShare, 1), maxOwners)) }

// Grain returns the weight of the stretches that Plan needs.
func Grain(weight int64, owners int) int64 { return max(weight/int64(owners*stretchesPerShare), 1) }

// Total returns the weight of all the stretches.
func Total(stretches []Stretch) (weight int64) {
	for _, s := range stretches {
		weight += s.Weight
	}
	return weight
}

// Even reports whether the weight is spread well enough over the given number of nodes: no owner has more than
// tolerance times its share, and there are at most twice as many owners as nodes.
func Even(stretches []Stretch, nodes int, tolerance float64) bool {
	loads := loadsOf(stretches)
	return !scattered(loads, nodes) && float64(fullest(loads)) <= tolerance*float64(Total(stretches))/float64(nodes)
}

func scattered(loads map[overlay.Position]int64, nodes int) bool { return len(loads) > 2*nodes }

// Plan returns pieces that give each node an equal share, or nil if no move is worth making.
// The nodes are those that follow the collection's name clockwise.
func Plan(stretches []Stretch, nodes []overlay.Position) []Piece {
	before := loadsOf(stretches)
	plan := inRingOrder(stretches, nodes)
	if scattered(before, len(nodes)) {
		return piecesOf(plan)
	}
	// Ring order gives the fewest pieces and so the shortest scans. Under rising keys, though,
	// keeping it would move almost everything at each step.
	cheap := shed(stretches, nodes)
	if compact(piecesOf(cheap), len(nodes)) && 2*moved(stretches, plan) > 3*moved(stretches, cheap) {
		plan = cheap
	}
	if 20*fullest(loadsOf(plan)) > 19*fullest(before) {
		return nil // a few large records cannot be spread any better
	}
	return piecesOf(plan)
}

// PlanAfresh is like Plan, but returns the fewest pieces however much data has to move.
func PlanAfresh(stretches []Stretch, nodes []overlay.Position) []Piece {
	return piecesOf(inRingOrder(stretches, nodes))
}

func compact(pieces []Piece, nodes int) bool {
	size := 0
	for _, p := range pieces {
		size += len(p.From)
	}
	return len(pieces) <= maxPiecesPerOwner*nodes && size <= maxBoundBytes
}

func inRingOrder(stretches []Stretch, nodes []overlay.Position) []Stretch {
	plan := slices.Clone(stretches)
	share := max(Total(stretches)/int64(len(nodes)), 1)
	var sum int64
	for i, s := range plan {
		plan[i].Owner = nodes[min(max((sum+s.Weight/2)/share, 0), int64(len(nodes)-1))]
		sum += s.Weight
	}
	return plan
}

// shed moves only what nodes have above their share, in long runs, to the emptiest nodes.
func shed(stretches []Stretch, nodes []overlay.Position) []Stretch {
	plan := slices.Clone(stretches)
	share := Total(stretches) / int64(len(nodes))
	absorbSlivers(plan, share/8)
	loads := loadsOf(plan)

	// A node that is just above its share is left alone. One that is well above sheds all the way down to its share.
	overloaded := map[overlay.Position]bool{}
	for owner, load := range loads {
		overloaded[owner] = load > share+share/8
	}
	emptiest := func() overlay.Position {
		return slices.MinFunc(nodes, func(a, b overlay.Position) int { return cmp.Compare(loads[a], loads[b]) })
	}
	// Going backwards gives the last keys, where rising keys land, to the emptiest node.
	taker := emptiest()
	for i := len(plan) - 1; i >= 0; i-- {
		s := &plan[i]
		if !overloaded[s.Owner] || loads[s.Owner]-s.Weight/2 <= share {
			continue
		}
		if loads[taker]+s.Weight/2 > share+share/10 { // a little over its share makes for fewer, longer runs
			taker = emptiest()
		}
		if loads[taker]+s.Weight < loads[s.Owner] {
			loads[s.Owner] -= s.Weight
			loads[taker] += s.Weight
			s.Owner = taker
		}
	}
	return plan
}

// absorbSlivers gives each run lighter than least to the owner of the run before it.
func absorbSlivers(plan []Stretch, least int64) {
	for start, end := 0, 0; start < len(plan); start = end {
		for end < len(plan) && plan[end].Owner == plan[start].Owner {
			end++
		}
		if start > 0 && Total(plan[start:end]) < least {
			for i := start; i < end; i++ {
				plan[i].Owner = plan[start-1].Owner
			}
		}
	}
}

func loadsOf(stretches []Stretch) map[overlay.Position]int64 {
	loads := map[overlay.Position]int64{}
	for _, s := range stretches {
		loads[s.Owner] += s.Weight
	}
	return loads
}

func fullest(loads map[overlay.Position]int64) int64 {
	return slices.Max(slices.Collect(maps.Values(loads)))
}

func moved(before, after []Stretch) (weight int64) {
	for i, s := range before {
		if s.Owner != after[i].Owner {
			weight += s.Weight
		}
	}
	return weight
}

func piecesOf(stretches []Stretch) []Piece {
	var pieces []Piece
	for _, s := range stretches {
		if len(pieces) == 0 || pieces[len(pieces)-1].Position != s.Owner {
			pieces = append(pieces, Piece{s.From, s.Owner})
		}
	}
	return pieces
}
