package main

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/urfave/cli/v2"

	"github.com/trans-net/transnet/cmd/transnet/internal/api"
	"github.com/trans-net/transnet/node"
)

// These keep a [node.Order], a statement signed by the authority, within the size limit of one request.
const (
	renewalsAtOnce    = 1000
	revocationsAtOnce = 10_000
)

// A signer is a session that has the authority key, and the node's status and list of grants.
type signer struct {
	*session
	authority *node.Authority
	status    api.Status
	grants    []api.Grant
}

func withAuthority(least, most int, run func(signer) error) cli.ActionFunc {
	return withNode(least, most, func(s *session) error {
		authority, status, err := signingKey(s)
		if err != nil {
			return err
		}
		grants, err := s.client.Grants(s.ctx)
		if err != nil {
			return err
		}
		return run(signer{s, authority, status, grants})
	})
}

// checkWholeView checks what renew and retire need: a member, since only members know every grant, and a current key.
func (s signer) checkWholeView() error {
	a := s.status.Access
	if a == nil || a.Grant.Role != node.RoleMember {
		return fmt.Errorf("%w: only a member knows every grant, so point --api at one", node.ErrDenied)
	}
	return checkPresentKey(s.authority, a)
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

// publish sends an order to the node, and prints done and how many other members have confirmed the order.
func (s signer) publish(order node.Order, done string) error {
	published, err := s.client.Publish(s.ctx, order, s.Bool("force"))
	if err != nil {
		return err
	}
	if published.Told == 0 {
		s.notef("warning: no other member has confirmed it. This node keeps it, and tells each one that it meets")
	}
	return show(s.session, published, func() {
		s.printf("%s; confirmed by %s\n", sanitize(done), counted(published.Told, "other member", "other members"))
	})
}

func revokeCommand() *cli.Command {
	return &cli.Command{
		Name:      "revoke",
		Usage:     "keep a peer out for good",
		ArgsUsage: "PEER_ID",
		Description: `Takes a name too, if only one grant has it. A member's data is copied from the other holders,
and until "transnet ring" shows ok, the next member's revocation is refused.`,
		Flags:  clientFlags(signingFlags(switchFlag("force", "revoke a stolen member at once, even if data is lost"))...),
		Action: withAuthority(1, 1, revoke),
	}
}

func revoke(s signer) error {
	who := s.Args().First()
	grant, unknown := findGrant(s.grants, who)
	// An invitation that has never been used is on no node's list.
	id, err := peer.Decode(cmp.Or(grant.PeerID, who))
	if err != nil {
		return cmp.Or(unknown, err)
	}
	if unknown != nil {
		s.notef("note: this node knows no grant of that peer, which is as it should be if its invitation was never used")
	}
	order, err := s.authority.Revoke(node.Revocation{Peer: id, Name: grant.Name})
	if err != nil {
		return err
	}
	return s.publish(order, "revoked "+named(id.String(), grant.Name))
}

func renewCommand() *cli.Command {
	return &cli.Command{
		Name:        "renew",
		Usage:       "extend grants, while their nodes run",
		ArgsUsage:   "[PEER_ID|NAME...]",
		Description: "Run it through any member. A node that is away, or whose grant has ended, gets its renewal when it next calls.",
		Flags: clientFlags(signingFlags(expiresFlag("after as long as it last had"),
			switchFlag("all", "renew every grant that still holds, and those of the ring's members that have expired"))...),
		Action: withAuthority(0, math.MaxInt, renew),
	}
}

func renew(s signer) error {
	expires, err := expiry(s.Context)
	if err := cmp.Or(s.checkWholeView(), err); err != nil {
		return err
	}
	life := "for as long as before"
	if !expires.IsZero() {
		life = until(expires)
	}
	chosen, err := chooseGrants(s)
	if err != nil {
		return err
	}
	for batch := range slices.Chunk(chosen, renewalsAtOnce) {
		var signed []node.Grant
		var names []string
		for _, g := range batch {
			signed, names = append(signed, node.Grant{Signed: g.Signed}), append(names, listed(g.Name))
		}
		order, err := s.authority.Renew(expires, signed...)
		if err != nil {
			return err
		}
		if err := s.publish(order, fmt.Sprintf("renewed %s %s", strings.Join(names, ", "), life)); err != nil {
			return err
		}
	}
	return nil
}

func chooseGrants(s signer) (chosen []api.Grant, _ error) {
	if s.Bool("all") == s.Args().Present() {
		return nil, usagef("name the grants to renew, or else pass --all")
	}
	for _, who := range s.Args().Slice() {
		grant, err := findGrant(s.grants, who)
		if err != nil {
			return nil, err
		}
		chosen = append(chosen, grant)
	}
	if !s.Bool("all") {
		return chosen, nil
	}
	chosen = slices.DeleteFunc(slices.Clone(s.grants), func(g api.Grant) bool { return g.Ended != "" && !ringNeeds(s.status, g) })
	if len(chosen) == 0 {
		return nil, usagef("every grant has ended, so name those to renew; see `transnet grants`")
	}
	if ended := len(s.grants) - len(chosen); ended > 0 {
		s.notef("passing over %s; see `transnet grants`, and name any that you want back",
			counted(ended, "grant that has ended", "grants that have ended"))
	}
	return chosen, nil
}

// ringNeeds reports whether g is the expired grant of a missing member, as opposed to a grant that was meant to end. A
// node whose own grant has expired cannot see the ring, so it counts every member as missing.
func ringNeeds(s api.Status, g api.Grant) bool {
	return g.Expired && g.Role == node.RoleMember && (s.Access.Grant.Expired || slices.Contains(s.Missing, g.PeerID))
}

func retireCommand() *cli.Command {
	return &cli.Command{
		Name:        "retire",
		Usage:       "end the authority keys before this one",
		Description: "Their grants stop working, unused invitations too, and their revocations stand. Run `transnet renew --all` first.",
		Flags:       clientFlags(signingFlags(switchFlag("yes", "go on though grants in use would end", "y"))...),
		Action:      withAuthority(0, 0, retire),
	}
}

func retire(s signer) error {
	if err := s.checkWholeView(); err != nil {
		return err
	}
	key := s.authority.Key().String()
	orders, err := retirement(s.authority, s.status.Access.Revoked)
	if err != nil {
		return err
	}
	ending := slices.DeleteFunc(s.grants, func(g api.Grant) bool { return g.Ended != "" || g.Key == key })
	if len(ending) > 0 && !s.Bool("yes") {
		if err := showGrants(s.session, ending); err != nil {
			return err
		}
		return usagef("nothing was changed, as these grants are from another key: renew them first, or pass --yes to end them")
	}
	for _, order := range orders {
		if err := s.publish(order, "retired the keys before "+key); err != nil {
			return err
		}
	}
	return nil
}

// retirement returns the orders that retire earlier keys and take over their revocations. One order is usually enough.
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
