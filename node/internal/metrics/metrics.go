// Package metrics gives a node's state and its operations to Prometheus. It calls back for a Snapshot at each scrape.
package metrics

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/trans-net/transnet/node/internal/underlay"
	"github.com/trans-net/transnet/protocol"
	"github.com/trans-net/transnet/store"
)

// A Collector measures one node. A nil one measures nothing.
type Collector struct {
	registry prometheus.Registerer
	look     func() *Snapshot
	latency  *prometheus.HistogramVec
	hops     *prometheus.HistogramVec
}

var operationNames = []string{"get", "range", "box", "near", "put", "batch", "touch", "delete", "delete_span", "lookup", "send", "admin"}

// Register returns a collector that calls look at each scrape, or nil if there is no registry.
func Register(registry prometheus.Registerer, look func() *Snapshot) (*Collector, error) {
	if registry == nil {
		return nil, nil
	}
	m := &Collector{
		registry: registry, look: look,
		latency: prometheus.NewHistogramVec(prometheus.HistogramOpts{
			Name: "transnet_operation_seconds", Help: "Time taken by operations begun on this node.",
			Buckets: prometheus.ExponentialBuckets(0.0001, 3, 12),
		}, []string{"operation", "outcome"}),
		hops: prometheus.NewHistogramVec(prometheus.HistogramOpts{
			Name: "transnet_hops", Help: "Forwardings between nodes for each lookup and read begun on this node.",
			Buckets: []float64{0, 1, 2, 3, 4, 6, 8, 16, 64},
		}, []string{"operation"}),
	}
	// Create the series at zero. One that began with its first failure would show no increase, and set off no alert.
	for _, operation := range operationNames {
		m.latency.WithLabelValues(operation, "failed")
	}
	m.latency.WithLabelValues("get", "ok") // so that an idle node can be told from a missing one
	m.hops.WithLabelValues("get")
	if err := registry.Register(m); err != nil {
		return nil, fmt.Errorf("%w: registering metrics (nodes that share a registry need labels of their own): %w", store.ErrInvalid, err)
	}
	return m, nil
}

// Unregister takes the node's series out of the registry.
func (m *Collector) Unregister() {
	if m != nil {
		m.registry.Unregister(m)
	}
}

// End records the outcome and the duration of an operation.
func (m *Collector) End(operation string, start time.Time, err error) {
	if m == nil {
		return
	}
	outcome := "failed"
	switch {
	case err == nil:
		outcome = "ok"
	case errors.Is(err, store.ErrNotFound), errors.Is(err, store.ErrUnknownCollection):
		outcome = "not_found"
	case errors.Is(err, store.ErrInvalid), errors.Is(err, store.ErrExists):
		outcome = "invalid"
	case errors.Is(err, store.ErrConditionFailed):
		outcome = "condition_failed"
	case errors.Is(err, store.ErrDenied):
		outcome = "denied"
	}
	m.latency.WithLabelValues(operation, outcome).Observe(time.Since(start).Seconds())
}

// ObserveHops counts the forwardings of a lookup or a read.
func (m *Collector) ObserveHops(operation string, hops int) {
	if m != nil {
		m.hops.WithLabelValues(operation).Observe(float64(hops))
	}
}

// A Snapshot is what one scrape sees.
type Snapshot struct {
	Version         string
	Ready, Member   bool
	Missing, Relays int
	GrantExpiry     int64 // in seconds since 1970, or 0
	Reachability    underlay.Kind
	Links           map[string]int // by the kind of connection, each of which must have an entry
	Storage         store.Status
	Traffic         protocol.Traffic
}

type series struct {
	desc  *prometheus.Desc
	kind  prometheus.ValueType
	value func(*Snapshot) float64
}

func gauge[T int | int64](name, help string, value func(*Snapshot) T) series {
	desc := prometheus.NewDesc("transnet_"+name, help, nil, nil)
	return series{desc, prometheus.GaugeValue, func(s *Snapshot) float64 { return float64(value(s)) }}
}

