package doctor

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

// NoteLockout records that a peer refused this node, or the reverse. The two have separate journals, so that a crowd of
// refused strangers cannot push out the refusals of this node.
func (d *Doctor) NoteLockout(l *protocol.Lockout) {
	lockouts := &d.Incidents.KeptOut
	if l.ByPeer {
		lockouts = &d.Incidents.TurnedAway
	}
	if lockouts.Note(l.Peer, *l) && !d.Joiner.Waits() {
		f := d.lockoutFinding(*l)
		log.Warnf("%s %s", f.Detail, f.Advice)
	}
}

func (d *Doctor) lockoutFinding(l protocol.Lockout) Finding {
	if l.ByPeer {
		detail := fmt.Sprintf("Peer %s keeps this node out, because %v.", d.Gate.Label(l.Peer), l.Denial)
		return Finding{"access", Warning, detail, d.Joiner.Hint(&l)}
	}
	f := Finding{"access", Warning, fmt.Sprintf("Kept peer %s out, because %v.", d.Gate.Label(l.Peer), l.Denial), ""}
	if l.Denial == access.Uninvited {
		f.Advice = "`transnet admit` lists the peers that wait, and lets in those that are yours."
	}
	return f
}

func (d *Doctor) checkAccess() []Finding {
	if d.Joiner.Waits() {
		return []Finding{{"access", Problem, "The network is by invitation, and this node waits to be admitted.", d.Joiner.Admission}}
	}
	findings := []Finding{d.checkOpenness()}
	if d.Gate.Invited() {
		findings = append(findings, d.checkGrants()...)
	}
	for _, lockout := range append(d.Incidents.TurnedAway.Recent(), d.Incidents.KeptOut.Recent()...) {
		f := d.lockoutFinding(lockout.What)
		f.Detail += fmt.Sprintf(" That was %v ago.", lockout.Age())
		_, connected := d.Wire.Contact(lockout.Peer)
		admittedSince := lockout.What.Denial == access.Uninvited && !d.Uninvited(lockout.What.KeptOut(d.ID()))
		if !connected && !admittedSince {
			findings = append(findings, f)
		}
	}
	return findings
}

func (d *Doctor) checkOpenness() Finding {
	switch {
	case d.Gate.Ajar:
		detail := "The node admits peers without an invitation, as members. " +
			"Connected now: " + cmp.Or(d.Labels(d.uninvited()), "none") + "."
		return Finding{"access", Warning, detail,
			"Once every node has an invitation, restart each without --admit-uninvited."}
	case d.Gate.Invited():
		return d.checkOwnGrant()
	case d.Gate.Undecided():
		return Finding{"access", Healthy, "The node keeps everyone out until it has joined.", ""}
	case len(d.Incidents.TurnedAway.Recent()) > 0:
		return Finding{"access", Warning, "The node has no invitation.", ""}
	case d.Private:
		return Finding{"access", Healthy, "The network is closed by a swarm key.", ""}
	}
	return Finding{"access", Warning, "The network is open: anyone who can reach a node can join, read and write.",
		"Close it with invitations, unless that is meant."}
}

func (d *Doctor) uninvited() (ids []overlay.ID) {
	for _, c := range d.Wire.Contacts() {
		if id := c.Conn.RemotePeer(); d.Gate.Name(id) == "" {
			ids = append(ids, overlay.ID(id))
		}
	}
	return ids
}

func (d *Doctor) checkOwnGrant() Finding {
	now := d.Gate.Clock.Now()
	if _, err := d.Gate.Rights(d.ID()); err != nil {
		denial, _ := errors.AsType[access.Denial](err)
		detail := fmt.Sprintf("This node is kept out, because %v. It takes the time to be %s.", denial, now.UTC().Format(time.RFC3339))
		return Finding{"access", Problem, detail, denial.Advice()}
	}
	own, _ := d.Gate.Ledger.Grant(d.ID(), now)
	detail := fmt.Sprintf("The network is by invitation. This node is the %v %q", own.Role, own.Name)
	if !own.Expires.Equal(access.Never) {
		detail += " until " + own.Expires.Format(time.RFC3339)
	}
	return Finding{"access", Healthy, detail + ".", ""}
}

// checkGrants warns of grants that end soon, and of a change of key that has not been finished.
func (d *Doctor) checkGrants() (findings []Finding) {
	now := d.Gate.Clock.Now()
	var due []string
	for _, g := range d.Gate.Ledger.Grants(now) {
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
	if keys, retired := d.Gate.Ledger.Keys(); retired < len(keys)-1 {
		findings = append(findings, Finding{"access", Warning, "The authority has a new key, and the one before still works.",
			"With the new key, run `transnet renew --all` and then `transnet retire`."})
	}
	return findings
}
