package doctor

import (
	"context"
	"fmt"
	"time"

	"github.com/trans-net/transnet/node/internal/membership"
	"github.com/trans-net/transnet/protocol"
)

// copyNotice is how long a copied data directory is mentioned once the node serves.
const copyNotice = time.Hour

// checkMembers reports missing members. It suggests accept-loss, which can lose data, only if keys lack a majority.
func (d *Doctor) checkMembers(ctx context.Context) []Finding {
	missing := d.Ring.Missing()
	if len(missing) == 0 {
		return nil
	}
	f := Finding{"members", Warning, fmt.Sprintf("Gone without leaving, and not back: %s.", d.Labels(missing)),
		"If they still run, the network is split: mend the link. Otherwise start them again."}
	switch {
	case d.lacksMajority(ctx):
		f.Advice += " Until then some keys have no majority. If the members are gone for good, run accept-loss."
	case d.Gate.Invited():
		f.Advice += " If one is gone for good, revoke it."
	}
	return []Finding{f}
}

// lacksMajority also asks the other members, since this node may not hold the keys that lack a majority.
func (d *Doctor) lacksMajority(ctx context.Context) bool {
	if d.Store.Status().Incomplete > 0 {
		return true
	}
	ctx, cancel := context.WithTimeout(ctx, ringWalkTime)
	defer cancel()
	lost, _ := d.Store.Losses(ctx) // a failed search is no reason to suggest accept-loss
	return len(lost) > 0
}

func (d *Doctor) checkDirectory() []Finding {
	switch {
	case d.Member.WaitsAsCopy():
		return []Finding{{"directory", Problem, membership.CopyDetail + " The node serves nothing until it meets a member.", membership.CopyRemedy + "."}}
	case d.Member.Copied && time.Since(d.Started) < copyNotice:
		return []Finding{{"directory", Warning, membership.CopyDetail, membership.CopyAdvice}}
	}
	return nil
}

// NoteRefusal records and logs a peer that turned out to be of another network.
func (d *Doctor) NoteRefusal(r *protocol.Refusal) {
	if d.Incidents.Refusals.Note(r.Peer, *r) {
		f := d.refusalFinding(*r)
		log.Warnf("%s %s", f.Detail, f.Advice)
	}
}

func (d *Doctor) refusalFinding(r protocol.Refusal) Finding {
	f := Finding{Check: "network", Severity: Warning}
	f.Detail = fmt.Sprintf("Refused peer %s as a member of another network: its network has the identity %s, "+
		"and this node's %s.", r.Peer, r.Theirs, r.Ours)
	switch {
	case r.Acquainted && r.Ours == d.ID():
		if len(d.Ring.View().Successors) == 0 {
			f.Severity = Problem
		}
		f.Advice = "That peer knows this node from before, so this one has probably lost its data and founded a " +
			"network of its own. To go back, stop it, empty its data directory but for identity.key, " +
			"and start it with --bootstrap."
	case r.Theirs == r.Peer && d.Knows(r.Peer):
		f.Advice = "That peer was in this network, and has founded one of its own. Run doctor there."
	default:
		f.Advice = "No data has passed between the two. Correct --bootstrap on the node that has the other's address."
	}
	return f
}

func (d *Doctor) checkNetwork() []Finding {
	var findings []Finding
	if id := d.Wire.NetworkID(); id != "" {
		findings = append(findings, Finding{"network", Healthy, fmt.Sprintf("The network's identity is %s.", id), ""})
	} else if d.Ring.View().Joined {
		findings = append(findings, Finding{"network", Warning,
			"The network has no identity, so a wrong --bootstrap address would merge it with another of its name.",
			"Once every node is up, run `transnet identify` on one member."})
	}
	for _, refusal := range d.Incidents.Refusals.Recent() {
		f := d.refusalFinding(refusal.What)
		f.Detail += fmt.Sprintf(" That was %v ago.", refusal.Age())
		findings = append(findings, f)
	}
	return findings
}
