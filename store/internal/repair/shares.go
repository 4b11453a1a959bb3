package repair

import (
	"encoding/binary"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/cespare/xxhash/v2"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/replica"
)

const (
	// MaxShares bounds the shares of an audit.
	MaxShares = 256
	// intervalsPerShare is the rough size of a share. A difference in one interval implicates its whole share.
	intervalsPerShare = 8
)

func sharesFor(intervals uint64) int { return int(min(max(intervals/intervalsPerShare, 1), MaxShares)) }

// sharesWith returns the digests of the intervals that a node holds together with another holder, in count shares.
// A share covers the collections whose IDs are equal modulo count.
func sharesWith(local *replica.Replica, otherHolder overlay.ID, count int) (*storepb.Audited, error) {
	shares := &storepb.Audited{Assignments: make([]*storepb.Digest, count), Data: make([]*storepb.Digest, count)}
	for i := range count {
		shares.Assignments[i], shares.Data[i] = new(storepb.Digest), new(storepb.Digest)
	}
	for c, h := range local.Holdings() {
		if !h.HeldBy(otherHolder) || h.NoMajority() { // without a majority, the two could never come to agree
			continue
		}
		sum, err := c.Records().Summary(h.Interval)
		if err != nil {
			return nil, err
		}
		identity := binary.BigEndian.AppendUint64(nil, c.ID)
		identity = binary.BigEndian.AppendUint64(identity, h.Term)
		identity = append(identity, h.From+h.To...)
		share := c.ID % uint64(count)
		add(shares.Assignments[share], 1, xxhash.Sum64(identity))
		add(shares.Data[share], uint64(sum.Count), sum.Hash)
	}
	return shares, nil
}

func add(d *storepb.Digest, count, hash uint64) {
	d.Count += count
	d.Hash += hash
}

func total(digests []*storepb.Digest) *storepb.Digest {
	all := new(storepb.Digest)
	for _, d := range digests {
		add(all, d.Count, d.Hash)
	}
	return all
}

func sameShares(a, b *storepb.Audited) bool {
	return !differencesOf(a.Assignments, b.Assignments).any() && !differencesOf(a.Data, b.Data).any()
}

// differences says of each share whether two nodes differ there.
type differences []bool

func differencesOf(mine, theirs []*storepb.Digest) differences {
	found := make(differences, len(mine))
	for i := range found {
		found[i] = !proto.Equal(mine[i], theirs[i])
	}
	return found
}

func (d differences) any() bool                    { return slices.Contains(d, true) }
func (d differences) concern(c *replica.Copy) bool { return d[c.ID%uint64(len(d))] }
