package main

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/urfave/cli/v2"

	"github.com/trans-net/transnet/cmd/transnet/internal/api"
	"github.com/trans-net/transnet/node"
)

// These keep an order within a request's limit.
const (
	renewalsAtOnce    = 1000
	revocationsAtOnce = 10_000
)

// withAuthority makes the action of a command that signs something about the grants that the node knows.
func withAuthority(least, most int, run func(*session, *node.Authority, []api.Grant) error) cli.ActionFunc {
	return withNode(least, most, func(s *session) error {
		authority, err := readSecret(s.Context, "authority", node.ParseAuthority)
		if err != nil {
			return err
		}
		grants, err := s.client.Grants(s.ctx)
		if err != nil {
			return err
		}
		return run(s, authority, grants)
	})
}

// wholeView returns the node's state of access, if that is fit to renew or retire by.
func wholeView(s *session, authority *node.Authority) (*api.Access, error) {
	status, err := s.client.Status(s.ctx)
	if err != nil {
		return nil, err
	}
	a := status.Access
	if a == nil || a.Grant.Role != node.RoleMember {
		return nil, fmt.Errorf("%w: only a member knows every grant, so point --api at one", node.ErrDenied)
	}
	if newest, err := peer.Decode(a.AuthorityKey); err != nil || !authority.Follows(newest) {
		return nil, fmt.Errorf("%w: the network goes by the authority key %s, and this one neither is that nor follows it: "+
			"it is an earlier key, a second successor of one, or another network's", node.ErrDenied, a.AuthorityKey)
	}
	return a, nil
}

// findGrant returns the grant that a peer ID or a name stands for.
func findGrant(grants []api.Grant, who string) (api.Grant, error) {
	found := slices.DeleteFunc(slices.Clone(grants), func(g api.Grant) bool { return g.PeerID != who && g.Name != who })
	if i := slices.IndexFunc(found, func(g api.Grant) bool { return g.PeerID == who }); i >= 0 {
		return found[i], nil
	}
	switch len(found) {
	case 0:
		return api.Grant{}, usagef("%q is not among `transnet grants`. One that is revoked already is in `transnet status`, "+
			"and one that was never used is known only by the peer ID that `transnet invite` printed", who)
	case 1:
		return found[0], nil
	}
	return api.Grant{}, usagef("%d grants have the name %q, so give a peer ID; see `transnet grants`", len(found), who)
}

// publish sends an order, and says what it did and how far it has come.
func publish(s *session, order node.Order, done string) error {
	published, err := s.client.Publish(s.ctx, order)
	if err != nil {
		return err
	}
	if published.Told == 0 {
		s.notef("warning: no other member has confirmed it. This node keeps it, and tells each one that it meets")
	}
	return show(s, published, func() {
		s.printf("%s; confirmed by %s\n", harmless(done), counted(published.Told, "other member", "other members"))
	})
}

func revokeCommand() *cli.Command {
	return &cli.Command{
		Name:      "revoke",
		Usage:     "keep a peer out for good",
		ArgsUsage: "PEER_ID",
		Description: `Takes a name too, if only one grant has it. A member's data is copied from the other holders,
so wait until "transnet ring" shows ok before you revoke the next.`,
		Flags:  clientFlags(authorityFlag()),
		Action: withAuthority(1, 1, revoke),
	}
}

func revoke(s *session, authority *node.Authority, grants []api.Grant) error {
	who := s.Args().First()
	grant, unknown := findGrant(grants, who)
	// An invitation that has never been used is on no node's list.
	id, err := peer.Decode(cmp.Or(grant.PeerID, who))
	if err != nil {
		return cmp.Or(unknown, err)
	}
	if unknown != nil {
		s.notef("note: this node knows no grant of that peer, which is as it should be if its invitation was never used")
	}
	order, err := authority.Revoke(node.Revocation{Peer: id, Name: grant.Name})
	if err != nil {
		return err
	}
	return publish(s, order, "revoked "+named(id.String(), grant.Name))
}

