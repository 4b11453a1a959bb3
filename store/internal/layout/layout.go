// Package layout maps a collection's keys to ring positions, and plans balanced layouts. It owns the stored form of
// keys and the validation of descriptors. It does no I/O, and has no callbacks.
package layout

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"iter"
	"sort"

	"google.golang.org/protobuf/proto"

	"github.com/cespare/xxhash/v2"

	"github.com/trans-net/transnet/internal/routerdata"
	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/assign"
	"github.com/trans-net/transnet/store/internal/keyspace"
)

// CatalogID is the ID of the collection that holds all descriptors.
const CatalogID = 0

// maxDescriptorSize is what fits the value of a record in the catalog.
const maxDescriptorSize = 1 << 20

// stampHashBits is how many low bits of a stamp are a hash, which tells rival layouts of one epoch apart.
const stampHashBits = 24

// A Piece puts the keys from From up to the next piece at one position.
type Piece struct {
	From     string
	Position overlay.Position
}

// A Layout is a validated descriptor. It never changes.
type Layout struct {
	*storepb.Descriptor
	ID    uint64
	Stamp uint64 // of two layouts of one collection, the higher stamp wins

	space            overlay.Space
	arc              *arc // nil under balanced placement
	pieces, previous []Piece
}

// Catalog returns the layout of the catalog.
func Catalog(space overlay.Space) *Layout {
	return &Layout{
		Descriptor: &storepb.Descriptor{Schema: &storepb.Schema{Role: storepb.Schema_CATALOG}},
		space:      space,
		arc:        rankArc(space, space.Size()),
	}
}

// First returns the layout with which a collection, or its point index, is created.
func First(space overlay.Space, name string, schema *storepb.Schema) (*Layout, error) {
	d := &storepb.Descriptor{Name: name, Schema: schema}
	if !onArc(schema) {
		d.Pieces = []*storepb.Piece{{Position: uint64(space.Hash([]byte(name)))}}
	}
	return New(space, d)
}

// WellKnown returns the first published layout of one of the router's collections, or nil for any other name.
func WellKnown(space overlay.Space, name string) (*Layout, error) {
	l, err := First(space, name, new(storepb.Schema))
	if err != nil || !routerdata.IsCollection(name) {
		return nil, err
	}
	return l.Next(nil)
}

// onArc reports whether the paper's mapping places the keys. Points by ID are always balanced.
func onArc(s *storepb.Schema) bool {
	return s.GetRing() && (s.Dims == 0 || s.Role == storepb.Schema_INDEX)
}

// New validates a descriptor and returns its layout, which keeps a reference to d.
func New(space overlay.Space, d *storepb.Descriptor) (*Layout, error) {
	if err := CheckName(d.GetName()); err != nil {
		return nil, err
	}
	if err := checkSchema(space, d.Schema); err != nil {
		return nil, err
	}
	l := &Layout{Descriptor: d, ID: ID(d.Name, d.Schema), space: space}
	if size := d.SizeVT(); size > maxDescriptorSize {
		return nil, fmt.Errorf("the descriptor has %d bytes, and the limit is %d", size, maxDescriptorSize)
	}
	switch s := d.Schema; {
	case !onArc(s):
		var errNow, errBefore error
		l.pieces, errNow = readPieces(space, d.Pieces)
		if len(d.Previous) > 0 {
			l.previous, errBefore = readPieces(space, d.Previous)
		}
		if err := errors.Join(errNow, errBefore); err != nil {
			return nil, err
		}
	case s.Dims > 0:
		l.arc = rankArc(space, space.Size()+1)
	case s.SchemeA:
		l.arc = schemeArc(space, overlay.SchemeA(space))
	default:
		l.arc = schemeArc(space, overlay.SchemeB(space, s.KeysPerPermutation))
	}
	l.Stamp = d.Epoch<<stampHashBits | xxhash.Sum64(l.Encode())>>(64-stampHashBits)
	return l, nil
}

// Decode reads a descriptor as Encode wrote it, or as a data directory of format 3 has it.
func Decode(space overlay.Space, encoded []byte) (*Layout, error) {
	d := new(storepb.Descriptor)
	if err := d.UnmarshalVTUnsafe(bytes.Clone(encoded)); err != nil {
		return nil, fmt.Errorf("damaged descriptor: %w", err)
	}
	return New(space, cmp.Or(d.Wrapped, d))
}

// Encode returns the stored form of the descriptor.
func (l *Layout) Encode() []byte {
	encoded, _ := l.MarshalVT() // cannot fail: the message has no required field
	return encoded
}

// ID returns a collection's identity: a hash of its name and schema.
func ID(name string, schema *storepb.Schema) uint64 {
	encoded, _ := (&storepb.Descriptor{Name: name, Schema: schema}).MarshalVT()
	sum := sha256.Sum256(encoded)
	return max(binary.BigEndian.Uint64(sum[:]), CatalogID+1)
}

func readPieces(space overlay.Space, raw []*storepb.Piece) ([]Piece, error) {
	if len(raw) == 0 || len(raw[0].From) > 0 {
		return nil, errors.New("the layout does not start at the first key")
	}
	pieces := make([]Piece, len(raw))
	for i, p := range raw {
		pieces[i] = Piece{string(p.From), overlay.Position(p.Position)}
		if p.Position >= space.Size() || i > 0 && pieces[i].From <= pieces[i-1].From {
			return nil, fmt.Errorf("piece %d of the layout is out of order or off the ring", i)
		}
	}
	return pieces, nil
}

