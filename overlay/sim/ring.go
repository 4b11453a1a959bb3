// Package sim measures TRANS-Net rings of any size without a network.
//
// [Settled] lays a ring out directly, which scales to millions of nodes. [Grow]
// builds one from real join messages in virtual time. Both route with the
// overlay's own code, and both give the same result for the same seed.
package sim

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"

	"github.com/trans-net/transnet/overlay"
)

// MaxNodes is the most nodes that a settled ring may have.
const MaxNodes = 10_000_000

// ErrConfig is wrapped by the errors that come from a bad configuration.
var ErrConfig = errors.New("cannot simulate")

// cachedViews is the size of ring up to which every node's view is kept once worked out.
const cachedViews = 20_000

// Config describes a ring. No two of its nodes share a permutation.
type Config struct {
	Nodes      int
	Symbols    int // 20 if 0
	Neighbours int // on each side; 8 if 0
	Seed       uint64
	// Base is the base of WideChord, Koorde and Baton. If 0, each takes the one that best matches our table size.
	Base int
	// Matrix, if set, gives the links their delays, and lookups are then timed. The nodes of a ring from Grow choose
	// their links by latency, unless ExactLinks is set. A Settled ring always has exact links.
	Matrix     *Matrix
	ExactLinks bool
}

// Ring is a simulated ring. It is not safe for concurrent use.
type Ring struct {
	space      overlay.Space
	neighbours int
	base       int
	matrix     *Matrix
	rng        *rand.Rand

	peers []overlay.Peer // in ring order, the dead included
	dead  map[overlay.ID]bool

	// These are worked out when they are needed.
	views  map[overlay.ID]*overlay.View
	rivals map[Routing]*rival
	search *searcher
}

// Check returns an ErrConfig if no such ring can be built.
func (cfg Config) Check() error {
	_, err := cfg.space()
	return err
}

func (cfg Config) space() (overlay.Space, error) {
	space, err := overlay.NewSpace("sim", cmp.Or(cfg.Symbols, overlay.MaxSymbols))
	if err != nil {
		return space, fmt.Errorf("%w: %w", ErrConfig, err)
	}
	switch limit := min(space.Size(), MaxNodes); {
	case cfg.Nodes < 1 || uint64(cfg.Nodes) > limit:
		err = fmt.Errorf("%w: nodes must be from 1 to %d with %d symbols, not %d", ErrConfig, limit, space.Symbols(), cfg.Nodes)
	case cfg.Base < 0 || cfg.Base == 1 || cfg.Base > MaxBase:
		err = fmt.Errorf("%w: the base must be from 2 to %d, not %d", ErrConfig, MaxBase, cfg.Base)
	case cfg.Neighbours < 0 || cfg.Neighbours > overlay.MaxNeighbours:
		err = fmt.Errorf("%w: neighbours must be from 1 to %d, not %d", ErrConfig, overlay.MaxNeighbours, cfg.Neighbours)
	}
	return space, err
}

// Settled returns a ring in which every table is already right.
func Settled(cfg Config) (*Ring, error) {
	space, err := cfg.space()
	if err != nil {
		return nil, err
	}
	r := &Ring{
		space: space, neighbours: cmp.Or(cfg.Neighbours, overlay.DefaultNeighbours), rng: rand.New(rand.NewPCG(cfg.Seed, 0)),
		peers: make([]overlay.Peer, 0, cfg.Nodes), dead: map[overlay.ID]bool{}, views: map[overlay.ID]*overlay.View{},
		base: cfg.Base, matrix: cfg.Matrix, rivals: map[Routing]*rival{},
	}
	taken := make(map[overlay.Position]bool, cfg.Nodes)
	for len(r.peers) < cfg.Nodes {
		if p := r.randomPeer(); !taken[p.Position] {
			taken[p.Position] = true
			r.peers = append(r.peers, p)
		}
	}
	slices.SortFunc(r.peers, overlay.Peer.Compare)
	return r, nil
}

