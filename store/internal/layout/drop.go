package layout

import (
	"google.golang.org/protobuf/proto"

	"github.com/trans-net/transnet/internal/storepb"
)

// droppedEpoch is above that of any layout, and still fits a stamp.
const droppedEpoch = 1<<(64-stampHashBits) - 1

// Dropped reports whether the collection has been dropped. Such a layout outranks all its others.
func (l *Layout) Dropped() bool { return l.DroppedAt != 0 }

// Seal returns the layout that begins a drop. It outranks all but the one that ends it.
func (l *Layout) Seal() (*Layout, error) {
	d := proto.CloneOf(l.Descriptor)
	d.Epoch, d.Sealed = droppedEpoch-1, true
	return New(l.space, d)
}

// Drop returns the layout that ends the collection at the given clock.
func (l *Layout) Drop(clock uint64) (*Layout, error) {
	d := &storepb.Descriptor{Name: l.Name, Schema: l.Schema, Epoch: droppedEpoch, DroppedAt: max(clock, 1)}
	d.Creator = l.Creator // for a retry of the drop
	d.Pieces = l.Pieces[:min(len(l.Pieces), 1)]
	return New(l.space, d)
}

// SameKind reports whether two collections were asked for with the same schema.
func SameKind(a, b *storepb.Schema) bool {
	a = proto.CloneOf(a)
	a.Generation, a.Nonce, a.Strict = b.Generation, b.Nonce, b.Strict
	return proto.Equal(a, b)
}