// Next returns the layout of the next epoch. With pieces it starts a move to them, and without it ends the move.
func (l *Layout) Next(pieces []Piece) (*Layout, error) {
	d := &storepb.Descriptor{Name: l.Name, Schema: l.Schema, Epoch: l.Epoch + 1, Pieces: l.Pieces}
	d.Creator, d.Reindexed, d.Spread = l.Creator, l.Reindexed, l.Spread
	if len(pieces) > 0 {
		d.Pieces, d.Previous = nil, l.Pieces
		for _, p := range pieces {
			d.Pieces = append(d.Pieces, &storepb.Piece{From: []byte(p.From), Position: uint64(p.Position)})
		}
	}
	return New(l.space, d)
}

// SpreadTo is like Next, but in this move the holders follow the pieces' new homes even if they could stay.
func (l *Layout) SpreadTo(pieces []Piece, weight int64) (*Layout, error) {
	next, err := l.Next(pieces)
	if err != nil {
		return nil, err
	}
	next.Spread = &storepb.Spread{Epoch: next.Epoch, Weight: weight}
	return New(l.space, next.Descriptor)
}

// Spreading reports whether a move that SpreadTo began is under way.
func (l *Layout) Spreading() bool { return l.Moving() && l.Spread.GetEpoch() == l.Epoch }

// CreatedBy returns the layout with a creator, which leaves the collection's identity as it is.
func (l *Layout) CreatedBy(creator overlay.ID) (*Layout, error) {
	d := proto.CloneOf(l.Descriptor)
	d.Creator = []byte(creator)
	return New(l.space, d)
}

// ReindexedTo returns the layout of the next epoch, in which the point index has been rebuilt up to a clock.
func (l *Layout) ReindexedTo(clock uint64) (*Layout, error) {
	d := proto.CloneOf(l.Descriptor)
	d.Epoch, d.Reindexed = l.Epoch+1, clock
	return New(l.space, d)
}

// Available reports whether intervals go on serving without a majority. The router's collections always do.
func (l *Layout) Available() bool { return l.Schema.Available || routerdata.IsCollection(l.Name) }

// Copies returns how many holders each interval should have.
func (l *Layout) Copies() int { return cmp.Or(int(l.Schema.Copies), assign.Copies) }

// Title names the collection as a message to a user does.
func (l *Layout) Title() string {
	switch l.Schema.Role {
	case storepb.Schema_CATALOG:
		return "the catalog of collections"
	case storepb.Schema_INDEX:
		return fmt.Sprintf("the point index of %q", l.Name)
	}
	return fmt.Sprintf("%q", l.Name)
}

// Balanced reports whether a planner places the keys.
func (l *Layout) Balanced() bool { return l.arc == nil }

// Moving reports whether data may still be where the previous layout put it.
func (l *Layout) Moving() bool { return len(l.previous) > 0 }

// Position returns where key belongs.
func (l *Layout) Position(key string) overlay.Position {
	if l.arc != nil {
		return l.arc.position(key) % overlay.Position(l.space.Size())
	}
	return l.pieces[pieceAt(l.pieces, key)].Position
}

// Positions returns where key belongs and, during a move, where it did before.
func (l *Layout) Positions(key string) []overlay.Position {
	if l.Moving() {
		return []overlay.Position{l.Position(key), l.previous[pieceAt(l.previous, key)].Position}
	}
	return []overlay.Position{l.Position(key)}
}

// Piece returns the keys of the piece that holds key, or all keys under ring placement.
func (l *Layout) Piece(key string) (iv keyspace.Interval) {
	if l.arc != nil {
		return iv
	}
	i := pieceAt(l.pieces, key)
	iv.From = l.pieces[i].From
	if i+1 < len(l.pieces) {
		iv.To = l.pieces[i+1].From
	}
	return iv
}

// Cut yields the parts of iv that lie in one piece each, in key order.
func (l *Layout) Cut(iv keyspace.Interval) iter.Seq[keyspace.Interval] {
	return func(yield func(keyspace.Interval) bool) {
		for rest, more := iv, !iv.Empty(); more; {
			part := rest.Intersect(l.Piece(rest.From))
			if !yield(part) {
				return
			}
			rest, more = rest.Rest(part.To)
		}
	}
}

// Segment returns an interval around key whose keys all have the same home as key, which is the route's owner.
func (l *Layout) Segment(key string, route overlay.Route) keyspace.Interval {
	if l.arc != nil {
		return l.arc.segment(key, route.Predecessor.Position, route.Owner.Position)
	}
	return l.Piece(key)
}

func pieceAt(pieces []Piece, key string) int {
	return sort.Search(len(pieces), func(i int) bool { return pieces[i].From > key }) - 1
}

// CatalogPrefix returns what the catalog keys of all collections of one name start with.
func CatalogPrefix(space overlay.Space, name string) string {
	return CatalogKeyAt(space.Hash([]byte(name))) + name + "\x00"
}

// CatalogKeyAt returns the first catalog key of a position.
func CatalogKeyAt(at overlay.Position) string {
	return string(binary.BigEndian.AppendUint64(nil, uint64(at)))
}

// CatalogInterval returns the catalog keys of all collections of one name.
func CatalogInterval(space overlay.Space, name string) keyspace.Interval {
	return keyspace.WithPrefix(CatalogPrefix(space, name))
}

// CatalogKey returns the key of the descriptor in the catalog.
func (l *Layout) CatalogKey() string {
	return string(binary.BigEndian.AppendUint64([]byte(CatalogPrefix(l.space, l.Name)), l.ID))
}

// DropKey returns the catalog key that records the drop. It is apart from CatalogKey, so no later write replaces it.
func (l *Layout) DropKey() string { return keyspace.After(l.CatalogKey()) }
