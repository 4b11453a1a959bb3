package overlay

import (
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"math/bits"
	"slices"
	"strconv"
	"strings"
)

// The number of symbols is at most 20 because 20! is the last factorial to fit a uint64.
const (
	MinSymbols = 3
	MaxSymbols = 20
)

var factorial = func() (f [MaxSymbols + 1]uint64) {
	f[0] = 1
	for i := 1; i < len(f); i++ {
		f[i] = f[i-1] * uint64(i)
	}
	return f
}()

// Permutation holds each of the symbols 1 to n once.
type Permutation []uint8

// String joins the symbols with hyphens, as in "3-1-2".
func (p Permutation) String() string {
	digits := make([]string, len(p))
	for i, d := range p {
		digits[i] = strconv.Itoa(int(d))
	}
	return strings.Join(digits, "-")
}

// Space is the ring of one network: its name and its n! positions. Two nodes
// can share a ring only if their spaces are equal.
type Space struct {
	network string
	n       int
}

// NewSpace returns the space of the named network over the given number of symbols.
func NewSpace(network string, symbols int) (Space, error) {
	if network == "" {
		return Space{}, errors.New("the network name is empty")
	}
	if symbols < MinSymbols || symbols > MaxSymbols {
		return Space{}, fmt.Errorf("symbols must be from %d to %d, not %d", MinSymbols, MaxSymbols, symbols)
	}
	return Space{network, symbols}, nil
}

// Network returns the network's name.
func (s Space) Network() string { return s.network }

// Symbols returns n.
func (s Space) Symbols() int { return s.n }

// Size returns the number of positions, n!.
func (s Space) Size() uint64 { return factorial[s.n] }

// Place returns the peer with the given ID, which stands at the ID's hash.
func (s Space) Place(id ID) Peer { return Peer{id, s.Hash([]byte(id))} }

// Hash maps data to a position: SHA-256 over the length of the network's name
// (as a uvarint), the name and the data, read big-endian, modulo n!. Reducing
// all 256 bits leaves a bias below 2^-190.
func (s Space) Hash(data []byte) Position {
	input := binary.AppendUvarint(make([]byte, 0, 128), uint64(len(s.network)))
	sum := sha256.Sum256(append(append(input, s.network...), data...))
	var rem uint64
	for i := 0; i < len(sum); i += 8 {
		_, rem = bits.Div64(rem, binary.BigEndian.Uint64(sum[i:]), s.Size())
	}
	return Position(rem)
}

// symbolSet has bit d set for each symbol d in it.
type symbolSet uint32

func (s Space) allSymbols() symbolSet    { return 1<<(s.n+1) - 2 }
func (f symbolSet) has(d uint8) bool     { return f&(1<<d) != 0 }
func (f symbolSet) below(d uint8) uint64 { return uint64(bits.OnesCount32(uint32(f & (1<<d - 1)))) }

// Unrank returns the permutation at pos, which is taken modulo Size.
func (s Space) Unrank(pos Position) Permutation {
	p := make(Permutation, s.n)
	s.unrank(p, pos)
	return p
}

func (s Space) unrank(p Permutation, pos Position) {
	free, rest := s.allSymbols(), uint64(pos)%s.Size()
	for i := range p {
		class := factorial[s.n-1-i]
		candidates := free
		for range rest / class {
			candidates &= candidates - 1
		}
		p[i] = uint8(bits.TrailingZeros32(uint32(candidates)))
		free &^= 1 << p[i]
		rest %= class
	}
}

// Rank returns the position of p, which must be a permutation of 1 to n.
func (s Space) Rank(p Permutation) Position { return s.Ceil(p) }

// Ceil returns the position of the first permutation that is not below digits,
// or Position(Size()) if there is none. The digits may repeat, and may be fewer
// than n; any past the nth are ignored.
func (s Space) Ceil(digits []uint8) Position {
	// The answer is the number of permutations below the digits.
	var count uint64
	free := s.allSymbols()
	for i, d := range digits[:min(len(digits), s.n)] {
		count += free.below(d) * factorial[s.n-1-i]
		if !free.has(d) {
			break
		}
		free &^= 1 << d
	}
	return Position(count)
}

// Transpositions returns, in ascending order, the n(n-1)/2 positions whose
// permutations differ from the one at pos by a swap of two symbols.
func (s Space) Transpositions(pos Position) []Position {
	p := s.Unrank(pos)
	out := make([]Position, 0, s.n*(s.n-1)/2)
	for i := range p {
		for j := range i {
			p[i], p[j] = p[j], p[i]
			out = append(out, s.Rank(p))
			p[i], p[j] = p[j], p[i]
		}
	}
	slices.Sort(out)
	return out
}

// SharedPrefix returns how many leading symbols the permutations at a and b have in common.
func (s Space) SharedPrefix(a, b Position) int {
	for i := range s.n {
		if class := Position(factorial[s.n-1-i]); a/class != b/class {
			return i
		}
	}
	return s.n
}

// correct returns the transposition of from that fixes the leftmost symbol in which from and to differ.
func (s Space) correct(from, to Position) Position {
	var fromBuf, toBuf [MaxSymbols]uint8
	p, q := fromBuf[:s.n], toBuf[:s.n]
	s.unrank(p, from)
	s.unrank(q, to)
	if i := s.SharedPrefix(from, to); i < s.n {
		j := slices.Index(p, q[i])
		p[i], p[j] = p[j], p[i]
	}
	return s.Rank(p)
}

// clockwise returns the number of steps up the ring from a to b.
func (s Space) clockwise(a, b Position) uint64 {
	if a <= b {
		return uint64(b - a)
	}
	return s.Size() - uint64(a-b)
}
