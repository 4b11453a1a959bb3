package record

import (
	"google.golang.org/protobuf/proto"

	"github.com/trans-net/transnet/internal/storepb"
)

// A record remembers this many of its latest writes. They do not age out, since a clock can jump.
const writesRemembered = 16

// A History is a record's latest writes as pairs of write ID and clock, oldest first.
type History []uint64

// HistoryOf returns the history of a record, which may be nil.
func HistoryOf(r *storepb.Record) History {
	pairs := r.GetWrites()
	return pairs[:len(pairs)&^1]
}

// Has reports whether the write with an ID is remembered.
func (h History) Has(id uint64) bool {
	for i := 0; i < len(h); i += 2 {
		if h[i] == id {
			return true
		}
	}
	return false
}

// ReachesBack reports whether a write at the given clock would be remembered.
func (h History) ReachesBack(clock uint64) bool {
	return len(h) < 2*writesRemembered || int64(clock-h[1]) > 0
}

// With returns the history after one more write.
func (h History) With(id, clock uint64) History {
	kept := h[max(len(h)-2*(writesRemembered-1), 0):]
	return append(kept, id, clock)
}

// Overrules reports whether replacing loser by winner loses a write: the winner was written in another term
// without knowing of it, and says something else. Where its history is too short to tell, it was written
// many times after the loser, which is then taken to have been overwritten in the usual way.
func Overrules(winner, loser *storepb.Record) bool {
	lost, known := HistoryOf(loser), HistoryOf(winner)
	if len(lost) == 0 || winner.Term == loser.Term {
		return false
	}
	expired := loser.Deleted && loser.Expires != 0
	if expired || proto.Equal(loser.Only(storepb.ContentFields), winner.Only(storepb.ContentFields)) {
		return false
	}
	return known.ReachesBack(loser.Clock) && !known.Has(lost[len(lost)-2])
}
