// Package doctor says what is wrong with a node and what to do about it, when asked and in the log. It reads every
// layer of the stack, and greets the bootstrap peers. Its only callback asks whether the node is ready.
package doctor

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	logging "github.com/ipfs/go-log/v2"
	ma "github.com/multiformats/go-multiaddr"

	"github.com/trans-net/transnet/internal/addrscope"
	"github.com/trans-net/transnet/node/internal/incident"
	"github.com/trans-net/transnet/node/internal/joining"
	"github.com/trans-net/transnet/node/internal/membership"
	"github.com/trans-net/transnet/node/internal/stack"
	"github.com/trans-net/transnet/node/internal/underlay"
	"github.com/trans-net/transnet/overlay"
)

var log = logging.Logger("transnet")

const tolerableSkew = 10 * time.Second

// Severity ranks a Finding.
type Severity string

// The severities, mildest first.
const (
	Healthy Severity = "ok"
	Warning Severity = "warning"
	Problem Severity = "problem"
)

// A Finding is the result of one check: what was seen, and what to do if anything.
type Finding struct {
	Check          string
	Severity       Severity
	Detail, Advice string
}

// A Doctor examines one node.
type Doctor struct {
	*stack.Stack
	Joiner    *joining.Joiner
	Member    *membership.Member
	Incidents *incident.Journals
	Ready     func() bool // whether the node serves
}

// Examine runs every check.
func (d *Doctor) Examine(ctx context.Context) []Finding {
	findings := append([]Finding{d.checkListen()}, d.checkBootstrap(ctx)...)
	findings = slices.Concat(findings, d.checkNetwork(), []Finding{d.checkRing()})
	findings = slices.Concat(findings, d.checkMembers(ctx), d.checkMajority(), d.checkTwins(), d.checkDirectory())
	findings = append(findings, d.checkReachability(), d.checkLinks(), d.checkClock())
	return slices.Concat(findings, checkStorage(d.Store.Status()), d.checkPlacement(ctx), d.checkAccess())
}

// checkMajority warns of a ring of two, which looks safer than one node and fails twice as often.
func (d *Doctor) checkMajority() []Finding {
	if view := d.Ring.View(); !view.Member || len(view.Successors) != 1 || len(d.Ring.Missing()) > 0 {
		return nil
	}
	return []Finding{{"majority", Warning, "The network has two members, and stops if either dies.",
		"Add a third node, or have one leave and run it with --client."}}
}

func (d *Doctor) checkListen() Finding {
	addrs := d.Reach.Report().Addrs
	if len(addrs) == 0 && !d.IsClient() {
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

func (d *Doctor) checkBootstrap(ctx context.Context) []Finding {
	if len(d.Joiner.Addrs) == 0 {
		return []Finding{{"bootstrap", Healthy, "None given: the node founded its network, or returns through the peers that it remembers.", ""}}
	}
	failures, reached := d.Joiner.Greet(ctx)
	var findings []Finding
	if reached {
		findings = append(findings, Finding{"bootstrap", Healthy, "A bootstrap peer answers, and is of this network.", ""})
	}
	view := d.Ring.View()
	accompanied := reached || len(view.Successors) > 0
	aloneByChoice := view.Member && len(d.Ring.Missing()) == 0
	for _, a := range failures {
		severity := Problem
		if accompanied || aloneByChoice && !a.Refused() {
			severity = Warning
		}
		findings = append(findings, Finding{"bootstrap", severity, fmt.Sprintf("Cannot use %v.", a), a.Hint})
	}
	return findings
}

func (d *Doctor) checkRing() Finding {
	view, lost := d.Ring.View(), len(d.Ring.Missing())
	twin, collides := view.Collision()
	switch {
	case d.Store.Fault() != nil:
		return Finding{"ring", Warning, "The node stays out of the ring while it cannot use its disk.", ""}
	case d.Joiner.Waits():
		return Finding{"ring", Warning, "The node stays out of the ring until it is admitted.", ""}
	case d.Member.WaitsAsCopy():
		return Finding{"ring", Warning, "The node stays out of the ring while its data may be old.", ""}
	case !view.Joined:
		return Finding{"ring", Problem, "The node has not joined a ring, and keeps trying.", "It needs one member that answers; give its address with --bootstrap."}
	case d.IsClient():
		return Finding{"ring", Healthy, "The node is a client, as asked.", ""}
	case !view.Member:
		return Finding{"ring", Warning, fmt.Sprintf("Outside the ring: %s.", d.Member.OutsideReason()), d.Reach.Report().Advice}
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

func (d *Doctor) checkReachability() Finding {
	const check = "reachability"
	switch r := d.Reach.Report(); {
	case d.IsClient():
		return Finding{check, Healthy, "A client only dials out.", ""}
	case r.Kind == underlay.None:
		return Finding{check, Problem, fmt.Sprintf("Nobody can reach the node: %s.", r.Reason), r.Advice}
	case len(r.Closed) > 0:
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

func (d *Doctor) checkLinks() Finding {
	view := d.Ring.View()
	adjacent := slices.Concat(view.Successors[:min(len(view.Successors), 1)], view.Predecessors[:min(len(view.Predecessors), 1)])
	var direct, relayed, unconnected, cut, limited int
	for _, id := range slices.Compact(slices.Sorted(slices.Values(d.TablePeers()))) {
		contact, connected := d.Wire.Contact(id)
		switch {
		case id == d.ID():
		case !connected:
			unconnected++
			if slices.ContainsFunc(adjacent, func(p overlay.Peer) bool { return p.ID == overlay.ID(id) }) {
				cut++
			}
		case addrscope.Relayed(contact.Conn.RemoteMultiaddr()):
			relayed++
		default:
			direct++
		}
		if connected && contact.Conn.Stat().Limited {
			limited++
		}
	}
	detail := fmt.Sprintf("%d direct, %d relayed, %d not connected now.", direct, relayed, unconnected)
	switch {
	case limited > 0:
		detail += fmt.Sprintf(" A relay cuts %d of them after a limited time or size, so large values, scans and hand-overs fail.", limited)
		return Finding{"links", Problem, detail, underlay.LimitedRelayAdvice}
	case cut > 0 && d.Ring.View().Member:
		return Finding{"links", Warning, detail + " An adjacent ring neighbour is among the last.", "If that lasts, run doctor on the neighbour too."}
	case relayed > 0:
		return Finding{"links", Warning, detail, "Relayed links work, but are slower. Where hole punching keeps failing, forward a port and use --announce."}
	}
	return Finding{"links", Healthy, detail, ""}
}

func (d *Doctor) checkClock() Finding {
	if skew := time.Until(d.Ring.Now()).Abs(); skew > tolerableSkew {
		return Finding{"clock", Warning, fmt.Sprintf("The clock is %v off the median of its neighbours'.", skew.Round(time.Second)), "Synchronise it, with NTP for example."}
	}
	return Finding{"clock", Healthy, "The clock agrees with its neighbours'.", ""}
}
