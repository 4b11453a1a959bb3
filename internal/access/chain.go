package access

import (
	"fmt"
	"slices"

	"github.com/libp2p/go-libp2p/core/peer"
)

// MaxKeys bounds the keys that one authority may go through.
const MaxKeys = 32

// A chain lists an authority's keys, each named by the one before. A key's generation is its place in the list.
// A chain only grows, so whoever has an old key cannot put another successor in the place of the first.
type chain struct {
	keys        []peer.ID
	successions [][]byte
}

func newChain(first peer.ID) *chain { return &chain{keys: []peer.ID{first}} }

// readChain follows successions from the authority's first key.
func readChain(first peer.ID, successions [][]byte) (*chain, error) {
	c := newChain(first)
	for _, sealed := range successions {
		d, err := unseal(sealed)
		if err != nil {
			return nil, err
		}
		if grew, _ := c.extend(d); !grew {
			return nil, fmt.Errorf("%w: its authority keys do not follow each other", Damaged)
		}
	}
	return c, nil
}

func (c *chain) first() peer.ID { return c.keys[0] }
func (c *chain) last() peer.ID  { return c.keys[len(c.keys)-1] }

// generationOf returns that of a statement's signer, or Foreign.
func (c *chain) generationOf(d *statement) (int, error) {
	generation := slices.Index(c.keys, d.signer)
	if generation < 0 || d.authority != c.first() {
		return 0, Foreign
	}
	return generation, nil
}

// extend takes in a succession, and reports whether it was news.
func (c *chain) extend(d *statement) (bool, error) {
	generation, err := c.generationOf(d)
	switch {
	case err != nil:
		return false, err
	case d.signer != c.last() && c.keys[generation+1] == d.next:
		return false, nil
	case d.signer != c.last() || d.next == "" || slices.Contains(c.keys, d.next):
		return false, fmt.Errorf("%w: the key before it has another successor already", Foreign)
	case len(c.keys) == MaxKeys:
		return false, fmt.Errorf("an authority can have %d keys, and this one has had them all", MaxKeys)
	}
	c.keys = append(c.keys, d.next)
	c.successions = append(c.successions, d.sealed)
	return true, nil
}
