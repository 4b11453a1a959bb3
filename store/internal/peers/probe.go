package peers

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/overlay"
)

// pingAgain is how long a direct ping may take before another is sent, and a relayed answer will do.
const pingAgain = 500 * time.Millisecond

// A probe looks for a way to a node.
type probe struct {
	started time.Time
	done    chan struct{}
	via     overlay.ID
	err     error
	routine bool // started by a slow call, not by a failed one; guarded by links.mu
}

func (p *probe) finish(via overlay.ID, err error) {
	p.via, p.err = via, err
	close(p.done)
}

func (p *probe) ended() bool {
	select {
	case <-p.done:
		return true
	default:
		return false
	}
}

func (p *probe) usable() bool {
	return !p.ended() || p.err == nil && time.Since(p.started) < probeLife
}

// findWay pings a node directly, again and again in case a ping or a connection was lost,
// and through a neighbour once the first ping has failed or is late.
func (l *links) findWay(ctx context.Context, id overlay.ID) (overlay.ID, error) {
	type result struct {
		via overlay.ID
		err error
	}
	var pings sync.WaitGroup
	defer pings.Wait()
	ctx, cancel := context.WithTimeout(ctx, Long)
	defer cancel()
	results := make(chan result)
	pending := 0
	ping := func(via overlay.ID) {
		pending++
		pings.Go(func() {
			_, err := l.send(ctx, id, via, &storepb.Request{Ping: &storepb.Ping{}})
			select {
			case results <- result{via, err}:
			case <-ctx.Done():
			}
		})
	}
	helpers := helpersFor(l.ring.View(), id)
	pingThroughHelper := func() {
		if len(helpers) > 0 {
			ping(helpers[0])
			helpers = helpers[1:]
		}
	}
	again := time.NewTicker(pingAgain + tripsPerPing*l.trips.At(id).took)
	defer again.Stop()

	var directErr error
	ping(direct)
	for pending > 0 {
		select {
		case r := <-results:
			pending--
			if r.err == nil {
				return r.via, nil
			}
			if r.via == direct {
				directErr = r.err
				pingThroughHelper()
			}
		case <-again.C:
			ping(direct)
			pingThroughHelper()
		case <-ctx.Done():
			return "", errSilent
		}
	}
	return "", directErr
}

// helpersFor returns the nodes to try as relays to id, the likeliest first.
func helpersFor(view *overlay.View, id overlay.ID) []overlay.ID {
	var ids []overlay.ID
	if via, ok := view.Via(id); ok {
		ids = append(ids, via)
	}
	untried := func(p overlay.Peer) bool { return p.ID != id && !slices.Contains(ids, p.ID) }
	for _, side := range [][]overlay.Peer{view.Successors, view.Predecessors} {
		if i := slices.IndexFunc(side, untried); i >= 0 {
			ids = append(ids, side[i].ID)
		}
	}
	return ids
}
