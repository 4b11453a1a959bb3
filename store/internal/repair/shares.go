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
	// intervalsPerShare is about how many intervals a difference in one of them casts suspicion on.
	intervalsPerShare = 8
)

// A share sums up what two nodes both hold of some collections: those whose IDs leave one remainder.
type share struct{ assignments, data *storepb.Digest }

func newShare() share { return share{new(storepb.Digest), new(storepb.Digest)} }

func (s share) equal(o share) bool {
	return proto.Equal(s.assignments, o.assignments) && proto.Equal(s.data, o.data)
}

// sharesFor returns how many shares to compare where two nodes differ in some of so many intervals.
func sharesFor(intervals uint64) int { return int(min(max(intervals/intervalsPerShare, 1), MaxShares)) }

// sharesWith cuts what a node holds with another holder into so many shares.
func sharesWith(local *replica.Replica, otherHolder overlay.ID, count int) ([]share, error) {
	shares := make([]share, count)
	for i := range shares {
		shares[i] = newShare()
	}
	for c, h := range local.Holdings() {
		if !h.HeldBy(otherHolder) || h.NoMajority() { // on which no agreement can be had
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
