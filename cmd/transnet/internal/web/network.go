package web

import (
	"cmp"
	"fmt"

	"github.com/mr-tron/base58"

	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/overlay/sim"
)

// These keep a network quick to rebuild and to draw.
const (
	maxNodes = 10_000 // including nodes that edits add
	maxEdits = 1000
)

// A network is the recipe for a simulated ring. The same recipe always gives the same ring.
type network struct {
	Symbols            int    `json:"symbols"`
	Nodes              int    `json:"nodes"`
	Neighbours         int    `json:"neighbours"`
	Seed               uint64 `json:"seed"`
	Scheme             string `json:"scheme"`
	KeysPerPermutation uint64 `json:"keys_per_permutation"` // under scheme B
	Edits              []edit `json:"edits"`
}

// An edit is one change to a ring that has been built.
type edit struct {
	Add        int    `json:"add,omitempty"`
	Kill       string `json:"kill,omitempty"` // a node's ID
	KillRandom int    `json:"kill_random,omitempty"`
	Repair     bool   `json:"repair,omitempty"`
}

func within(name string, value, least, most int) error {
	if value < least || value > most {
		return invalidf("%s must be from %d to %d, not %d", name, least, most, value)
	}
	return nil
}

func (n network) config(nodes int) sim.Config {
	return sim.Config{Nodes: nodes, Symbols: n.Symbols, Neighbours: n.Neighbours, Seed: n.Seed}
}

func (n network) check() error {
	err := cmp.Or(
		within("symbols", n.Symbols, overlay.MinSymbols, overlay.MaxSymbols),
		within("nodes", n.Nodes, 1, maxNodes),
		within("neighbours", n.Neighbours, 1, overlay.MaxNeighbours))
	switch {
	case err != nil:
		return err
	case n.Scheme != "a" && n.Scheme != "b":
		return invalidf("unknown scheme %q: use a or b", n.Scheme)
	case len(n.Edits) > maxEdits:
		return invalidf("a network takes at most %d changes: build a new one", maxEdits)
	}
	room := maxNodes - n.Nodes
	for _, e := range n.Edits {
		if err := cmp.Or(within("nodes to add", e.Add, 0, maxNodes), within("nodes to kill", e.KillRandom, 0, maxNodes)); err != nil {
			return err
		}
		if room -= e.Add; room < 0 {
			return invalidf("a network takes at most %d nodes, counting all that it ever had", maxNodes)
		}
	}
	return nil
}

func (n network) build() (*sim.Ring, error) {
	if err := n.check(); err != nil {
		return nil, err
	}
	ring, err := sim.Settled(n.config(n.Nodes))
	if err != nil {
		return nil, err
	}
	for _, e := range n.Edits {
		if err := e.apply(ring); err != nil {
			return nil, fmt.Errorf("%w: %w", sim.ErrConfig, err)
		}
	}
	return ring, nil
}

func (e edit) apply(ring *sim.Ring) error {
	for range e.Add {
		if _, err := ring.Add(); err != nil {
			return err
		}
	}
	if e.Kill != "" {
		if err := ring.Kill(parseID(e.Kill)); err != nil {
			return err
		}
	}
	ring.KillRandom(e.KillRandom)
	if e.Repair {
		ring.Repair()
	}
	return nil
}

func (n network) scheme(space overlay.Space) overlay.Scheme {
	if n.Scheme == "a" {
		return overlay.SchemeA(space)
	}
	return overlay.SchemeB(space, n.KeysPerPermutation)
}

// parseID undoes ID.String. Text that is no ID gives the empty one, which no node has.
func parseID(text string) overlay.ID {
	const longest = 64 // decoding takes quadratic time
	if len(text) > longest {
		return ""
	}
	raw, _ := base58.Decode(text)
	return overlay.ID(raw)
}
