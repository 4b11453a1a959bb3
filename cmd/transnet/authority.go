package main

import (
	"fmt"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/urfave/cli/v2"

	"github.com/trans-net/transnet/cmd/transnet/internal/api"
	"github.com/trans-net/transnet/node"
)

func authorityKeyCommand() *cli.Command {
	return &cli.Command{
		Name:  "authority-key",
		Usage: "print a new key that signs invitations",
		Description: `"transnet run" makes its own, in the data directory. This is for a key that stays off the nodes.
To replace a key while the network runs, print the next to another file:

transnet authority-key --replace old.key > new.key
transnet renew --all --authority new.key
transnet retire --authority new.key`,
		Flags: []cli.Flag{
			&cli.StringFlag{Name: "replace", TakesFile: true, Usage: "make the successor of the key in `FILE`"},
		},
		Action: withOperands(0, 0, func(c *cli.Context) error {
			authority, err := nextAuthority(c)
			if err != nil {
				return err
			}
			return printSecret(c, authority.Text()+"\n")
		}),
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

// signingFlags returns a command's own flags, followed by those that say where the authority key is.
func signingFlags(own ...cli.Flag) []cli.Flag {
	return append(own,
		&cli.StringFlag{
			Name: "authority", EnvVars: env("authority"), TakesFile: true, DefaultText: "the founder's",
			Usage: "sign with the authority key in `FILE`",
		},
		&cli.StringFlag{
			Name: "data-dir", EnvVars: env("data-dir"), TakesFile: true, DefaultText: "that of the node at --api",
			Usage: "take the key from the founder's data directory, `DIR`",
		})
}

// givenKey returns the authority key from --authority or --data-dir, or nil if neither is given.
func givenKey(c *cli.Context) (*node.Authority, error) {
	switch {
	case c.String("authority") != "":
		return readSecret(c, "authority", node.ParseAuthority)
	case c.String("data-dir") != "":
		dir, err := dataDir(c.String("data-dir"))
		if err != nil {
			return nil, err
		}
		return node.ReadAuthority(dir)
	}
	return nil, nil
}

// signingKey returns the authority key, and the status of the node at --api. The command, not the node, reads the key
// and signs, so that an API token alone cannot let anyone in.
func signingKey(s *session) (*node.Authority, api.Status, error) {
	authority, err := givenKey(s.Context)
	if err != nil {
		return nil, api.Status{}, err
	}
	status, err := s.client.Status(s.ctx)
	switch {
	case err != nil || authority != nil:
		return authority, status, err
	case status.Waiting:
		return nil, status, fmt.Errorf("%w: the node at %s is itself waiting to be admitted; run this on the founder's machine",
			node.ErrDenied, apiAddr(s.Context))
	case status.Access == nil:
		return nil, status, usagef("the node at %s is not in an invited network, and has no authority key", apiAddr(s.Context))
	case !status.Access.HasAuthority || status.DataDir == "":
		return nil, status, usagef("the node at %s keeps no authority key: run this on the founder's machine, or give --authority",
			apiAddr(s.Context))
	}
	if authority, err = node.ReadAuthority(status.DataDir); err != nil {
		return nil, status, fmt.Errorf("%w; run this on the founder's machine as its user or root, or give --authority", err)
	}
	return authority, status, checkPresentKey(authority, status.Access)
}

// checkPresentKey refuses a key that is neither the network's current authority key nor a successor of it. The network
// would reject what such a key signs, or let a later key overrule it.
func checkPresentKey(authority *node.Authority, a *api.Access) error {
	if newest, err := peer.Decode(a.AuthorityKey); err != nil || !authority.Follows(newest) {
		return fmt.Errorf("%w: the network goes by the authority key %s, and this one neither is that nor follows it: "+
			"it is an earlier key, a second successor of one, or another network's", node.ErrDenied, a.AuthorityKey)
	}
	return nil
}
