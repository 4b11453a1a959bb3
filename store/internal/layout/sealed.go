package layout

import "github.com/trans-net/transnet/internal/storepb"

// The first release would take any descriptor for one of the kinds that it knows, and drive hand-overs by its
// own rules. So one of a later kind is sealed: put inside another, whose name that release refuses and shows.
const sealNotice = "\x00: this collection needs a later release of transnet"

// droppedEpoch is above that of any layout, and still fits a stamp.
const droppedEpoch = 1<<(64-stampHashBits) - 1

// Sealed reports whether the descriptor is of a kind that the first release must not be able to read.
func (l *Layout) Sealed() bool {
	s := l.Schema
	return s.Strict || s.IntegerKeys || s.Generation > 0 || l.Dropped()
}

// Wire returns the descriptor as it is sent and stored.
func (l *Layout) Wire() *storepb.Descriptor {
	if !l.Sealed() {
		return l.Descriptor
	}
	return &storepb.Descriptor{Name: l.Name + sealNotice, Epoch: l.Epoch, Sealed: l.Descriptor}
}

// Unseal is the inverse of Wire.
func Unseal(d *storepb.Descriptor) *storepb.Descriptor {
	if d.GetSealed() != nil {
		return d.Sealed
	}
	return d
}

// IsSealed reports whether a record of the catalog has a sealed descriptor.
func IsSealed(entry *storepb.Record) bool {
	var d storepb.Descriptor
	return d.UnmarshalVTUnsafe(entry.Value) == nil && d.Sealed != nil
}

// Dropped reports whether the collection has been dropped. Such a layout outranks all its others.
func (l *Layout) Dropped() bool { return l.DroppedAt != 0 }

// Drop returns the layout that ends the collection at the given clock.
func (l *Layout) Drop(clock uint64) (*Layout, error) {
	d := &storepb.Descriptor{Name: l.Name, Schema: l.Schema, Epoch: droppedEpoch, DroppedAt: max(clock, 1)}
	d.Creator = l.Creator // for a retry of the drop
	d.Pieces = l.Pieces[:min(len(l.Pieces), 1)]
	return New(l.space, d)
}

// SameKind reports whether two collections were asked for with the same schema.
func SameKind(a, b *storepb.Schema) bool {
	a = a.CloneVT()
	a.Generation, a.Nonce = b.Generation, b.Nonce
	return a.EqualVT(b)
}
