package peers

import (
	"cmp"
	"context"
	"errors"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/internal/wait"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/assign"
	"github.com/trans-net/transnet/store/internal/list"
	"github.com/trans-net/transnet/store/internal/placement"
	"github.com/trans-net/transnet/store/internal/storeerr"
)

// ServeNeighbours answers with the profiles of this node and its neighbours.
func (pt *ProfileTable) ServeNeighbours(asker overlay.ID) *storepb.Response {
	if !pt.ring.View().Member || len(pt.Pending()) > 0 {
		return storepb.Refuse(storepb.Code_BUSY, "node %s does not know its neighbours yet", pt.ring.Self)
	}
	if pt.ring.Listed(asker) {
		pt.mu.Lock()
		pt.entry(asker).follows = true
		pt.mu.Unlock()
		defer pt.learnt.Raise() // or the asker's profile of this node might keep an older stamp than this answer has
	}
	return &storepb.Response{Neighbourhood: pt.describe()}
}

// describe reads the nodes last, so that one which returns meanwhile is included, and a change shows in a later stamp.
// It checks Unsettled before and after, or a holder could shed to a node that the other holders do not know.
func (pt *ProfileTable) describe() *storepb.Neighbourhood {
	n := &storepb.Neighbourhood{Stamp: pt.stamp(), Unsettled: pt.self.Unsettled(), Missing: assign.IDsToProto(pt.ring.Missing())}
	peers, _ := pt.ring.View().Neighbourhood()
	n.Nodes, n.Unsettled = list.Map(IDs(peers), pt.profile), n.Unsettled || pt.self.Unsettled()
	return n
}

// Local returns this node's neighbourhood.
func (pt *ProfileTable) Local() placement.Neighbourhood {
	missing, unsettled := pt.ring.Missing(), pt.self.Unsettled()
	peers, _ := pt.ring.View().Neighbourhood()
	return pt.neighbourhoodOf(list.Map(IDs(peers), pt.profile), missing, unsettled || pt.self.Unsettled())
}

// knows reports whether a home's neighbourhood is this node's own.
func (pt *ProfileTable) knows(home overlay.ID) bool {
	view := pt.ring.View()
	_, whole := view.Neighbourhood()
	return view.Member && (whole || home == pt.ring.Self)
}

// fetch asks a home for its neighbourhood.
func (pt *ProfileTable) fetch(ctx context.Context, home overlay.ID) (*storepb.Neighbourhood, error) {
	resp, err := pt.caller.Call(ctx, home, &storepb.Request{Neighbours: &storepb.Neighbours{Asker: []byte(pt.ring.Self)}}, Normal)
	if err != nil || !resp.OK() {
		return nil, cmp.Or[error](err, &Refusal{home, resp})
	}
	if count := len(resp.Neighbourhood.Nodes); count < 1 || count > 2*overlay.MaxNeighbours+1 {
		return nil, storeerr.ErrGarbled
	}
	return proto.CloneOf(resp.Neighbourhood), nil
}

// Around returns a home's neighbourhood, once its nodes have exchanged profiles. If the home is silent and is a
// neighbour, it returns this node's neighbourhood instead.
func (pt *ProfileTable) Around(ctx context.Context, home overlay.ID) (placement.Neighbourhood, error) {
	for attempt := 0; ; attempt++ {
		if !pt.knows(home) {
			n, err := pt.fetch(ctx, home)
			refusal, refused := errors.AsType[*Refusal](err)
			switch {
			case err == nil:
				return pt.read(n), nil
			case refused && refusal.Response.Code == storepb.Code_BUSY:
			case pt.ring.Listed(home):
				return pt.Local(), nil
			default:
				return placement.Neighbourhood{}, err
			}
		} else if len(pt.Pending()) == 0 {
			return pt.Local(), nil
		}
		if err := pt.life.Sleep(ctx, wait.Backoff(attempt, 5*time.Millisecond, 200*time.Millisecond)); err != nil {
			return placement.Neighbourhood{}, err
		}
	}
}

// read converts a fetched neighbourhood. For this node's neighbours it uses their own profiles, which are newer.
func (pt *ProfileTable) read(n *storepb.Neighbourhood) placement.Neighbourhood {
	profiles := list.Map(n.Nodes, func(p *storepb.Profile) *storepb.Profile {
		if id := overlay.ID(p.Node); pt.ring.Listed(id) {
			if own := pt.profile(id); own.Host != 0 {
				return own
			}
		}
		return p
	})
	return pt.neighbourhoodOf(profiles, assign.IDsFromProto(n.Missing), n.Unsettled)
}

func (pt *ProfileTable) neighbourhoodOf(profiles []*storepb.Profile, missing []overlay.ID, unsettled bool) placement.Neighbourhood {
	trip := func(from, to overlay.ID) uint32 {
		for _, p := range profiles {
			if len(p.RoundTrips) > 0 && string(p.Node) == string(from) {
				return p.RoundTrips[tagOf(to)]
			}
		}
		return 0
	}
	roundTrip := func(a, b overlay.ID) time.Duration {
		return time.Duration(max(trip(a, b), trip(b, a))) * time.Millisecond
	}
	return placement.Neighbourhood{Nodes: list.Map(profiles, pt.nodeOf), Missing: missing, Unsettled: unsettled, RoundTrip: roundTrip}
}
