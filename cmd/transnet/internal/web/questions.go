package web

import (
	"context"
	"crypto/rand"
	"math/big"
	"slices"
	"strings"

	"github.com/trans-net/transnet/cmd/transnet/internal/api"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/overlay/sim"
)

// The answers here extend the types of the node's API, so that both pages draw with the same code.

func peerOf(space overlay.Space, p overlay.Peer) api.Peer {
	return api.Peer{PeerID: p.ID.String(), Place: api.PlaceOf(p.Position, space.Unrank(p.Position))}
}

type ringRequest struct {
	Network network `json:"network"`
}

type ringAnswer struct {
	Members []member `json:"members"` // in ring order
	LastKey string   `json:"last_key"`
	sim.LoadStats
}

type member struct {
	api.Peer
	Dead  bool    `json:"dead,omitempty"`
	Share float64 `json:"share"` // its number of keys over the mean
}

func describeRing(_ context.Context, r ringRequest) (ringAnswer, error) {
	ring, err := r.Network.build()
	if err != nil {
		return ringAnswer{}, err
	}
	scheme, peers := r.Network.scheme(ring.Space()), ring.Peers()
	answer := ringAnswer{LastKey: lastKey(scheme).String(), LoadStats: ring.Load(scheme)}
	limit := scheme.Limit()
	allKeys, _ := limit.Float64()
	for i, p := range peers {
		before := peers[(i+len(peers)-1)%len(peers)]
		owned := new(big.Int).Sub(scheme.FirstKey(p.Position+1), scheme.FirstKey(before.Position+1))
		if i == 0 {
			owned.Add(owned, limit) // its interval wraps round
		}
		keys, _ := owned.Float64()
		answer.Members = append(answer.Members, member{peerOf(ring.Space(), p), ring.Dead(p.ID), keys / allKeys * float64(len(peers))})
	}
	return answer, nil
}

func lastKey(scheme overlay.Scheme) *big.Int { return new(big.Int).Sub(scheme.Limit(), big.NewInt(1)) }

// A nodeRequest is about one node of a network.
type nodeRequest struct {
	Network network `json:"network"`
	Node    string  `json:"node"`
}

func (r nodeRequest) find() (*sim.Ring, *overlay.View, error) {
	ring, err := r.Network.build()
	if err != nil {
		return nil, nil, err
	}
	view := ring.View(parseID(r.Node))
	if view == nil {
		return nil, nil, invalidf("no node %.64q in the ring", r.Node)
	}
	return ring, view, nil
}

func listLinks(_ context.Context, r nodeRequest) ([]api.Link, error) {
	ring, view, err := r.find()
	if err != nil {
		return nil, err
	}
	links := []api.Link{}
	for _, p := range ring.Peers() {
		link := api.Link{
			Successor:     slices.Index(view.Successors, p) + 1,
			Predecessor:   slices.Index(view.Predecessors, p) + 1,
			Transposition: slices.ContainsFunc(view.Links, func(l overlay.Link) bool { return l.Peer == p }),
		}
		if link.Successor > 0 || link.Predecessor > 0 || link.Transposition {
			link.Peer = peerOf(ring.Space(), p)
			links = append(links, link)
		}
	}
	return links, nil
}

type lookupRequest struct {
	nodeRequest        // the asker
	Key         string `json:"key"` // in decimal; empty for a random one
	Routing     string `json:"routing"`
}

type lookupAnswer struct {
	api.Route
	Key    string `json:"key"`
	Failed bool   `json:"failed"` // it stopped short of Owner
}

func traceLookup(_ context.Context, r lookupRequest) (lookupAnswer, error) {
	routing, err := sim.ParseRouting(r.Routing)
	if err != nil {
		return lookupAnswer{}, invalidf("%v", err)
	}
	ring, asker, err := r.find()
	if err != nil {
		return lookupAnswer{}, err
	}
	if ring.Dead(asker.Self.ID) {
		return lookupAnswer{}, invalidf("the selected node is dead: select a live one to ask from")
	}
	space := ring.Space()
	scheme := r.Network.scheme(space)
	key, err := parseKey(r.Key, scheme)
	if err != nil {
		return lookupAnswer{}, err
	}
	target := scheme.Position(key) % overlay.Position(space.Size())
	path, reached := ring.Trace(asker.Self.ID, target, routing)
	route := api.Route{
		Owner: ring.Owner(target).ID.String(), Hops: len(path) - 1,
		Target: api.PlaceOf(target, space.Unrank(target)), Routing: routing.String(),
	}
	for _, p := range path {
		route.Path, route.Steps = append(route.Path, p.ID.String()), append(route.Steps, peerOf(space, p))
	}
	return lookupAnswer{route, key.String(), !reached}, nil
}

func parseKey(text string, scheme overlay.Scheme) (*big.Int, error) {
	if text = strings.TrimSpace(text); text == "" {
		return rand.Int(rand.Reader, scheme.Limit())
	}
	key, ok := new(big.Int).SetString(text, 10)
	if !ok || key.Sign() < 0 || key.Cmp(scheme.Limit()) >= 0 {
		return nil, invalidf("the key must be a whole number from 0 to %v, not %.64q", lastKey(scheme), text)
	}
	return key, nil
}
