package jsonform

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"strings"

	"github.com/trans-net/transnet/internal/point"
	"github.com/trans-net/transnet/node"
)

// A Schema is the part of a collection that never changes. The zero value means balanced byte keys.
type Schema struct {
	Placement          string `json:"placement"`
	Scheme             string `json:"scheme,omitempty"`
	KeysPerPermutation uint64 `json:"keys_per_permutation,omitempty"`
	Dims               int    `json:"dims,omitempty"`
	Geo                bool   `json:"geo,omitempty"`
	Bounds             Bounds `json:"bounds,omitempty"`
	Strict             bool   `json:"strict,omitempty"`
	Available          bool   `json:"available,omitempty"`
	Owned              bool   `json:"owned,omitempty"`
	Copies             int    `json:"copies,omitempty"`
	IntegerKeys        bool   `json:"integer_keys,omitempty"`
}

// Bounds hold the least and the greatest coordinate of each dimension.
type Bounds [][2]float64

// UnmarshalJSON refuses more dimensions than a point can have before it decodes any, and bounds that are no pair.
func (b *Bounds) UnmarshalJSON(text []byte) error {
	if bytes.Count(text, []byte(",")) >= 2*point.MaxDims {
		return fmt.Errorf(`"bounds" has more than the limit of %d dimensions`, point.MaxDims)
	}
	var pairs []Point
	if err := json.Unmarshal(text, &pairs); err != nil {
		return err
	}
	*b = nil
	for _, pair := range pairs {
		if len(pair) != 2 {
			return errors.New(`"bounds" needs [MIN,MAX] for each dimension`)
		}
		*b = append(*b, [2]float64(pair))
	}
	return nil
}

// HasNumericKeys reports whether a collection's keys are decimal numbers, not bytes.
func HasNumericKeys(s node.Schema) bool { return s.IntegerKeys || hasScheme(s) }

func hasScheme(s node.Schema) bool {
	return s.Placement == node.Ring && s.Dims == 0 && len(s.Bounds) == 0 && !s.Geo
}

// FromSchema returns the JSON form of s.
func FromSchema(s node.Schema) Schema {
	out := Schema{Placement: "balanced", Dims: s.Dims, Geo: s.Geo, IntegerKeys: s.IntegerKeys, Owned: s.Owned}
	out.Strict, out.Available, out.Copies = !s.Available, s.Available, s.Copies
	if s.Placement == node.Ring {
		out.Placement = "ring"
	}
	if hasScheme(s) {
		out.Scheme = "a"
		if s.Scheme == node.SchemeB {
			out.Scheme, out.KeysPerPermutation = "b", max(s.KeysPerPermutation, 1)
		}
	}
	for _, b := range s.Bounds {
		out.Bounds = append(out.Bounds, [2]float64{b.Min, b.Max})
	}
	return out
}

// ToSchema undoes [FromSchema]. It checks the names of placement and scheme, and leaves other checks to the store.
func (s Schema) ToSchema() (node.Schema, error) {
	out := node.Schema{KeysPerPermutation: s.KeysPerPermutation, Dims: s.Dims, Geo: s.Geo, Owned: s.Owned}
	out.Strict, out.Available, out.Copies, out.IntegerKeys = s.Strict, s.Available, s.Copies, s.IntegerKeys
	for _, b := range s.Bounds {
		out.Bounds = append(out.Bounds, node.Bounds{Min: b[0], Max: b[1]})
	}
	switch strings.ToLower(s.Placement) {
	case "", "balanced":
	case "ring":
		out.Placement = node.Ring
	default:
		return out, fmt.Errorf("unknown placement %q: use balanced or ring", s.Placement)
	}
	switch strings.ToLower(s.Scheme) {
	case "", "b":
	case "a":
		out.Scheme = node.SchemeA
	default:
		return out, fmt.Errorf("unknown scheme %q: use a or b", s.Scheme)
	}
	if s.Scheme != "" && !hasScheme(out) {
		return out, errors.New("a scheme maps integer keys to the ring, so it needs ring placement and no dimensions")
	}
	return out, nil
}
