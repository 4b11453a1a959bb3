package node

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	ma "github.com/multiformats/go-multiaddr"

	"github.com/trans-net/transnet/node/internal/underlay"
)

const tolerableSkew = 10 * time.Second

// Severity ranks a Finding.
type Severity string

// The severities, mildest first.
const (
	Healthy Severity = "ok"
	Warning Severity = "warning"
	Problem Severity = "problem"
)

// A Finding is the result of one of Doctor's checks.
type Finding struct {
	// Check is "listen", "bootstrap", "network", "ring", "members", "twins", "directory",
	// "reachability", "links", "clock", "majority", "storage", "placement" or "access".
	Check    string
	Severity Severity
	Detail   string // what was seen
	Advice   string // what to do, empty if nothing
}

// Doctor explains why the node cannot join or be reached, and what to do. It dials the
// bootstrap peers afresh, which can take some seconds, and works while the node is still joining.
func (n *Node) Doctor(ctx context.Context) []Finding {
	findings := append([]Finding{n.checkListen()}, n.checkBootstrap(ctx)...)
	findings = slices.Concat(findings, n.checkNetwork(), []Finding{n.checkRing()})
	findings = slices.Concat(findings, n.checkMembers(ctx), n.checkMajority(), n.checkTwins(), n.checkDirectory())
	findings = append(findings, n.checkReachability(), n.checkLinks(), n.checkClock())
	return slices.Concat(findings, checkStorage(n.store.Status()), n.checkPlacement(ctx), n.checkAccess())
}

// checkMajority warns of a ring of two, which looks safer than one node and fails twice as often.
func (n *Node) checkMajority() []Finding {
	if view := n.ring.View(); !view.Member || len(view.Successors) != 1 || len(n.ring.Missing()) > 0 {
		return nil
	}
	return []Finding{{"majority", Warning, "The network has two members, and stops if either dies.",
		"Add a third node, or have one leave and run it with --client."}}
}

func (n *Node) checkListen() Finding {
	addrs := n.reach.Report().Addrs
	if len(addrs) == 0 && !n.isClient() {
		return Finding{"listen", Problem, "The node has no address to advertise.", "Check --listen and the machine's network interfaces."}
	}
	return Finding{"listen", Healthy, "Advertising: " + listAddrs(addrs), ""}
}

func listAddrs(addrs []ma.Multiaddr) string {
	var texts []string
	for _, addr := range addrs {
		texts = append(texts, addr.String())
	}
	return strings.Join(texts, ", ")
}

func (n *Node) checkBootstrap(ctx context.Context) []Finding {
	if len(n.bootstrap.addrs) == 0 {
		return []Finding{{"bootstrap", Healthy, "None given: the node founded its network, or returns through the peers that it remembers.", ""}}
	}
	failures, reached := n.greetBootstrap(ctx)
	var findings []Finding
	if reached {
		findings = append(findings, Finding{"bootstrap", Healthy, "A bootstrap peer answers, and is of this network.", ""})
	}
	view := n.ring.View()
	accompanied := reached || len(view.Successors) > 0
	aloneByChoice := view.Member && len(n.ring.Missing()) == 0
	for _, a := range failures {
		severity := Problem
		if accompanied || aloneByChoice && !a.refused() {
			severity = Warning
		}
		findings = append(findings, Finding{"bootstrap", severity, fmt.Sprintf("Cannot use %v.", a), a.hint})
	}
	return findings
}

