package layout

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"math/big"
	"strconv"
	"strings"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/keyspace"
)

// MaxKeySize bounds a key as a user gives it.
const MaxKeySize = 1 << 10

// integers reports whether keys are the paper's: decimal text to users, and unsigned big-endian integers on disk.
func (l *Layout) integers() bool { return l.arc != nil && l.arc.width == integerSize }

// CheckKey returns an error for a key that is invalid in every collection.
func CheckKey(key []byte) error {
	switch {
	case len(key) == 0:
		return errors.New("the key is empty")
	case len(key) > MaxKeySize:
		return fmt.Errorf("the key has %d bytes, and the limit is %d", len(key), MaxKeySize)
	}
	return nil
}

// Key returns the stored form of a user's key.
func (l *Layout) Key(key []byte) ([]byte, error) {
	switch err := CheckKey(key); {
	case err == nil && l.Schema.IntegerKeys:
		return l.signedKey(key)
	case err != nil || !l.integers():
		return key, err
	}
	if n, err := strconv.ParseUint(string(key), 10, 64); err == nil && n < l.arc.smallKeys {
		return binary.BigEndian.AppendUint64(make([]byte, 8, integerSize), n), nil
	}
	n, err := l.parseInteger(key)
	if err != nil {
		return nil, err
	}
	if limit := l.arc.scheme.Limit(); n.Cmp(limit) >= 0 {
		greatest := n.Sub(limit, big.NewInt(1))
		return nil, fmt.Errorf("the key %.50s is outside the key space of %q, 0 to %v", key, l.Name, greatest)
	}
	return n.FillBytes(make([]byte, integerSize)), nil
}

func (l *Layout) parseInteger(key []byte) (*big.Int, error) {
	if len(bytes.Trim(key, "0123456789")) > 0 {
		return nil, fmt.Errorf("the key %.50q is not a whole number from 0 up, which the ring-placed collection %q needs",
			key, l.Name)
	}
	n, _ := new(big.Int).SetString(string(key), 10)
	return n, nil
}

// CheckStored returns an error unless a user's put or delete could have produced the stored record.
func (l *Layout) CheckStored(r *storepb.Record) error {
	key, err := l.Key(l.UserKey(r.Key))
	switch {
	case err != nil:
		return err
	case !bytes.Equal(key, r.Key):
		return fmt.Errorf("a key is not in the form that %q stores", l.Name)
	case r.Deleted:
		return nil
	case len(r.Point) != l.PointSize():
		return fmt.Errorf("a point has %d bytes, and those of %q have %d", len(r.Point), l.Name, l.PointSize())
	}
	return l.CheckPoint(l.Point(r.Point))
}

// UserKey is the inverse of Key. It also reads the bounds of intervals.
func (l *Layout) UserKey(stored []byte) []byte {
	switch {
	case len(stored) > 0 && l.Schema.IntegerKeys:
		return signedText(stored)
	case len(stored) == 0 || !l.integers():
		return stored
	}
	var full [integerSize]byte
	copy(full[:], stored)
	if binary.BigEndian.Uint64(full[:]) == 0 {
		return strconv.AppendUint(nil, binary.BigEndian.Uint64(full[8:]), 10)
	}
	return new(big.Int).SetBytes(full[:]).Append(nil, 10)
}

// Interval returns the stored keys for the user's range [from, to), limited to a prefix. Any argument may be empty.
func (l *Layout) Interval(from, to, prefix []byte) (keyspace.Interval, error) {
	if size := max(len(from), len(to), len(prefix)); size > MaxKeySize {
		return keyspace.Interval{}, fmt.Errorf("a bound of the range has %d bytes, and the limit is %d", size, MaxKeySize)
	}
	if (l.integers() || l.Schema.IntegerKeys) && len(prefix) > 0 {
		return keyspace.Interval{}, fmt.Errorf("%q has integer keys, which have no prefixes: give a range instead",
			l.Name)
	}
	low, errLow := l.bound(from)
	high, errHigh := l.bound(to)
	if err := errors.Join(errLow, errHigh); err != nil {
		return keyspace.Interval{}, err
	}
	if high != "" && high < low {
		return keyspace.Interval{}, reversed(from, to)
	}
	return keyspace.Interval{From: low, To: high}.Intersect(keyspace.WithPrefix(string(prefix))), nil
}

func reversed(from, to []byte) error {
	err := fmt.Errorf("the range is reversed: %.50q comes after %.50q", from, to)
	if inNumericOrder(from, to) {
		return fmt.Errorf("%w, since keys sort as text; a collection created with --integer-keys sorts numbers", err)
	}
	return err
}

// bound is like Key for a bound of a range, which may be empty or lie past the key space.
func (l *Layout) bound(key []byte) (string, error) {
	switch {
	case len(key) > 0 && l.Schema.IntegerKeys:
		stored, err := l.signedKey(key)
		return string(stored), err
	case len(key) == 0 || !l.integers():
		return string(key), nil
	}
	n, err := l.parseInteger(key)
	if err != nil {
		return "", err
	}
	if n.BitLen() > 8*integerSize {
		return strings.Repeat("\xff", integerSize), nil
	}
	return shortBound(n, integerSize), nil
}

// A signed key is stored in 8 bytes, big-endian, with the sign bit flipped so that bytes sort as numbers do.
const signBit = 1 << 63

func (l *Layout) signedKey(key []byte) ([]byte, error) {
	n, err := strconv.ParseInt(string(key), 10, 64)
	if err != nil {
		return nil, fmt.Errorf("the key %.50q is not a whole number from %d to %d, which %q needs",
			key, int64(math.MinInt64), int64(math.MaxInt64), l.Name)
	}
	return binary.BigEndian.AppendUint64(nil, uint64(n)^signBit), nil
}

// signedText is the inverse of signedKey. It also reads the bound of an interval, which may be shorter than a key.
func signedText(stored []byte) []byte {
	var full [8]byte
	copy(full[:], stored)
	return strconv.AppendInt(nil, int64(binary.BigEndian.Uint64(full[:])^signBit), 10)
}

// inNumericOrder reports whether two keys are numbers, the first not above the second.
func inNumericOrder(from, to []byte) bool {
	low, errLow := strconv.ParseInt(string(from), 10, 64)
	high, errHigh := strconv.ParseInt(string(to), 10, 64)
	return errLow == nil && errHigh == nil && low <= high
}
