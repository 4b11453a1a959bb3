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
func (d *ProfileTable) ServeNeighbours(asker overlay.ID) *storepb.Response {
	if !d.ring.View().Member || len(d.Pending()) > 0 {
		return storepb.Refuse(storepb.Code_BUSY, "node %s does not know its neighbours yet", d.ring.Self)
	}
	if d.ring.Listed(asker) {
		d.mu.Lock()
		d.entry(asker).follows = true
		d.mu.Unlock()
		defer d.learnt.Raise() // or the stamp in its profile of this node might stay older than that in the answer
	}
	return &storepb.Response{Neighbourhood: d.describe()}
}

// describe reads the nodes late, so that one which returns meanwhile is not left out, and any change shows in a later stamp.
// A neighbourhood that changes meanwhile is unsettled, or a holder would shed to a node of which the other holders know nothing.
func (d *ProfileTable) describe() *storepb.Neighbourhood {
	n := &storepb.Neighbourhood{Stamp: d.stamp(), Unsettled: d.self.Unsettled(), Missing: assign.IDsToProto(d.ring.Missing())}
	peers, _ := d.ring.View().Neighbourhood()
	n.Nodes, n.Unsettled = list.Map(IDs(peers), d.profile), n.Unsettled || d.self.Unsettled()
	return n
}

// Local returns this node's neighbourhood.
func (d *ProfileTable) Local() placement.Neighbourhood {
	missing, unsettled := d.ring.Missing(), d.self.Unsettled()
	peers, _ := d.ring.View().Neighbourhood()
	return d.neighbourhoodOf(list.Map(IDs(peers), d.profile), missing, unsettled || d.self.Unsettled())
}

// knows reports whether a home's neighbourhood is this node's own.
func (d *ProfileTable) knows(home overlay.ID) bool {
	view := d.ring.View()
	_, whole := view.Neighbourhood()
	return view.Member && (whole || home == d.ring.Self)
}

// fetch asks a home for its neighbourhood.
func (d *ProfileTable) fetch(ctx context.Context, home overlay.ID) (*storepb.Neighbourhood, error) {
	resp, err := d.caller.Call(ctx, home, &storepb.Request{Neighbours: &storepb.Neighbours{Asker: []byte(d.ring.Self)}}, Normal)
	if err != nil || !resp.OK() {
		return nil, cmp.Or[error](err, &Refusal{home, resp})
	}
	if count := len(resp.Neighbourhood.Nodes); count < 1 || count > 2*overlay.MaxNeighbours+1 {
		return nil, storeerr.ErrGarbled
	}
	return proto.CloneOf(resp.Neighbourhood), nil
}

// Around returns a home's neighbourhood, once its nodes have introduced themselves.
// If the home is silent, this node's own will do where that has the home.
func (d *ProfileTable) Around(ctx context.Context, home overlay.ID) (placement.Neighbourhood, error) {
	for attempt := 0; ; attempt++ {
		if !d.knows(home) {
			n, err := d.fetch(ctx, home)
			refusal, refused := errors.AsType[*Refusal](err)
			switch {
			case err == nil:
				return d.read(n), nil
			case refused && refusal.Response.Code == storepb.Code_BUSY:
			case d.ring.Listed(home):
				return d.Local(), nil
			default:
				return placement.Neighbourhood{}, err
			}
		} else if len(d.Pending()) == 0 {
			return d.Local(), nil
		}
		if err := d.life.Sleep(ctx, wait.Backoff(attempt, 5*time.Millisecond, 200*time.Millisecond)); err != nil {
			return placement.Neighbourhood{}, err
		}
	}
}

// read takes the profiles of this node's own neighbours from them, since those are the later ones.
func (d *ProfileTable) read(n *storepb.Neighbourhood) placement.Neighbourhood {
	profiles := list.Map(n.Nodes, func(p *storepb.Profile) *storepb.Profile {
		if id := overlay.ID(p.Node); d.ring.Listed(id) {
			if own := d.profile(id); own.Host != 0 {
				return own
			}
		}
		return p
	})
	return d.neighbourhoodOf(profiles, assign.IDsFromProto(n.Missing), n.Unsettled)
}

func (d *ProfileTable) neighbourhoodOf(profiles []*storepb.Profile, missing []overlay.ID, unsettled bool) placement.Neighbourhood {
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
	return placement.Neighbourhood{Nodes: list.Map(profiles, d.nodeOf), Missing: missing, Unsettled: unsettled, RoundTrip: roundTrip}
}