func (n *Node) checkRing() Finding {
	view, lost := n.ring.View(), len(n.ring.Missing())
	twin, collides := view.Collision()
	switch {
	case n.store.Fault() != nil:
		return Finding{"ring", Warning, "The node stays out of the ring while it cannot use its disk.", ""}
	case n.waits():
		return Finding{"ring", Warning, "The node stays out of the ring until it is admitted.", ""}
	case n.waitsAsCopy():
		return Finding{"ring", Warning, "The node stays out of the ring while its data may be old.", ""}
	case !view.Joined:
		return Finding{"ring", Problem, "The node has not joined a ring, and keeps trying.", "It needs one member that answers; give its address with --bootstrap."}
	case n.isClient():
		return Finding{"ring", Healthy, "The node is a client, as asked.", ""}
	case !view.Member:
		return Finding{"ring", Warning, fmt.Sprintf("Outside the ring: %s.", n.outsideReason()), n.reach.Report().Advice}
	case len(view.Successors) == 0 && lost > 0:
		return Finding{"ring", Problem, fmt.Sprintf("The node is alone, and no peer answers, of %d that it remembers.", lost),
			"Start them again, or give a member's new address with --bootstrap."}
	case len(view.Successors) == 0:
		return Finding{"ring", Warning, "The node is the only member, so each record has one copy.", "Start two more with --bootstrap set to an address of this one, and admit them if the network is by invitation."}
	case collides:
		return Finding{"ring", Warning, fmt.Sprintf("Peer %s has the same permutation, so one of the two owns no keys.", twin.ID),
			"It does no harm, and a network with more --symbols avoids it."}
	}
	return Finding{"ring", Healthy, fmt.Sprintf("A member. Peers in its routing table: %d.", view.Degree()), ""}
}

func (n *Node) checkReachability() Finding {
	const check = "reachability"
	switch r := n.reach.Report(); {
	case n.isClient():
		return Finding{check, Healthy, "A client only dials out.", ""}
	case r.Kind == underlay.None:
		return Finding{check, Problem, fmt.Sprintf("Nobody can reach the node: %s.", r.Reason), r.Advice}
	case r.Blocked:
		return Finding{check, Warning, "A peer tried to dial the node here, and failed: " + listAddrs(r.Closed),
			"Open these ports in the firewall, and check --announce."}
	case r.Kind == underlay.Public:
		return Finding{check, Healthy, "Peers can dial the node directly.", ""}
	case r.Kind == underlay.Relayed && len(r.Relays) == 1:
		return Finding{check, Warning, fmt.Sprintf("Behind a NAT or firewall, and reachable through one relay, %s.", r.Relays[0]),
			"A second member with a public address would give it a spare."}
	case r.Kind == underlay.Relayed:
		return Finding{check, Healthy, fmt.Sprintf("Behind a NAT or firewall, and reachable through %d relays.", len(r.Relays)), ""}
	case r.Kind == underlay.Local:
		return Finding{check, Healthy, "Reachable from its own machine or LAN.", ""}
	}
	return Finding{check, Warning, "No peer has yet shown whether the node can be dialled.", "Look again once another node has joined."}
}

func (n *Node) checkLinks() Finding {
	count := make(map[Connection]int)
	cut, limited := 0, 0
	for _, l := range n.Peers() {
		count[l.Connection]++
		if l.Connection == Unconnected && (l.Successor == 1 || l.Predecessor == 1) {
			cut++
		}
		if contact, ok := n.wire.Contact(l.ID); ok && contact.Conn.Stat().Limited {
			limited++
		}
	}
	detail := fmt.Sprintf("%d direct, %d relayed, %d not connected now.", count[Direct], count[Relayed], count[Unconnected])
	switch {
	case limited > 0:
		detail += fmt.Sprintf(" A relay cuts %d of them after a limited time or size, so large values, scans and hand-overs fail.", limited)
		return Finding{"links", Problem, detail, underlay.LimitedRelayAdvice}
	case cut > 0 && n.ring.View().Member:
		return Finding{"links", Warning, detail + " An adjacent ring neighbour is among the last.", "If that lasts, run doctor on the neighbour too."}
	case count[Relayed] > 0:
		return Finding{"links", Warning, detail, "Relayed links work, but are slower. Where hole punching keeps failing, forward a port and use --announce."}
	}
	return Finding{"links", Healthy, detail, ""}
}

func (n *Node) checkClock() Finding {
	if skew := time.Until(n.ring.Now()).Abs(); skew > tolerableSkew {
		return Finding{"clock", Warning, fmt.Sprintf("The clock is %v off the median of its neighbours'.", skew.Round(time.Second)), "Synchronise it, with NTP for example."}
	}
	return Finding{"clock", Healthy, "The clock agrees with its neighbours'.", ""}
}
