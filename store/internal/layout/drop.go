package layout

import (
	"google.golang.org/protobuf/proto"

	"github.com/trans-net/transnet/internal/storepb"
)

// droppedEpoch is above that of any layout, and still fits a stamp.
const droppedEpoch = 1<<(64-stampHashBits) - 1

// Dropped reports whether the collection has been dropped. Such a layout outranks all others of the collection.
func (l *Layout) Dropped() bool { return l.DroppedAt != 0 }

// Seal returns the layout that begins a drop. It outranks every layout but the one that Drop returns.
func (l *Layout) Seal() (*Layout, error) {
	d := proto.CloneOf(l.Descriptor)
	d.Epoch, d.Sealed = droppedEpoch-1, true
	return New(l.space, d)
}

// Drop returns the layout that ends the collection at the given clock.
func (l *Layout) Drop(clock uint64) (*Layout, error) {
	d := &storepb.Descriptor{Name: l.Name, Schema: l.Schema, Epoch: droppedEpoch, DroppedAt: max(clock, 1)}
	d.Creator = l.Creator // kept to authorise a retry of the drop
	d.Pieces = l.Pieces[:min(len(l.Pieces), 1)]
	return New(l.space, d)
}

// SameKind reports whether two schemas are equal in the fields that a user chooses.
func SameKind(a, b *storepb.Schema) bool {
	a = proto.CloneOf(a)
	a.Generation, a.Nonce, a.Strict = b.Generation, b.Nonce, b.Strict
	return proto.Equal(a, b)
}