func counter[T int64 | uint64](name, help string, value func(*Snapshot) T) series {
	desc := prometheus.NewDesc("transnet_"+name+"_total", help, nil, nil)
	return series{desc, prometheus.CounterValue, func(s *Snapshot) float64 { return float64(value(s)) }}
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
		gauge("ready", "1 once the node has joined and serves.", func(s *Snapshot) int { return oneIf(s.Ready) }),
		gauge("member", "1 while the node is part of the ring.", func(s *Snapshot) int { return oneIf(s.Member) }),
		gauge("missing_members", "Ring neighbours that are gone without leaving.",
			func(s *Snapshot) int { return s.Missing }),
		gauge("relays", "Relays that the node is reachable through.", func(s *Snapshot) int { return s.Relays }),
		gauge("grant_expiry_timestamp_seconds", "When the node's grant expires, or 0 without one.", func(s *Snapshot) int64 { return s.GrantExpiry }),

		gauge("storage_records", "Live records held, copies included.", func(s *Snapshot) int64 { return s.Storage.Records }),
		gauge("storage_tombstones", "Deleted and expired records not yet purged.", func(s *Snapshot) int64 { return s.Storage.Tombstones }),
		gauge("storage_set_aside_records", "Records taken out of service, conflicts included.",
			func(s *Snapshot) int64 { return s.Storage.SetAside }),
		gauge("storage_conflicts", "Writes that were overruled where two histories met.",
			func(s *Snapshot) int64 { return s.Storage.Conflicts }),
		gauge("storage_fault", "1 while the node cannot use its disk.",
			func(s *Snapshot) int { return oneIf(s.Storage.Fault != "") }),
		gauge("storage_damaged", "1 while a damaged database lies in the data directory.",
			func(s *Snapshot) int { return oneIf(s.Storage.Damaged != "") }),
		gauge("storage_bytes", "Bytes of stored keys and values.", func(s *Snapshot) int64 { return s.Storage.Bytes }),
		gauge("storage_limit_bytes", "The storage limit, or 0 for none.", func(s *Snapshot) int64 { return s.Storage.MaxStorage }),
		gauge("storage_full", "1 while new data is refused.", func(s *Snapshot) int { return oneIf(s.Storage.Full) }),

		gauge("intervals", "Key intervals held.", func(s *Snapshot) int { return s.Storage.Intervals }),
		gauge("intervals_incomplete", "Intervals that refuse reads.", func(s *Snapshot) int { return s.Storage.Incomplete }),
		gauge("intervals_short_of_copies", "Intervals with too few live holders.", func(s *Snapshot) int { return s.Storage.ShortOfCopies }),
		gauge("repair_backlog_intervals", "Intervals that wait for repair or hand-over.", func(s *Snapshot) int { return s.Storage.Backlog }),
		gauge("repair_backlog_bytes", "The size of those intervals.", func(s *Snapshot) int64 { return s.Storage.BacklogBytes }),
		counter("repaired_records", "Records received from other holders.", func(s *Snapshot) int64 { return s.Storage.RepairedRecords }),
		counter("repaired_bytes", "Bytes received from other holders.", func(s *Snapshot) int64 { return s.Storage.RepairedBytes }),

		counter("frames_sent", "Protocol frames sent.", func(s *Snapshot) uint64 { return s.Traffic.FramesSent }),
		counter("frames_received", "Protocol frames received.", func(s *Snapshot) uint64 { return s.Traffic.FramesReceived }),
		counter("sent_bytes", "Protocol bytes sent, without the transports' overhead.", func(s *Snapshot) uint64 { return s.Traffic.BytesSent }),
		counter("received_bytes", "Protocol bytes received, likewise.", func(s *Snapshot) uint64 { return s.Traffic.BytesReceived }),
		counter("refused_requests", "Peers' requests turned away for want of room.", func(s *Snapshot) uint64 { return s.Traffic.Refused }),
	}
)

// Describe implements prometheus.Collector.
func (m *Collector) Describe(out chan<- *prometheus.Desc) {
	m.latency.Describe(out)
	m.hops.Describe(out)
	out <- tableDesc
	out <- reachDesc
	out <- buildDesc
	for _, s := range allSeries {
		out <- s.desc
	}
}

// Collect implements prometheus.Collector.
func (m *Collector) Collect(out chan<- prometheus.Metric) {
	m.latency.Collect(out)
	m.hops.Collect(out)
	now := m.look()
	out <- prometheus.MustNewConstMetric(buildDesc, prometheus.GaugeValue, 1, strings.ToValidUTF8(now.Version, ""))
	for connection, count := range now.Links {
		out <- prometheus.MustNewConstMetric(tableDesc, prometheus.GaugeValue, float64(count), connection)
	}
	for _, r := range []underlay.Kind{underlay.Unknown, underlay.Public, underlay.Local, underlay.Relayed, underlay.None} {
		out <- prometheus.MustNewConstMetric(reachDesc, prometheus.GaugeValue, float64(oneIf(now.Reachability == r)), string(r))
	}
	for _, s := range allSeries {
		out <- prometheus.MustNewConstMetric(s.desc, s.kind, s.value(now))
	}
}
