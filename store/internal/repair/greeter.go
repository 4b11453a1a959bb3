package repair

import (
	"context"
	"slices"
	"sync/atomic"
	"time"

	"github.com/trans-net/transnet/internal/wait"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/list"
	"github.com/trans-net/transnet/store/internal/peers"
	"github.com/trans-net/transnet/store/internal/task"
)

// greetAgain is the longest pause before a neighbour that disagrees, or is silent, is asked again.
const greetAgain = 2 * time.Second

// A Greeter runs an audit, called a greeting, with each node that becomes a ring neighbour. The periodic audit asks
// only the holders that this node's assignments name, so it cannot show a node that it has lost its assignments.
type Greeter struct {
	life        *task.Life
	ring        *peers.Ring
	antiEntropy *AntiEntropy

	agreed    atomic.Pointer[[]overlay.ID] // the ring neighbours that have agreed at some time
	foundLoss atomic.Bool
}

// NewGreeter returns a greeter that does nothing until Run.
func NewGreeter(life *task.Life, ring *peers.Ring, antiEntropy *AntiEntropy) *Greeter {
	g := &Greeter{life: life, ring: ring, antiEntropy: antiEntropy}
	g.agreed.Store(new([]overlay.ID))
	return g
}

// Agreed reports whether every ring neighbour has agreed with this node on which intervals they share, at a time when
// it had no more to hand over to this node. Holders that went on without this node share none with it.
func (g *Greeter) Agreed() bool {
	return len(list.Without(g.ring.Neighbours(), *g.agreed.Load()...)) == 0
}

// FoundLoss reports whether a neighbour counted this node as a holder while this node had no assignments at all.
func (g *Greeter) FoundLoss() bool { return g.foundLoss.Load() }

// Run greets new neighbours until the life ends.
func (g *Greeter) Run() {
	ctx := g.life.Context()
	for attempt := 0; ctx.Err() == nil; attempt++ {
		changed := g.ring.Changed()
		if g.ring.View().Member {
			g.greet(ctx)
		}
		var again <-chan time.Time
		if g.ring.View().Member && !g.Agreed() {
			again = time.After(wait.Backoff(attempt, 20*time.Millisecond, greetAgain))
		}
		select {
		case <-changed:
			attempt = -1
		case <-again:
		case <-ctx.Done():
		}
	}
}

func (g *Greeter) greet(ctx context.Context) {
	before := *g.agreed.Load()
	agreed := task.Where(g.ring.Neighbours(), func(id overlay.ID) bool { return slices.Contains(before, id) || g.agrees(ctx, id) })
	g.agreed.Store(&agreed)
}

func (g *Greeter) agrees(ctx context.Context, id overlay.ID) bool {
	found, err := g.antiEntropy.compare(ctx, id, true)
	if found.sharesMore && g.antiEntropy.replica.Unassigned() && !g.foundLoss.Swap(true) {
		log.Warnw("this node has lost data that it held, and is getting it back from the other holders", "holder", id)
	}
	return err == nil && !found.assignments.any() && !found.pending
}
