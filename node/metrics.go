package node

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus"
)

// metrics is a node's Prometheus collector. A nil one measures nothing.
type metrics struct {
	node    *Node
	latency *prometheus.HistogramVec
	hops    *prometheus.HistogramVec
}

// operationNames has every value of the label "operation".
var operationNames = []string{"get", "range", "box", "near", "put", "batch", "touch", "delete", "delete_span", "lookup", "send", "admin"}

func newMetrics(n *Node) (*metrics, error) {
	if n.cfg.Metrics == nil {
		return nil, nil
	}
	m := &metrics{
		node: n,
		latency: prometheus.NewHistogramVec(prometheus.HistogramOpts{
			Name: "transnet_operation_seconds", Help: "Time taken by operations begun on this node.",
			Buckets: prometheus.ExponentialBuckets(0.0001, 3, 12),
		}, []string{"operation", "outcome"}),
		hops: prometheus.NewHistogramVec(prometheus.HistogramOpts{
			Name: "transnet_hops", Help: "Forwardings between nodes for each lookup and read begun on this node.",
			Buckets: []float64{0, 1, 2, 3, 4, 6, 8, 16, 64},
		}, []string{"operation"}),
	}
	// A series that began with its first failure would show no increase, and so set off no alert.
	for _, operation := range operationNames {
		m.latency.WithLabelValues(operation, "failed")
	}
	m.latency.WithLabelValues("get", "ok") // which tells an idle node from a missing one
	m.hops.WithLabelValues("get")
	if err := n.cfg.Metrics.Register(m); err != nil {
		return nil, fmt.Errorf("%w: registering metrics (nodes that share a registry need labels of their own): %w", ErrInvalid, err)
	}
	return m, nil
}

func (m *metrics) unregister() {
	if m != nil {
		m.node.cfg.Metrics.Unregister(m)
	}
}

func (m *metrics) begin() time.Time {
	if m == nil {
		return time.Time{}
	}
	return time.Now()
}

func (m *metrics) end(operation string, start time.Time, err error) {
	if m == nil {
		return
	}
	outcome := "failed"
	switch {
	case err == nil:
		outcome = "ok"
	case errors.Is(err, ErrNotFound), errors.Is(err, ErrUnknownCollection):
		outcome = "not_found"
	case errors.Is(err, ErrInvalid), errors.Is(err, ErrExists):
		outcome = "invalid"
	case errors.Is(err, ErrConditionFailed):
		outcome = "condition_failed"
	case errors.Is(err, ErrDenied):
		outcome = "denied"
	}
	m.latency.WithLabelValues(operation, outcome).Observe(time.Since(start).Seconds())
}

func (m *metrics) observeHops(operation string, hops int) {
	if m != nil {
		m.hops.WithLabelValues(operation).Observe(float64(hops))
	}
}

// A snapshot is what one scrape sees.
type snapshot struct {
	Status
	links map[Connection]int
}

type series struct {
	desc  *prometheus.Desc
	kind  prometheus.ValueType
	value func(*snapshot) float64
}

func gauge[T int | int64](name, help string, value func(*snapshot) T) series {
	desc := prometheus.NewDesc("transnet_"+name, help, nil, nil)
	return series{desc, prometheus.GaugeValue, func(s *snapshot) float64 { return float64(value(s)) }}
}

func counter[T int64 | uint64](name, help string, value func(*snapshot) T) series {
	desc := prometheus.NewDesc("transnet_"+name+"_total", help, nil, nil)
	return series{desc, prometheus.CounterValue, func(s *snapshot) float64 { return float64(value(s)) }}
}

func grantExpiry(s *snapshot) int64 {
	if s.Access == nil {
		return 0
	}
	return max(s.Access.Grant.Expires.Unix(), 0)
}

func oneIf(b bool) int {
	if b {
		return 1
	}
	return 0
}

