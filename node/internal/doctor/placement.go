package doctor

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store"
)

// ringWalkTime bounds what Doctor spends on asking the other members.
const ringWalkTime = 5 * time.Second

// checkPlacement reports members that are full, and hosts or zones whose failure would cost some keys their majority.
// It looks at the whole ring, since these concern every member.
func (d *Doctor) checkPlacement(ctx context.Context) (findings []Finding) {
	if !d.Ready() {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, ringWalkTime)
	defer cancel()
	members, err := d.Store.Members(ctx)
	if err != nil {
		return []Finding{{"placement", Warning, fmt.Sprintf("The other members were not checked: %v.", err), "Look at `transnet ring`."}}
	}
	hosts, zones := map[uint64][]overlay.ID{}, map[string]bool{}
	for _, m := range members {
		s, id := m.Status, peer.ID(m.Peer.ID)
		if s.Full && id != d.ID() {
			findings = append(findings, Finding{"storage", Problem,
				fmt.Sprintf("Member %s is full at %d bytes, so new data for its keys is refused.", d.Gate.Label(id), s.Bytes),
				"Free disk space there, raise its --max-storage, delete data or add nodes."})
		}
		if s.NeedingHost > 0 {
			hosts[s.Host] = append(hosts[s.Host], m.Peer.ID)
		}
		if s.NeedingZone > 0 {
			zones[s.Zone] = true
		}
	}
	for _, host := range slices.Sorted(maps.Keys(hosts)) {
		findings = append(findings, Finding{"placement", Warning,
			fmt.Sprintf("The network would not survive the loss of the host that runs %s.", d.Labels(hosts[host])),
			"Run members with room on three hosts or more. If these are on different ones, give each its --host."})
	}
	named := slices.ContainsFunc(members, func(m store.Member) bool { return m.Status.Zone != "" })
	for _, zone := range slices.Sorted(maps.Keys(zones)) {
		lost := "the zone " + strconv.Quote(zone)
		if zone == "" {
			lost = "the members that have no --zone"
		}
		if named {
			findings = append(findings, Finding{"placement", Warning, "The network would not survive the loss of " + lost + ".",
				"Run members with room in three zones or more, each with its --zone."})
		}
	}
	short := slices.ContainsFunc(members, func(m store.Member) bool { return len(m.Missing) > 0 || m.Err != nil || m.Status.ShortOfCopies > 0 })
	if len(findings) == 0 && len(members) >= store.Copies && !short {
		survived := "host"
		if named {
			survived = "host or zone"
		}
		findings = append(findings, Finding{"placement", Healthy, "Every key keeps its majority through the loss of any one " + survived + ".", ""})
	}
	return findings
}
