package node

import (
	"fmt"
	"time"

	"github.com/trans-net/transnet/protocol"
)

const (
	// youth is for how many heartbeats after its start a node stops on a peer's word that it has a twin.
	youth = 120
	// twinsLinger is how long twins count as running after the last report, which a witness repeats each second.
	twinsLinger = 3 * time.Second

	twinsAdvice = "Both run from copies of one data directory, or from one invitation, which gives stale reads and slow writes. " +
		"Keep one, and give the other a new directory, and an invitation of its own if it needs one."
)

// noteTwins reports two processes with one peer ID, and stops this node if it has only just become the second.
func (n *Node) noteTwins(t protocol.Twins) {
	if t.Witness != n.ID() && !n.knows(t.Witness) {
		return
	}
	if n.incidents.twins.note(t.Peer, t) {
		log.Errorf("%s. %s", n.describeTwins(t), twinsAdvice)
	}
	if t.Later && time.Since(n.started) < youth*n.cfg.Heartbeat {
		n.cancel(fmt.Errorf("peer ID %s is %w by an earlier process at %q, as peer %s reports, "+
			"so this one has stopped; never run two nodes from copies of one data directory, or from one invitation",
			n.ID(), ErrInUse, t.Addrs, t.Witness))
	}
}

// describeTwins quotes the addresses, since a peer chooses them.
func (n *Node) describeTwins(t protocol.Twins) string {
	if t.Peer == n.ID() {
		return fmt.Sprintf("Another process has this node's peer ID, at %q, as peer %s reports", t.Addrs, n.gate.Label(t.Witness))
	}
	return fmt.Sprintf("Two processes have the peer ID %s, at %q", n.gate.Label(t.Peer), t.Addrs)
}

func (n *Node) checkTwins() []Finding {
	var findings []Finding
	for _, twins := range n.incidents.twins.recent() {
		severity := Warning
		if twins.age() < twinsLinger {
			severity = Problem
		}
		detail := fmt.Sprintf("%s. Both last answered %v ago.", n.describeTwins(twins.what), twins.age())
		findings = append(findings, Finding{"twins", severity, detail, twinsAdvice})
	}
	return findings
}
