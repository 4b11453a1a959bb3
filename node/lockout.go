package node

import (
	"cmp"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/trans-net/transnet/internal/access"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/protocol"
)

// maxNamedGrants is how many grants one finding names.
const maxNamedGrants = 8

// noteLockout keeps the two sides apart, so that a crowd of strangers does not hide what peers say of this node.
func (n *Node) noteLockout(l *protocol.Lockout) {
	lockouts := &n.incidents.keptOut
	if l.ByPeer {
		lockouts = &n.incidents.turnedAway
	}
	if n.wantsAdmission(l) {
		n.bootstrap.noteUninvited()
	}
	if lockouts.note(l.Peer, *l) && !n.waits() {
		f := n.lockoutFinding(*l)
		log.Warnf("%s %s", f.Detail, f.Advice)
	}
}

func (n *Node) lockoutFinding(l protocol.Lockout) Finding {
	if l.ByPeer {
		detail := fmt.Sprintf("Peer %s keeps this node out, because %v.", n.gate.Label(l.Peer), l.Denial)
		return Finding{"access", Warning, detail, n.hint(&l)}
	}
	f := Finding{"access", Warning, fmt.Sprintf("Kept peer %s out, because %v.", n.gate.Label(l.Peer), l.Denial), ""}
	if l.Denial == access.Uninvited {
		f.Advice = "`transnet admit` lists the peers that wait, and lets in those that are yours."
	}
	return f
}

// lockedOut says why the node's own grant does not hold, if a peer has lately agreed. Its clock alone may be wrong.
func (n *Node) lockedOut() error {
	if n.waits() {
		return n.waitingError()
	}
	_, denial := n.gate.Rights(n.ID())
	if n.gate.IsOpen() && !n.ring.View().Joined {
		denial = access.Uninvited // as for a client that was forgotten when its network was closed
	}
	if denial != nil && len(n.incidents.turnedAway.recent()) > 0 {
		return ownDenial(denial)
	}
	return nil
}

func (n *Node) checkAccess() []Finding {
	if n.waits() {
		return []Finding{{"access", Problem, "The network is by invitation, and this node waits to be admitted.", n.waitingError().advice()}}
	}
	findings := []Finding{n.checkOpenness()}
	if n.gate.Invited() {
		findings = append(findings, n.checkGrants()...)
	}
	for _, lockout := range append(n.incidents.turnedAway.recent(), n.incidents.keptOut.recent()...) {
		f := n.lockoutFinding(lockout.what)
		f.Detail += fmt.Sprintf(" That was %v ago.", lockout.age())
		_, connected := n.wire.Contact(lockout.peer)
		admittedSince := lockout.what.Denial == access.Uninvited && !n.uninvitedPeer(lockout.what.KeptOut(n.ID()))
		if !connected && !admittedSince {
			findings = append(findings, f)
		}
	}
	return findings
}

func (n *Node) checkOpenness() Finding {
	switch {
	case n.cfg.AdmitUninvited:
		detail := "The node admits peers without an invitation, as members. " +
			"Connected now: " + cmp.Or(n.labels(n.uninvited()), "none") + "."
		return Finding{"access", Warning, detail,
			"Once every node has an invitation, restart each without --admit-uninvited."}
	case n.gate.Invited():
		return n.checkOwnGrant()
	case n.gate.Undecided():
		return Finding{"access", Healthy, "The node keeps everyone out until it has joined.", ""}
	case len(n.incidents.turnedAway.recent()) > 0:
		return Finding{"access", Warning, "The node has no invitation.", ""}
	case len(n.cfg.SwarmKey) > 0:
		return Finding{"access", Healthy, "The network is closed by a swarm key.", ""}
	}
	return Finding{"access", Warning, "The network is open: anyone who can reach a node can join, read and write.",
		"Close it with invitations, unless that is meant."}
}

func (n *Node) uninvited() (ids []overlay.ID) {
	for _, c := range n.wire.Contacts() {
		if id := c.Conn.RemotePeer(); n.gate.Name(id) == "" {
			ids = append(ids, overlay.ID(id))
		}
	}
	return ids
}

func (n *Node) checkOwnGrant() Finding {
	now := n.grantClock.Now()
	if _, err := n.gate.Rights(n.ID()); err != nil {
		denial, _ := errors.AsType[access.Denial](err)
		detail := fmt.Sprintf("This node is kept out, because %v. It takes the time to be %s.", denial, now.UTC().Format(time.RFC3339))
		return Finding{"access", Problem, detail, denial.Advice()}
	}
	own, _ := n.gate.Ledger.Grant(n.ID(), now)
	detail := fmt.Sprintf("The network is by invitation. This node is the %v %q", own.Role, own.Name)
	if !own.Expires.Equal(Never) {
		detail += " until " + own.Expires.Format(time.RFC3339)
	}
	return Finding{"access", Healthy, detail + ".", ""}
}

// checkGrants warns of grants that end soon, and of a change of key that has not been finished.
func (n *Node) checkGrants() (findings []Finding) {
	now := n.grantClock.Now()
	var due []string
	for _, g := range n.gate.Ledger.Grants(now) {
		if g.Denial == nil && now.After(g.RenewBy()) {
			due = append(due, fmt.Sprintf("%q at %s", g.Name, g.Expires.Format(time.RFC3339)))
		}
	}
	if more := len(due) - maxNamedGrants; more > 0 {
		due = append(due[:maxNamedGrants], fmt.Sprintf("and %d more", more))
	}
	if len(due) > 0 {
		findings = append(findings, Finding{"access", Warning, "Grants expire soon: " + strings.Join(due, ", ") + ".",
			"Run `transnet renew --all`, on the founder's machine or with --authority."})
	}
	if keys, retired := n.gate.Ledger.Keys(); retired < len(keys)-1 {
		findings = append(findings, Finding{"access", Warning, "The authority has a new key, and the one before still works.",
			"With the new key, run `transnet renew --all` and then `transnet retire`."})
	}
	return findings
}
