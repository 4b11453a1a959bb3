package main

import (
	"errors"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/urfave/cli/v2"

	"github.com/trans-net/transnet/cmd/transnet/internal/api"
	"github.com/trans-net/transnet/node"
)

const longestLife = 100 * node.DefaultGrantLife

func expiresFlag(fallbackText string) cli.Flag {
	return &cli.StringFlag{Name: "expires", DefaultText: fallbackText, Usage: "when the grant ends: a `TIME` such as 90d, 12h, 2030-01-31 or never"}
}

// grantFlags returns a command's own flags, followed by those that give a grant's terms.
func grantFlags(own ...cli.Flag) []cli.Flag {
	return append(own,
		&cli.StringFlag{Name: "role", Value: string(node.RoleMember), Usage: "the `ROLE`: member, writer or reader"},
		&cli.StringFlag{Name: "collections", DefaultText: "all", Usage: "limit a writer or a reader to `NAMES`, with commas between"},
		expiresFlag("never for a member, else 365d"))
}

func inviteCommand() *cli.Command {
	return &cli.Command{
		Name:      "invite",
		Usage:     "print an invitation for one node",
		ArgsUsage: "NAME",
		Description: `The line holds a new identity, so pass it on as you would a password. On the founder's machine:

transnet invite second > second.invite
transnet run --invite second.invite    # on the new host

With --authority it needs no running node, and --bootstrap says where to join.`,
		Flags: append(signingFlags(grantFlags(
			&cli.StringSliceFlag{
				Name: "bootstrap", EnvVars: env("bootstrap"), DefaultText: "the founder's addresses",
				Usage: "have it join through the member at `MULTIADDR`",
			},
			&cli.StringFlag{Name: "peer", Usage: "grant the existing identity `PEER_ID`, and include no secret"},
			&cli.StringFlag{Name: "network", EnvVars: env("network"), DefaultText: "the founder's, or " + node.DefaultNetwork, Usage: "the network's `NAME`"},
			&cli.IntFlag{Name: "symbols", EnvVars: env("symbols"), DefaultText: "the founder's, or " + number(node.DefaultSymbols), Usage: "the network's `N` symbols"},
		)...), apiFlags()...),
		Action: withNode(1, 1, invite),
	}
}

func invite(s *session) error {
	terms, err := termsOf(s.Context)
	if err != nil {
		return err
	}
	terms.Name, terms.Network, terms.Symbols = s.Args().First(), s.String("network"), s.Int("symbols")
	if s.IsSet("peer") {
		if terms.Peer, err = peer.Decode(strings.TrimSpace(s.String("peer"))); err != nil {
			return usagef("--peer is %q, not a peer ID as `transnet status` shows it", s.String("peer"))
		}
	}
	authority, addrs, err := inviter(s)
	if err != nil {
		return err
	}
	if terms.Bootstrap = addresses(s.Context, "bootstrap"); len(terms.Bootstrap) == 0 {
		terms.Bootstrap = addrs[:min(len(addrs), node.MaxInvitationAddrs)]
	}
	invitation, err := authority.Invite(terms)
	if err != nil {
		return err
	}
	if err := printSecret(s.Context, invitation.Text()+"\n"); err != nil {
		return err
	}
	fmt.Fprintf(s.App.ErrWriter, "invited %s as the %s %q %s\n", invitation.Peer(), terms.Role, terms.Name, until(invitation.Grant().Expires))
	return nil
}

// inviter returns the key to sign with. Without --authority, it also returns the addresses of the node at --api, if
// that node belongs to the key's network.
func inviter(s *session) (*node.Authority, []string, error) {
	if s.String("authority") != "" {
		authority, err := givenKey(s.Context)
		return authority, nil, err
	}
	authority, status, err := signingKey(s)
	switch {
	case authority == nil && errors.Is(err, api.ErrNoNode):
		return nil, nil, usagef("%v. With no node running, give --authority or --data-dir", err)
	case authority == nil || err != nil && s.String("data-dir") == "":
		return nil, nil, err
	case err == nil && status.Access != nil:
		if stale := checkPresentKey(authority, status.Access); stale == nil || runsIn(status, s.String("data-dir")) {
			return authority, status.Addrs, stale
		}
	}
	if len(addresses(s.Context, "bootstrap")) == 0 {
		s.notef("note: no node of that network answers at %s, so the invitation does not say where to join: "+
			"give --api or --bootstrap here, or --bootstrap to `transnet run`", apiAddr(s.Context))
	}
	return authority, nil, nil
}

func runsIn(status api.Status, given string) bool {
	dir, _ := dataDir(given) // cannot fail: the key has just been read from there
	ours, err := os.Stat(dir)
	theirs, errTheirs := os.Stat(status.DataDir)
	return err == nil && errTheirs == nil && os.SameFile(ours, theirs)
}

func termsOf(c *cli.Context) (terms node.Terms, err error) {
	// An empty value, as from a script's unset variable, must not widen a grant to the default.
	for _, flag := range []string{"role", "collections", "expires", "peer"} {
		if c.IsSet(flag) && strings.TrimSpace(c.String(flag)) == "" {
			return terms, usagef("--%s is empty: give it a value, or leave it out", flag)
		}
	}
	terms.Role = node.Role(c.String("role"))
	if c.IsSet("collections") {
		for name := range strings.SplitSeq(c.String("collections"), ",") {
			terms.Collections = append(terms.Collections, unlisted(strings.TrimSpace(name)))
		}
	}
	terms.Expires, err = expiry(c)
	return terms, err
}

// expiry reads --expires, and is zero without it. A date stands for its start in UTC.
func expiry(c *cli.Context) (time.Time, error) {
	text := c.String("expires")
	switch {
	case !c.IsSet("expires"):
		return time.Time{}, nil
	case text == "never":
		return node.Never, nil
	}
	life, err := api.ParseTTL(text)
	if end, notDate := time.Parse(time.DateOnly, text); notDate == nil {
		life, err = time.Until(end), nil
	}
	if err != nil || life < time.Second || life > longestLife {
		return time.Time{}, usagef("--expires is %q: use never, or a time such as 90d, 12h or 2030-01-31 within the next 100 years", text)
	}
	return time.Now().Add(life).Round(time.Second), nil
}

func date(t time.Time) string {
	if t.Equal(node.Never) {
		return "never"
	}
	return t.UTC().Format(time.DateTime) + " UTC"
}

func until(t time.Time) string {
	if t.Equal(node.Never) {
		return "with no expiry"
	}
	return "until " + date(t)
}
