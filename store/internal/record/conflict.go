package record

import (
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/trans-net/transnet/internal/storepb"
)

// writesListed is how many of its key's latest writes a record of formats 1 to 3 lists, as pairs of ID and clock.
const writesListed = 16

// Overrules reports whether replacing loser by winner, where two histories meet, loses a write: the winner was written
// without knowledge of the loser, and has different content.
func Overrules(winner, loser *storepb.Record) bool {
	expired := loser.Deleted && loser.Expires != 0
	if overwritten := winner.Term == loser.Term && winner.Clock > loser.Clock; expired || overwritten {
		return false
	}
	return !proto.Equal(loser.Only(storepb.ContentFields), winner.Only(storepb.ContentFields)) && !follows(winner, loser)
}

// follows reports whether later was written with knowledge of earlier. If later's list of writes does not reach back
// far enough to tell, the key has been written many times since, and earlier counts as overwritten in the usual way.
func follows(later, earlier *storepb.Record) bool {
	if past := OutcomesOf(earlier); len(past) > 0 {
		last := past.at(len(past) - outcomeFields)
		known, remembered := OutcomesOf(later).Last(last.Session)
		return remembered && known.ID >= last.ID
	}
	if len(earlier.Writes) < 2 {
		return false
	}
	tooShort := len(later.Writes) >= 2*writesListed && earlier.Clock <= later.Writes[1]
	return tooShort || slices.Contains(later.Writes, earlier.Writes[len(earlier.Writes)-2])
}
