package layout

import (
	"bytes"
	"math"
	"math/big"

	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/keyspace"
)

const (
	// integerSize holds the greatest key of either scheme: 20! × 2^64 is below 2^128.
	integerSize = 16
	rankSize    = 8
)

// An arc spreads keys over the whole ring, in order, by the big-endian integer that they start with. As in
// overlay.Scheme, the position one past the last stands for keys that wrap round to the first.
type arc struct {
	scheme    overlay.Scheme
	width     int
	size      overlay.Position
	smallKeys uint64 // keys below this are valid, and can be parsed without math/big
}

func schemeArc(space overlay.Space, scheme overlay.Scheme) *arc {
	a := &arc{scheme: scheme, width: integerSize, size: overlay.Position(space.Size()), smallKeys: math.MaxUint64}
	if limit := scheme.Limit(); limit.IsUint64() {
		a.smallKeys = limit.Uint64()
	}
	return a
}

// rankArc returns the arc for keys that start with their position, which is below limit.
func rankArc(space overlay.Space, limit uint64) *arc {
	return &arc{scheme: ranks(limit), width: rankSize, size: overlay.Position(space.Size())}
}

// position accepts any key, since interval bounds may be truncated or lie past the key space.
func (a *arc) position(key string) overlay.Position {
	head := make([]byte, a.width)
	copy(head, key)
	n := new(big.Int).SetBytes(head)
	if limit := a.scheme.Limit(); n.Cmp(limit) >= 0 {
		n.Sub(limit, big.NewInt(1))
	}
	return a.scheme.Position(n)
}

// segment returns the keys around key whose positions lie in (predecessor, owner] without wrapping.
func (a *arc) segment(key string, predecessor, owner overlay.Position) keyspace.Interval {
	at := a.position(key)
	if at == a.size {
		return keyspace.Interval{From: a.bound(at)}
	}
	var iv keyspace.Interval
	if predecessor < at {
		iv.From = a.bound(predecessor + 1)
	}
	if owner < at {
		owner = a.size - 1
	}
	iv.To = a.bound(owner + 1)
	return iv
}

// bound returns where the keys of position p start, or "" if there are none from there on.
func (a *arc) bound(p overlay.Position) string {
	first := a.scheme.FirstKey(p)
	if first.Cmp(a.scheme.Limit()) >= 0 {
		return ""
	}
	return shortBound(first, a.width)
}

// shortBound encodes n without its trailing zero bytes, so that no truncated key that stands for n sorts below it.
func shortBound(n *big.Int, width int) string {
	full := n.FillBytes(make([]byte, width))
	return string(full[:max(len(bytes.TrimRight(full, "\x00")), 1)])
}

// ranks is the scheme in which a key is its own position.
type ranks uint64

func (r ranks) Limit() *big.Int { return new(big.Int).SetUint64(uint64(r)) }

func (ranks) Position(key *big.Int) overlay.Position { return overlay.Position(key.Uint64()) }

func (ranks) FirstKey(p overlay.Position) *big.Int { return new(big.Int).SetUint64(uint64(p)) }
