package layout

import (
	"google.golang.org/protobuf/proto"

	"github.com/trans-net/transnet/internal/storepb"
)

// droppedEpoch is above that of any layout, and still fits a stamp.
const droppedEpoch = 1<<(64-stampHashBits) - 1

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
	a = proto.CloneOf(a)
	a.Generation, a.Nonce = b.Generation, b.Nonce
	return proto.Equal(a, b)
}