func renewCommand() *cli.Command {
	return &cli.Command{
		Name:        "renew",
		Usage:       "extend grants, while their nodes run",
		ArgsUsage:   "[PEER_ID|NAME...]",
		Description: "Run it through any member. A node that is away, or whose grant has ended, gets its renewal when it next calls.",
		Flags: clientFlags(authorityFlag(), expiresFlag("", "after as long as it last had"),
			switchFlag("all", "renew every grant that still holds")),
		Action: withAuthority(0, math.MaxInt, renew),
	}
}

func renew(s *session, authority *node.Authority, grants []api.Grant) error {
	_, err := wholeView(s, authority)
	var expires time.Time
	until := "for as long as before"
	if err == nil && s.IsSet("expires") {
		expires, err = expiry(s.Context)
		until = "until " + date(expires)
	}
	if err != nil {
		return err
	}
	chosen, err := chooseGrants(s, grants)
	if err != nil {
		return err
	}
	for batch := range slices.Chunk(chosen, renewalsAtOnce) {
		var signed []node.Grant
		var names []string
		for _, g := range batch {
			signed = append(signed, node.Grant{Signed: g.Signed})
			names = append(names, listed(g.Name))
		}
		order, err := authority.Renew(expires, signed...)
		if err != nil {
			return err
		}
		if err := publish(s, order, fmt.Sprintf("renewed %s %s", strings.Join(names, ", "), until)); err != nil {
			return err
		}
	}
	return nil
}

func chooseGrants(s *session, grants []api.Grant) (chosen []api.Grant, _ error) {
	if s.Bool("all") == s.Args().Present() {
		return nil, usagef("name the grants to renew, or else pass --all")
	}
	for _, who := range s.Args().Slice() {
		grant, err := findGrant(grants, who)
		if err != nil {
			return nil, err
		}
		chosen = append(chosen, grant)
	}
	if !s.Bool("all") {
		return chosen, nil
	}
	chosen = slices.DeleteFunc(slices.Clone(grants), func(g api.Grant) bool { return g.Ended != "" })
	if len(chosen) == 0 {
		return nil, usagef("every grant has ended, so name those to renew; see `transnet grants`")
	}
	if ended := len(grants) - len(chosen); ended > 0 {
		s.notef("passing over %s; see `transnet grants`", counted(ended, "grant that has ended", "grants that have ended"))
	}
	return chosen, nil
}

func retireCommand() *cli.Command {
	return &cli.Command{
		Name:        "retire",
		Usage:       "end the authority keys before this one",
		Description: "Their grants stop working, unused invitations too, and their revocations stand. Run `transnet renew --all` first.",
		Flags:       clientFlags(authorityFlag(), switchFlag("yes", "go on though grants in use would end", "y")),
		Action:      withAuthority(0, 0, retire),
	}
}

func retire(s *session, authority *node.Authority, grants []api.Grant) error {
	view, err := wholeView(s, authority)
	if err != nil {
		return err
	}
	orders, err := retirement(authority, view.Revoked)
	if err != nil {
		return err
	}
	ending := slices.DeleteFunc(grants, func(g api.Grant) bool { return g.Ended != "" || g.Key == authority.Key().String() })
	if len(ending) > 0 && !s.Bool("yes") {
		if err := showGrants(s, ending); err != nil {
			return err
		}
		return usagef("nothing was changed, as these grants are from another key: renew them first, or pass --yes to end them")
	}
	for _, order := range orders {
		if err := publish(s, order, "retired the keys before "+authority.Key().String()); err != nil {
			return err
		}
	}
	return nil
}

// retirement returns the orders that retire earlier keys and take over their revocations, which is seldom more than one.
func retirement(authority *node.Authority, listed []api.Revocation) (orders []node.Order, _ error) {
	var revoked []node.Revocation
	for _, r := range listed {
		id, err := peer.Decode(r.PeerID)
		if err != nil {
			return nil, err
		}
		revoked = append(revoked, node.Revocation{Peer: id, Name: r.Name})
	}
	for len(orders) == 0 || len(revoked) > 0 {
		count := min(len(revoked), revocationsAtOnce)
		order, err := authority.Retire(revoked[:count])
		if err != nil {
			return nil, err
		}
		orders, revoked = append(orders, order), revoked[count:]
	}
	return orders, nil
}
