package layout

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"google.golang.org/protobuf/proto"

	"github.com/trans-net/transnet/internal/point"
	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/overlay"
)

// MaxNameSize bounds a collection's name, in bytes.
const MaxNameSize = 128

// CheckName says what is wrong with a collection's name, if anything.
func CheckName(name string) error {
	switch {
	case name == "":
		return errors.New("the collection's name is empty")
	case len(name) > MaxNameSize:
		return fmt.Errorf("the collection's name has %d bytes, and the limit is %d", len(name), MaxNameSize)
	case !utf8.ValidString(name) || strings.ContainsFunc(name, unicode.IsControl):
		return fmt.Errorf("the collection's name %q must be UTF-8 text without control characters", name)
	}
	return nil
}

// WithRole returns the schema of a point collection's records or of its index.
func WithRole(s *storepb.Schema, role storepb.Schema_Role) *storepb.Schema {
	s = proto.CloneOf(s)
	s.Role = role
	return s
}

// Roles returns the schema of a collection's records, and after it that of its point index if it has one.
func Roles(s *storepb.Schema) []*storepb.Schema {
	all := []*storepb.Schema{WithRole(s, storepb.Schema_RECORDS)}
	if s.Dims > 0 {
		all = append(all, WithRole(s, storepb.Schema_INDEX))
	}
	return all
}

func checkSchema(space overlay.Space, s *storepb.Schema) error {
	if s == nil {
		return errors.New("the descriptor has no schema")
	}
	dims, integers := int(s.Dims), s.Ring && s.Dims == 0
	switch {
	case s.Role != storepb.Schema_RECORDS && (s.Role != storepb.Schema_INDEX || dims == 0):
		return fmt.Errorf("a collection of %d dimensions cannot have the role %v", dims, s.Role)
	case s.Dims > point.MaxDims:
		return fmt.Errorf("points have at most %d dimensions, not %d", point.MaxDims, s.Dims)
	case !slices.Contains([]uint32{0, 5, 7}, s.Copies):
		return fmt.Errorf("a collection has 3, 5 or 7 copies, not %d", s.Copies)
	case s.Owned && s.Available:
		return errors.New("an owned collection cannot be available: both sides of a partition could grant a key")
	case s.IntegerKeys && (s.Ring || dims > 0):
		return errors.New("signed integer keys are for balanced collections without points")
	case s.Geo && dims < 2:
		return errors.New("geographic points need at least 2 dimensions, latitude and longitude")
	case s.SchemeA && !integers:
		return errors.New("a key scheme is only for integer keys under ring placement")
	case s.KeysPerPermutation != 0 && (!integers || s.SchemeA):
		return errors.New("keys per permutation are only for integer keys under ring placement with scheme B")
	case integers && !s.SchemeA && s.KeysPerPermutation == 0:
		return errors.New("scheme B needs at least one key per permutation")
	case s.Ring && dims > space.Symbols():
		return fmt.Errorf("ring placement allows as many dimensions as the network has symbols, %d, not %d",
			space.Symbols(), dims)
	case s.Ring && dims > 0 && len(s.Bounds) == 0:
		return errors.New("ring-placed points need bounds for each dimension")
	case len(s.Bounds) != 0 && len(s.Bounds) != 2*dims:
		return fmt.Errorf("there are bounds for %d dimensions, but the points have %d", len(s.Bounds)/2, dims)
	}
	for i := 0; i < len(s.Bounds); i += 2 {
		if low, high := s.Bounds[i], s.Bounds[i+1]; !(low < high) || math.IsInf(low, 0) || math.IsInf(high, 0) {
			return fmt.Errorf("the bounds of dimension %d, %v to %v, must be finite with the lower one first",
				i/2+1, low, high)
		}
	}
	return nil
}
