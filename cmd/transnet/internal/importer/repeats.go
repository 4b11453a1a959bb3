package importer

import (
	"bytes"
	"context"
	"errors"
	"hash/maphash"
	"math"
	"math/big"

	"github.com/trans-net/transnet/cmd/transnet/internal/jsonform"
	"github.com/trans-net/transnet/internal/point"
	"github.com/trans-net/transnet/node"
)

// Repeats counts the rows whose key an earlier row had.
type Repeats struct {
	Rows int64

	// The earliest such row, and the row that it repeats.
	Key         string
	First, Next Place
}

func (r *Repeats) add(first, next occurrence) {
	if r.Rows++; r.Rows == 1 || next.Place.compare(r.Next) < 0 {
		r.Key, r.First, r.Next = next.key, first.Place, next.Place
	}
}

// storedRow is the row number given to a stored record, so that it sorts after the file's rows with the same key.
const storedRow = math.MaxInt64

var digestSeed = maphash.MakeSeed()

// digest is equal for records with the same value and point.
func digest(r node.Record) uint64 {
	var h maphash.Hash
	h.SetSeed(digestSeed)
	_, _ = h.Write(point.Append(nil, r.Point)) // as the store keeps it, with 0 for -0
	_, _ = h.Write(r.Value)
	return h.Sum64()
}

// addKey adds a row's key to the sort, and widens the span of the file's keys to include it.
func (l *loader) addKey(row Row) error {
	if l.least == nil || l.compareKeys(row.Key, l.least) < 0 {
		l.least = row.Key
	}
	if l.greatest == nil || l.compareKeys(row.Key, l.greatest) > 0 {
		l.greatest = row.Key
	}
	return l.keys.add(occurrence{l.identity(row.Key), l.rows, digest(row.Record), row.Place})
}

// addStoredKeys adds to the sort the records that the collection has within the span of the file's keys.
func (l *loader) addStoredKeys(ctx context.Context) error {
	err := l.target.Scan(ctx, l.Collection, l.least, func(r node.Record) error {
		if l.compareKeys(r.Key, l.greatest) > 0 {
			return errPastSpan
		}
		return l.keys.add(occurrence{key: l.identity(r.Key), row: storedRow, digest: digest(r)})
	})
	if errors.Is(err, errPastSpan) {
		return nil
	}
	return err
}

var errPastSpan = errors.New("past the span")

// chooseRows leaves one row of each key to be written, or none if the collection has that value already: rewriting a
// lock would change the version that its holder relies on. It fails if a value would be lost without the user's
// consent.
func (l *loader) chooseRows(ctx context.Context) error {
	var kept occurrence
	var differing, changed Repeats
	err := l.keys.each(ctx, func(s occurrence) {
		switch {
		case kept.row == 0 || s.key != kept.key:
			kept = s
		case s.row != storedRow:
			if l.summary.Repeats.add(kept, s); s.digest != kept.digest {
				differing.add(kept, s)
			}
			if l.Repeated != keepFirst {
				kept, s = s, kept
			}
			l.omit(s.row)
		case s.digest != kept.digest:
			changed.add(s, kept)
		case !l.NewTTL:
			l.summary.Unchanged++
			l.omit(kept.row)
		}
	})
	switch {
	case err != nil:
	case differing.Rows > 0 && l.Repeated == "":
		err = invalidf("%v and %v differ, but have the same key, %s (rows like it: %d): tell the rows apart with another --key "+
			"or with --row-keys, or keep one of each with --repeated first or --repeated last",
			differing.First, differing.Next, excerpt(differing.Key), differing.Rows)
	case changed.Rows > 0:
		err = invalidf("%v would change the value that %s has in collection %q (rows like it: %d): "+
			"pass --overwrite, or import into another collection with -c or --as", changed.Next, excerpt(changed.Key), l.Collection, changed.Rows)
	}
	return err
}

func (l *loader) omit(row int64) { l.omitted[row/8] |= 1 << (row % 8) }

func (l *loader) omits(row int64) bool { return l.omitted[row/8]&(1<<(row%8)) != 0 }

// identity is equal for keys that name the same record, as 007 and 7 do among integers.
func (l *loader) identity(key []byte) string {
	if n, ok := l.number(key); ok {
		return n.String()
	}
	return string(key)
}

// compareKeys gives the order in which the collection lists its keys.
func (l *loader) compareKeys(a, b []byte) int {
	x, okX := l.number(a)
	if y, okY := l.number(b); okX && okY {
		return x.Cmp(y)
	}
	return bytes.Compare(a, b)
}

func (l *loader) number(key []byte) (*big.Int, bool) {
	if !jsonform.HasNumericKeys(l.schema) {
		return nil, false
	}
	return new(big.Int).SetString(string(key), 10)
}
