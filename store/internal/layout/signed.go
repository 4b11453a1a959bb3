package layout

import (
	"encoding/binary"
	"fmt"
	"math"
	"strconv"
)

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

// signedText also reads the bound of an interval, which may be shorter than a key.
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
