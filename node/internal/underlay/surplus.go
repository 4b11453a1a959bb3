package underlay

import (
	"cmp"
	"math"
	"net/netip"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	ma "github.com/multiformats/go-multiaddr"

	"github.com/trans-net/transnet/internal/addrscope"
)

// neverUsed is the idle time of a connection that carries nothing for the node.
const neverUsed = time.Duration(math.MaxInt64)

// A usage is what one connection is worth at a moment.
type usage struct {
	conn   network.Conn
	source netip.Prefix // as the limit for one address counts it; zero on loopback, which has no such limit
	opened time.Time
	needed bool
	idle   time.Duration
	worked time.Time // when it was last seen with work in flight, or else opened
}

// A quota keeps a set of connections far enough below a hard limit that there is always room for more.
type quota struct {
	above, downTo int
	newcomers     int // so many of the newest stay, as they may not have had time to say what they want
}

// surplus is the whole policy on which connections to close.
func surplus(all []usage) []usage {
	bySource := make(map[netip.Prefix][]usage)
	for _, u := range all {
		bySource[u.source] = append(bySource[u.source], u)
	}
	var kept, closed []usage
	for source, group := range bySource {
		if source.IsValid() {
			var extra []usage
			group, extra = addressQuota.split(group)
			closed = append(closed, extra...)
		}
		kept = append(kept, group...)
	}
	_, extra := nodeQuota.split(kept)
	return append(closed, extra...)
}

// split sets apart the least useful connections, if there are too many.
func (q quota) split(all []usage) (kept, extra []usage) {
	if len(all) <= q.above {
		return all, nil
	}
	var spare []usage
	for _, u := range all {
		if u.needed {
			kept = append(kept, u)
		} else {
			spare = append(spare, u)
		}
	}
	slices.SortFunc(spare, func(a, b usage) int { return a.opened.Compare(b.opened) })
	settled := spare[:max(0, len(spare)-q.newcomers)]
	slices.SortFunc(settled, func(a, b usage) int {
		return cmp.Or(cmp.Compare(b.idle, a.idle), a.worked.Compare(b.worked))
	})
	count := min(len(all)-q.downTo, len(settled))
	return append(kept, spare[count:]...), spare[:count]
}

// crowded reports whether the connections exceed a quota, which costs less than finding their usage.
func crowded(conns []network.Conn) bool {
	if len(conns) <= addressQuota.above {
		return false
	}
	counts := make(map[netip.Prefix]int)
	for _, conn := range conns {
		source := sourceOf(conn.RemoteMultiaddr())
		counts[source]++
		if source.IsValid() && counts[source] > addressQuota.above {
			return true
		}
	}
	return len(conns) > nodeQuota.above
}

// sourceOf returns the IP addresses that share a limit with remote.
func sourceOf(remote ma.Multiaddr) netip.Prefix {
	ip := addrscope.IP(remote)
	if ip.IsLoopback() {
		return netip.Prefix{}
	}
	bits := ip4SourceBits
	if ip.Is6() {
		bits = ip6SourceBits
	}
	source, _ := ip.Prefix(bits) // zero for a connection without an IP address
	return source
}
