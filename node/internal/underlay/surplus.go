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

// A usage describes how much one connection is used, at one moment.
type usage struct {
	conn   network.Conn
	source netip.Prefix // the addresses that share its limit; zero on loopback, which has no such limit
	opened time.Time
	needed bool
	idle   time.Duration
	worked time.Time // when it last had work in flight, or else when it was opened
}

// A quota keeps a set of connections far enough below a hard limit that there is always room for more.
type quota struct {
	above, downTo int // once there are more than above, close some to get down to downTo
	newcomers     int // this many of the newest are kept, since they may not have sent a request yet
}

// surplus returns the connections to close, applying first the quota for each address and then the node's.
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
	var closable []usage
	for _, u := range all {
		if u.needed {
			kept = append(kept, u)
		} else {
			closable = append(closable, u)
		}
	}
	slices.SortFunc(closable, func(a, b usage) int { return a.opened.Compare(b.opened) })
	settled := closable[:max(0, len(closable)-q.newcomers)]
	slices.SortFunc(settled, func(a, b usage) int {
		return cmp.Or(cmp.Compare(b.idle, a.idle), a.worked.Compare(b.worked))
	})
	count := min(len(all)-q.downTo, len(settled))
	return append(kept, closable[count:]...), closable[:count]
}

// crowded reports whether the connections exceed a quota. It is cheaper than surplus, which needs their usage.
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
