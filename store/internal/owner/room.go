package owner

import (
	"context"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/assign"
	"github.com/trans-net/transnet/store/internal/layout"
	"github.com/trans-net/transnet/store/internal/peers"
	"github.com/trans-net/transnet/store/internal/recent"
	"github.com/trans-net/transnet/store/internal/record"
	"github.com/trans-net/transnet/store/internal/replica"
)

// rooms remembers which holders are nearly full, so that an owner can refuse a write before any node has taken it.
type rooms struct{ recent.Map[overlay.ID, *int64] }

func (r rooms) lacks(id overlay.ID, size int64) bool {
	room := r.At(id)
	return room != nil && *room < min(size, replica.LittleRoom)
}

// checkRoom refuses a write of new data that a holder has no room for.
// Descriptors are let through, since moving data away is one way to make room.
func (wr *Writer) checkRoom(ctx context.Context, c *replica.Copy, h assign.Holding, records []*storepb.Record) *storepb.Response {
	size := record.LiveSize(records)
	if size == 0 || c.ID == layout.CatalogID {
		return nil
	}
	for _, id := range wr.ring.Present(h.Active(), 0) {
		switch lacks, makingRoom := wr.lacksRoom(ctx, id, size); {
		case !lacks:
		case makingRoom:
			return h.Refuse(storepb.Code_SHEDDING, "node %s is full, and is passing data on to others", id)
		default:
			return h.Refuse(storepb.Code_FULL,
				"node %s has no room for %d more bytes: delete data, add nodes or give it more storage", id, size)
		}
	}
	return nil
}

// lacksRoom reports whether a holder is too full for size bytes, and if so whether that is about to change.
// Only the holder knows all that it could pass on, so one that seems full is asked.
func (wr *Writer) lacksRoom(ctx context.Context, id overlay.ID, size int64) (lacks, makingRoom bool) {
	own := id == wr.ring.Self
	if own && wr.replica.Storage.Room() >= size || !own && !wr.rooms.lacks(id, size) {
		return false, false
	}
	ctx, cancel := wr.life.WithTimeout(ctx, peers.CallTimeout)
	defer cancel()
	resp, err := wr.caller.Call(ctx, id, &storepb.Request{Ping: &storepb.Ping{RoomWanted: size}}, peers.Short)
	if err != nil || !resp.OK() {
		// A majority may do without another holder. An owner that refuses is stopping, and its successor may have room.
		return own, true
	}
	wr.rooms.Add(id, resp.Room)
	return wr.rooms.lacks(id, size), resp.MakingRoom
}
