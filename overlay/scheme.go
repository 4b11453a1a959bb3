package overlay

import "math/big"

// Scheme maps integer keys onto the ring, keeping their order.
type Scheme interface {
	// Limit bounds the keys: 0 <= key < Limit.
	Limit() *big.Int
	// Position returns where a key belongs. It never falls as the key rises.
	// Position(Size()) stands for the keys past the last permutation, which wrap to 0.
	Position(key *big.Int) Position
	// FirstKey returns the least key whose Position is at least p, for
	// p <= Size(). It is Limit if there is no such key.
	FirstKey(p Position) *big.Int
}

// SchemeA reads a permutation as a number in base n+1, and gives a key to the
// first permutation whose value is at least the key.
func SchemeA(s Space) Scheme { return schemeA{s} }

type schemeA struct{ space Space }

func (a schemeA) base() *big.Int { return big.NewInt(int64(a.space.n + 1)) }

func (a schemeA) Limit() *big.Int {
	return new(big.Int).Exp(a.base(), big.NewInt(int64(a.space.n)), nil)
}

func (a schemeA) Position(key *big.Int) Position {
	if key.Sign() < 0 {
		return 0
	}
	digits := make([]uint8, a.space.n)
	rest, digit, base := new(big.Int).Set(key), new(big.Int), a.base()
	for i := len(digits) - 1; i >= 0; i-- {
		rest.QuoRem(rest, base, digit)
		digits[i] = uint8(digit.Uint64())
	}
	if rest.Sign() > 0 {
		return Position(a.space.Size())
	}
	return a.space.Ceil(digits)
}

func (a schemeA) FirstKey(p Position) *big.Int {
	value, digit, base := new(big.Int), new(big.Int), a.base()
	if p == 0 {
		return value
	}
	for _, d := range a.space.Unrank(p - 1) {
		value.Mul(value, base).Add(value, digit.SetUint64(uint64(d)))
	}
	return value.Add(value, digit.SetUint64(1))
}

// SchemeB gives each permutation, in order, the same number of keys. A count of 0 is taken as 1.
func SchemeB(s Space, keysPerPermutation uint64) Scheme {
	return schemeB{s, new(big.Int).SetUint64(max(keysPerPermutation, 1))}
}

type schemeB struct {
	space Space
	keys  *big.Int
}

func (b schemeB) Limit() *big.Int { return b.FirstKey(Position(b.space.Size())) }

func (b schemeB) Position(key *big.Int) Position {
	if key.Sign() < 0 {
		return 0
	}
	rank := new(big.Int).Quo(key, b.keys)
	if !rank.IsUint64() {
		return Position(b.space.Size())
	}
	return Position(min(rank.Uint64(), b.space.Size()))
}

func (b schemeB) FirstKey(p Position) *big.Int {
	key := new(big.Int).SetUint64(uint64(p))
	return key.Mul(key, b.keys)
}
