package sim

import (
	"context"
	"fmt"
	"time"

	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/overlay/internal/virtual"
)

// CostStats gives the messages, counted over all nodes, that changes to a quiet
// ring cost beyond its idle traffic, with the time until every table is right again.
type CostStats struct {
	Idle         float64 `json:"idle"` // messages that a node sends each second
	Join         float64 `json:"join"`
	JoinLookups  float64 `json:"join_lookups"` // those that the joiner itself starts
	JoinSeconds  float64 `json:"join_seconds"`
	Leave        float64 `json:"leave"`
	LeaveSeconds float64 `json:"leave_seconds"`
}

// Costs grows a ring, and then has nodes join and leave it, one at a time, the given number of times.
func Costs(ctx context.Context, cfg Config, times int) (CostStats, error) {
	var stats CostStats
	if times < 1 {
		return stats, fmt.Errorf("%w: the number of changes must be at least 1, not %d", ErrConfig, times)
	}
	g, err := grow(ctx, cfg)
	if err != nil {
		return stats, err
	}
	m, batch := &meter{grown: g, window: 6 * time.Second}, 1
	if cfg.Matrix != nil {
		// Round trips are measured again every ten minutes. In so long a window only a batch of changes stands out.
		m.window, batch = 10*time.Minute, times
	}
	m.calibrate()
	stats.Idle = m.idle
	for range times / batch {
		messages, seconds, err := m.measure(ctx, batch, func() { m.joiner = ""; m.joiner = g.join().ID })
		if err != nil {
			return stats, err
		}
		stats.Join, stats.JoinSeconds = stats.Join+messages/float64(times), stats.JoinSeconds+seconds/float64(times)
		stats.JoinLookups += float64(m.lookups) / float64(times)
		if messages, seconds, err = m.measure(ctx, batch, func() { g.randomMember().Leave() }); err != nil {
			return stats, err
		}
		stats.Leave, stats.LeaveSeconds = stats.Leave+messages/float64(times), stats.LeaveSeconds+seconds/float64(times)
	}
	return stats, nil
}

// A meter counts the messages of a ring beyond its idle traffic.
type meter struct {
	*grown
	window time.Duration // a whole number of every idle period, so that idle traffic cancels out
	idle   float64       // messages that a node sends each second

	sent, lookups int
	joiner        overlay.ID
}

func (m *meter) calibrate() {
	m.net.OnSend = func(from, _ overlay.ID, msg *overlay.Message) {
		m.sent++
		if msg.Kind == overlay.Find && len(msg.Path) == 1 && (m.joiner == "" || from == m.joiner) {
			m.lookups++
		}
	}
	m.net.Run(m.window)
	m.sent = 0
	m.net.Run(m.window)
	m.idle = float64(m.sent) / float64(len(m.net.Nodes())) / m.window.Seconds()
}

// measure makes a change the given number of times, and waits after each until every table is right. It returns totals.
func (m *meter) measure(ctx context.Context, times int, change func()) (messages, seconds float64, _ error) {
	m.sent, m.lookups = 0, 0
	var total time.Duration
	var nodeSeconds float64
	for range times {
		change()
		took, err := m.settle(ctx, func(nodes []*virtual.Node) error {
			if err := m.net.CheckRing(nodes); err != nil {
				return err
			}
			return m.net.CheckLinks(nodes)
		})
		if err != nil {
			return 0, 0, err
		}
		total, nodeSeconds = total+took, nodeSeconds+took.Seconds()*float64(len(m.net.Nodes()))
	}
	rest := m.window - total%m.window
	m.net.Run(rest)
	nodeSeconds += rest.Seconds() * float64(len(m.net.Nodes()))
	return float64(m.sent) - m.idle*nodeSeconds, total.Seconds(), nil
}