var (
	tableDesc = prometheus.NewDesc("transnet_table_peers", "Peers in the routing table, by how they are connected.", []string{"connection"}, nil)
	buildDesc = prometheus.NewDesc("transnet_build_info", "Always 1, with the version of the node's program.", []string{"version"}, nil)
	reachDesc = prometheus.NewDesc("transnet_reachability", "1 for the node's present kind of reachability.", []string{"kind"}, nil)

	allSeries = []series{
		gauge("ready", "1 once the node has joined and serves.", func(s *snapshot) int { return oneIf(s.Ready) }),
		gauge("member", "1 while the node is part of the ring.", func(s *snapshot) int { return oneIf(s.Member) }),
		gauge("missing_members", "Ring neighbours that are gone without leaving.",
			func(s *snapshot) int { return len(s.Missing) }),
		gauge("relays", "Relays that the node is reachable through.", func(s *snapshot) int { return len(s.Relays) }),
		gauge("grant_expiry_timestamp_seconds", "When the node's grant expires, or 0 without one.", grantExpiry),

		gauge("storage_records", "Live records held, copies included.", func(s *snapshot) int64 { return s.Storage.Records }),
		gauge("storage_tombstones", "Deleted and expired records not yet purged.", func(s *snapshot) int64 { return s.Storage.Tombstones }),
		gauge("storage_set_aside_records", "Records taken out of service, conflicts included.",
			func(s *snapshot) int64 { return s.Storage.SetAside }),
		gauge("storage_conflicts", "Writes that were overruled where two histories met.",
			func(s *snapshot) int64 { return s.Storage.Conflicts }),
		gauge("storage_fault", "1 while the node cannot use its disk.",
			func(s *snapshot) int { return oneIf(s.Storage.Fault != "") }),
		gauge("storage_damaged", "1 while a damaged database lies in the data directory.",
			func(s *snapshot) int { return oneIf(s.Storage.Damaged != "") }),
		gauge("storage_bytes", "Bytes of stored keys and values.", func(s *snapshot) int64 { return s.Storage.Bytes }),
		gauge("storage_limit_bytes", "The storage limit, or 0 for none.", func(s *snapshot) int64 { return s.Storage.MaxStorage }),
		gauge("storage_full", "1 while new data is refused.", func(s *snapshot) int { return oneIf(s.Storage.Full) }),

		gauge("intervals", "Key intervals held.", func(s *snapshot) int { return s.Storage.Intervals }),
		gauge("intervals_incomplete", "Intervals that refuse reads.", func(s *snapshot) int { return s.Storage.Incomplete }),
		gauge("intervals_short_of_copies", "Intervals with too few live holders.", func(s *snapshot) int { return s.Storage.ShortOfCopies }),
		gauge("repair_backlog_intervals", "Intervals that wait for repair or hand-over.", func(s *snapshot) int { return s.Storage.Backlog }),
		gauge("repair_backlog_bytes", "The size of those intervals.", func(s *snapshot) int64 { return s.Storage.BacklogBytes }),
		counter("repaired_records", "Records received from other holders.", func(s *snapshot) int64 { return s.Storage.RepairedRecords }),
		counter("repaired_bytes", "Bytes received from other holders.", func(s *snapshot) int64 { return s.Storage.RepairedBytes }),

		counter("frames_sent", "Protocol frames sent.", func(s *snapshot) uint64 { return s.Traffic.FramesSent }),
		counter("frames_received", "Protocol frames received.", func(s *snapshot) uint64 { return s.Traffic.FramesReceived }),
		counter("sent_bytes", "Protocol bytes sent, without the transports' overhead.", func(s *snapshot) uint64 { return s.Traffic.BytesSent }),
		counter("received_bytes", "Protocol bytes received, likewise.", func(s *snapshot) uint64 { return s.Traffic.BytesReceived }),
		counter("refused_requests", "Peers' requests turned away for want of room.", func(s *snapshot) uint64 { return s.Traffic.Refused }),
	}
)

func (m *metrics) Describe(out chan<- *prometheus.Desc) {
	m.latency.Describe(out)
	m.hops.Describe(out)
	out <- tableDesc
	out <- reachDesc
	out <- buildDesc
	for _, s := range allSeries {
		out <- s.desc
	}
}

func (m *metrics) Collect(out chan<- prometheus.Metric) {
	m.latency.Collect(out)
	m.hops.Collect(out)
	out <- prometheus.MustNewConstMetric(buildDesc, prometheus.GaugeValue, 1, strings.ToValidUTF8(m.node.cfg.Version, ""))
	now := &snapshot{m.node.Status(), make(map[Connection]int)}
	for _, l := range m.node.Peers() {
		now.links[l.Connection]++
	}
	for _, c := range []Connection{Direct, Relayed, Unconnected} {
		out <- prometheus.MustNewConstMetric(tableDesc, prometheus.GaugeValue, float64(now.links[c]), string(c))
	}
	for _, r := range []Reachability{ReachUnknown, ReachPublic, ReachLocal, ReachRelayed, ReachNone} {
		out <- prometheus.MustNewConstMetric(reachDesc, prometheus.GaugeValue, float64(oneIf(now.Reachability == r)), string(r))
	}
	for _, s := range allSeries {
		out <- prometheus.MustNewConstMetric(s.desc, s.kind, s.value(now))
	}
}
