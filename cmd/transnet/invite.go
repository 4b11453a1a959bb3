package main

import (
	"fmt"
	"strings"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/urfave/cli/v2"

	"github.com/trans-net/transnet/cmd/transnet/internal/api"
	"github.com/trans-net/transnet/node"
)

const longestLife = 100 * node.DefaultGrantLife

func authorityKeyCommand() *cli.Command {
	return &cli.Command{
		Name:  "authority-key",
		Usage: "print a new key that signs invitations",
		Description: `Keep it safe, and off the nodes. To replace it while the network runs, print the next to another file:

transnet authority-key --replace old.key > new.key
transnet renew --all --authority new.key
transnet retire --authority new.key`,
		Flags: []cli.Flag{
			&cli.StringFlag{Name: "replace", TakesFile: true, Usage: "make the successor of the key in `FILE`"},
		},
		Action: func(c *cli.Context) error {
			if err := operands(c, 0, 0); err != nil {
				return err
			}
			authority, err := nextAuthority(c)
			if err != nil {
				return err
			}
			return printSecret(c, authority.Text()+"\n")
		},
	}
}

func nextAuthority(c *cli.Context) (*node.Authority, error) {
	if !c.IsSet("replace") {
		return node.NewAuthority()
	}
	old, err := readSecret(c, "replace", node.ParseAuthority)
	if err != nil {
		return nil, err
	}
	return old.Successor()
}

func authorityFlag() cli.Flag {
	return &cli.StringFlag{Name: "authority", EnvVars: env("authority"), TakesFile: true, Usage: "sign with the authority key in `FILE`"}
}

func expiresFlag(fallback, fallbackText string) cli.Flag {
	return &cli.StringFlag{Name: "expires", Value: fallback, DefaultText: fallbackText, Usage: "when the grant ends: a `TIME` such as 90d, 12h or 2030-01-31"}
}

func inviteCommand() *cli.Command {
	return &cli.Command{
		Name:      "invite",
		Usage:     "print an invitation for one node",
		ArgsUsage: "NAME",
		Description: `The line holds a new identity, so pass it on as you would a password. It needs no running node.

transnet invite first --authority authority.key > first.invite
transnet run --invite first.invite --found
transnet invite second --authority authority.key --bootstrap MULTIADDR > second.invite`,
		Flags: []cli.Flag{
			authorityFlag(),
			&cli.StringFlag{Name: "role", Value: string(node.RoleMember), Usage: "the `ROLE`: member, writer or reader"},
			&cli.StringFlag{Name: "collections", DefaultText: "all", Usage: "limit a writer or a reader to `NAMES`, with commas between"},
			expiresFlag("365d", "365d"),
			&cli.StringSliceFlag{Name: "bootstrap", EnvVars: env("bootstrap"), Usage: "have it join through the member at `MULTIADDR`"},
			&cli.StringFlag{Name: "peer", Usage: "grant the existing identity `PEER_ID`, and include no secret"},
			&cli.StringFlag{Name: "network", EnvVars: env("network"), Value: node.DefaultNetwork, Usage: "the network's `NAME`"},
			&cli.IntFlag{Name: "symbols", EnvVars: env("symbols"), Value: node.DefaultSymbols, Usage: "the network's `N` symbols"},
		},
		Action: invite,
	}
}

func invite(c *cli.Context) error {
	if err := operands(c, 1, 1); err != nil {
		return err
	}
	terms, err := termsOf(c)
	if err != nil {
		return err
	}
	authority, err := readSecret(c, "authority", node.ParseAuthority)
	if err != nil {
		return err
	}
	invitation, err := authority.Invite(terms)
	if err != nil {
		return err
	}
	if err := printSecret(c, invitation.Text()+"\n"); err != nil {
		return err
	}
	fmt.Fprintf(c.App.ErrWriter, "invited %s as the %s %q until %s\n", invitation.Peer(), terms.Role, terms.Name, date(terms.Expires))
	return nil
}

func termsOf(c *cli.Context) (terms node.Terms, err error) {
	// A script's empty variable must not widen a grant.
	for _, flag := range []string{"role", "collections", "peer"} {
		if c.IsSet(flag) && strings.TrimSpace(c.String(flag)) == "" {
			return terms, usagef("--%s is empty: give it a value, or leave it out", flag)
		}
	}
	terms = node.Terms{
		Name:      c.Args().First(),
		Role:      node.Role(c.String("role")),
		Bootstrap: addresses(c, "bootstrap"),
		Network:   c.String("network"),
		Symbols:   c.Int("symbols"),
	}
	if c.IsSet("collections") {
		for name := range strings.SplitSeq(c.String("collections"), ",") {
			terms.Collections = append(terms.Collections, strings.TrimSpace(name))
		}
	}
	if c.IsSet("peer") {
		if terms.Peer, err = peer.Decode(strings.TrimSpace(c.String("peer"))); err != nil {
			return terms, usagef("--peer is %q, not a peer ID as `transnet status` shows it", c.String("peer"))
		}
	}
	terms.Expires, err = expiry(c)
	return terms, err
}

// expiry reads --expires. A date stands for its start in UTC.
func expiry(c *cli.Context) (time.Time, error) {
	text := c.String("expires")
	life, err := parseLife(text)
	if err != nil || life < time.Second || life > longestLife {
		return time.Time{}, usagef("--expires is %q: use a time such as 90d, 12h or 2030-01-31, within the next 100 years", text)
	}
	return time.Now().Add(life).Round(time.Second), nil
}

func parseLife(text string) (time.Duration, error) {
	if end, err := time.Parse(time.DateOnly, text); err == nil {
		return time.Until(end), nil
	}
	return api.ParseTTL(text)
}

func date(t time.Time) string { return t.UTC().Format(time.DateTime) + " UTC" }
