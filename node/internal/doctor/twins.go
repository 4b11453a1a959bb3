package doctor

import (
	"fmt"
	"time"

	"github.com/trans-net/transnet/node/internal/underlay"
	"github.com/trans-net/transnet/protocol"
)

const (
	// newcomerBeats is for how many heartbeats after its start a node will stop itself if a peer reports a twin.
	newcomerBeats = 120
	// twinsLinger is how long twins count as running after the last report, which a peer repeats each second.
	twinsLinger = 3 * time.Second

	twinsAdvice = "Both run from copies of one data directory, or from one invitation, which gives stale reads and slow writes. " +
		"Keep one, and give the other a new directory, and an invitation of its own if it needs one."
)

// NoteTwins records and logs twins: two processes with one peer ID. It returns an error if this node is the later of
// the two and has only just started. The node must then stop.
func (d *Doctor) NoteTwins(t protocol.Twins) error {
	if t.Witness != d.ID() && !d.Knows(t.Witness) {
		return nil
	}
	if d.Incidents.Twins.Note(t.Peer, t) {
		log.Errorf("%s. %s", d.describeTwins(t), twinsAdvice)
	}
	if t.Later && time.Since(d.Started) < newcomerBeats*d.Heartbeat {
		return fmt.Errorf("peer ID %s is %w by an earlier process at %q, as peer %s reports, "+
			"so this one has stopped; never run two nodes from copies of one data directory, or from one invitation",
			d.ID(), underlay.ErrInUse, t.Addrs, t.Witness)
	}
	return nil
}

// describeTwins quotes the addresses, since they are untrusted text from a peer.
func (d *Doctor) describeTwins(t protocol.Twins) string {
	if t.Peer == d.ID() {
		return fmt.Sprintf("Another process has this node's peer ID, at %q, as peer %s reports", t.Addrs, d.Gate.Label(t.Witness))
	}
	return fmt.Sprintf("Two processes have the peer ID %s, at %q", d.Gate.Label(t.Peer), t.Addrs)
}

func (d *Doctor) checkTwins() []Finding {
	var findings []Finding
	for _, twins := range d.Incidents.Twins.Recent() {
		severity := Warning
		if twins.Age() < twinsLinger {
			severity = Problem
		}
		detail := fmt.Sprintf("%s. Both last answered %v ago.", d.describeTwins(twins.What), twins.Age())
		findings = append(findings, Finding{"twins", severity, detail, twinsAdvice})
	}
	return findings
}
