package repair

import (
	"encoding/binary"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/cespare/xxhash/v2"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/list"
	"github.com/trans-net/transnet/store/internal/replica"
)

const (
	// MaxShares bounds the shares of an audit.
	MaxShares = 256
	// intervalsPerShare is the rough size of a share. A difference in one interval implicates its whole share.
	intervalsPerShare = 8
)

// A share has the digests of what two nodes both hold of the collections whose IDs are equal modulo the share count.
type share struct{ assignments, data *storepb.Digest }

func newShare() share { return share{new(storepb.Digest), new(storepb.Digest)} }

func (s share) equal(o share) bool {
	return proto.Equal(s.assignments, o.assignments) && proto.Equal(s.data, o.data)
}

func sharesFor(intervals uint64) int { return int(min(max(intervals/intervalsPerShare, 1), MaxShares)) }

// sharesWith returns the digests of the intervals that a node holds together with another holder, in count shares.
func sharesWith(local *replica.Replica, otherHolder overlay.ID, count int) ([]share, error) {
	shares := make([]share, count)
	for i := range shares {
		shares[i] = newShare()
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
		s := shares[c.ID%uint64(count)]
		add(s.assignments, 1, xxhash.Sum64(identity))
		add(s.data, uint64(sum.Count), sum.Hash)
	}
	return shares, nil
}

func add(d *storepb.Digest, count, hash uint64) {
	d.Count += count
	d.Hash += hash
}

func total(shares []share) share {
	all := newShare()
	for _, s := range shares {
		add(all.assignments, s.assignments.Count, s.assignments.Hash)
		add(all.data, s.data.Count, s.data.Hash)
	}
	return all
}

func assignmentsOf(shares []share) []*storepb.Digest {
	return list.Map(shares, func(s share) *storepb.Digest { return s.assignments })
}

func dataOf(shares []share) []*storepb.Digest {
	return list.Map(shares, func(s share) *storepb.Digest { return s.data })
}

func sharesIn(reply *storepb.Audited) (shares []share) {
	for i, assignments := range reply.Assignments {
		shares = append(shares, share{assignments, reply.Data[i]})
	}
	return shares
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