func (r *Ring) randomPeer() overlay.Peer {
	return r.space.Place(overlay.ID(binary.BigEndian.AppendUint64(nil, r.rng.Uint64())))
}

func (r *Ring) randomPosition() overlay.Position {
	return overlay.Position(r.rng.Uint64N(r.space.Size()))
}

// Space returns the ring's space.
func (r *Ring) Space() overlay.Space { return r.space }

// Peers returns the nodes in ring order, the dead included. The slice is valid
// until the next Add or Repair, and must not be changed.
func (r *Ring) Peers() []overlay.Peer { return r.peers }

// Dead reports whether the node has been killed since the last Repair.
func (r *Ring) Dead(id overlay.ID) bool { return r.dead[id] }

// Add joins a node at a random free position, and settles the tables round it.
func (r *Ring) Add() (overlay.Peer, error) {
	if uint64(len(r.peers)) >= min(r.space.Size(), MaxNodes) {
		return overlay.Peer{}, fmt.Errorf("the ring is full at %d nodes", len(r.peers))
	}
	for {
		if p := r.randomPeer(); r.peers[r.ceiling(p.Position)].Position != p.Position {
			i, _ := slices.BinarySearchFunc(r.peers, p, overlay.Peer.Compare)
			r.peers = slices.Insert(r.peers, i, p)
			r.forgetTables()
			return p, nil
		}
	}
}

// Kill stops a node. It stays in the others' tables, and lookups pass over it, until Repair.
func (r *Ring) Kill(id overlay.ID) error {
	if _, ok := r.index(id); !ok {
		return fmt.Errorf("no node %s in the ring", id)
	}
	if !r.dead[id] && len(r.dead) == len(r.peers)-1 {
		return errors.New("the last live node cannot be killed")
	}
	r.dead[id], r.search = true, nil
	return nil
}

// KillRandom kills count more nodes, but always leaves one alive.
func (r *Ring) KillRandom(count int) {
	r.search = nil
	for total := len(r.dead) + min(count, len(r.peers)-len(r.dead)-1); len(r.dead) < total; {
		r.dead[r.peers[r.rng.IntN(len(r.peers))].ID] = true
	}
}

// Repair takes the dead out of the ring and settles every table.
func (r *Ring) Repair() {
	r.peers = slices.DeleteFunc(r.peers, func(p overlay.Peer) bool { return r.dead[p.ID] })
	clear(r.dead)
	r.forgetTables()
}

func (r *Ring) forgetTables() {
	clear(r.views)
	clear(r.rivals)
	r.search = nil
}

// Owner returns the first live node at or after pos.
func (r *Ring) Owner(pos overlay.Position) overlay.Peer { return r.peers[r.liveFrom(r.ceiling(pos))] }

// View returns a node's neighbours and links, or nil if it is not in the ring.
func (r *Ring) View(id overlay.ID) *overlay.View {
	if v := r.views[id]; v != nil {
		return v
	}
	i, ok := r.index(id)
	if !ok {
		return nil
	}
	successors := make([]overlay.Peer, min(r.neighbours, len(r.peers)-1))
	predecessors := make([]overlay.Peer, len(successors))
	for j := range successors {
		successors[j], predecessors[j] = r.at(i+1+j), r.at(i-1-j)
	}
	v := overlay.NewView(r.space, r.peers[i], successors, predecessors, r.exactLinks(i))
	if len(r.peers) <= cachedViews {
		r.views[id] = v
	}
	return v
}

// exactLinks returns the distinct owners of node i's transpositions, other than itself, in ring order.
func (r *Ring) exactLinks(i int) []overlay.Link {
	var links []overlay.Link
	for _, target := range r.space.Transpositions(r.peers[i].Position) {
		if r.link(i).Owns(target) || len(links) > 0 && links[len(links)-1].Owns(target) {
			continue
		}
		links = append(links, r.link(r.ceiling(target)))
	}
	slices.SortFunc(links, func(a, b overlay.Link) int { return a.Compare(b.Peer) })
	return slices.Compact(links)
}
