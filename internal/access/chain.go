package access

import (
	"fmt"
	"slices"

	"github.com/libp2p/go-libp2p/core/peer"
)

// MaxKeys bounds the keys that one authority may go through.
const MaxKeys = 32

// A chain lists an authority's keys, each named by the one before. A key's generation is its index in the list. A chain
// only grows, so someone who has stolen an old key cannot replace that key's successor.
type chain struct {
	keys        []peer.ID
	successions [][]byte
}

func newChain(first peer.ID) *chain { return &chain{keys: []peer.ID{first}} }

// readChain follows successions from the authority's first key.
func readChain(first peer.ID, successions [][]byte) (*chain, error) {
	c := newChain(first)
	for _, sealed := range successions {
		s, err := unseal(sealed)
		if err != nil {
			return nil, err
		}
		if grew, _ := c.extend(s); !grew {
			return nil, fmt.Errorf("%w: its authority keys do not follow each other", Damaged)
		}
	}
	return c, nil
}

func (c *chain) first() peer.ID { return c.keys[0] }
func (c *chain) last() peer.ID  { return c.keys[len(c.keys)-1] }

// generationOf returns the generation of a statement's signer. The error is Foreign if that is not in the chain.
func (c *chain) generationOf(s *statement) (int, error) {
	generation := slices.Index(c.keys, s.signer)
	if generation < 0 || s.authority != c.first() {
		return 0, Foreign
	}
	return generation, nil
}

// extend applies a succession, and reports whether the chain grew.
func (c *chain) extend(s *statement) (bool, error) {
	generation, err := c.generationOf(s)
	switch {
	case err != nil:
		return false, err
	case s.signer != c.last() && c.keys[generation+1] == s.next:
		return false, nil
	case s.signer != c.last() || s.next == "" || slices.Contains(c.keys, s.next):
		return false, fmt.Errorf("%w: the key before it has another successor already", Foreign)
	case len(c.keys) == MaxKeys:
		return false, fmt.Errorf("an authority can have %d keys, and this one has had them all", MaxKeys)
	}
	c.keys = append(c.keys, s.next)
	c.successions = append(c.successions, s.sealed)
	return true, nil
}
