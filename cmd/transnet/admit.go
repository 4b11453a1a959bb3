package main

import (
	"cmp"
	"strings"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/urfave/cli/v2"

	"github.com/trans-net/transnet/cmd/transnet/internal/api"
	"github.com/trans-net/transnet/node"
)

func admitCommand() *cli.Command {
	return &cli.Command{
		Name:      "admit",
		Usage:     "let a waiting peer in, or list those that wait",
		ArgsUsage: "[PEER_ID]",
		Description: `A node that is started with --bootstrap and no invitation waits, and prints the command to run here.
Anyone can wait, so take the ID from the new node's own output. A member can read and change all data.`,
		Flags: clientFlags(signingFlags(grantFlags(
			&cli.StringFlag{Name: "name", DefaultText: "the end of its ID", Usage: "call the peer `NAME`"},
		)...)...),
		Action: withNode(0, 1, admit),
	}
}

func listWaiting(s *session) error {
	for _, flag := range []string{"name", "role", "collections", "expires"} {
		if s.IsSet(flag) {
			return usagef("--%s needs a PEER_ID to admit; `transnet admit` alone lists those that wait", flag)
		}
	}
	waiting, err := s.client.Waiting(s.ctx, "")
	if err != nil {
		return err
	}
	if len(waiting) == 0 {
		s.notef("no peer waits to be admitted")
	}
	return showTable(s, waiting, []string{"PEER", "FROM", "WAITING FOR"}, func(p api.WaitingPeer) []string {
		return []string{p.PeerID, cmp.Or(p.IP, "unknown"), time.Since(p.Since).Round(time.Second).String()}
	})
}

func admit(s *session) error {
	if !s.Args().Present() {
		return listWaiting(s)
	}
	id, err := peer.Decode(strings.TrimSpace(s.Args().First()))
	if err != nil {
		return usagef("%q is not a peer ID; `transnet admit` lists those that wait", s.Args().First())
	}
	terms, err := termsOf(s.Context)
	if err != nil {
		return err
	}
	authority, status, err := signingKey(s)
	if err != nil {
		return err
	}
	terms.Name, terms.Network = s.String("name"), status.Network
	order, err := authority.Admit(id, terms)
	if err != nil {
		return err
	}
	if _, err := s.client.Waiting(s.ctx, id); err != nil {
		return err
	}
	published, err := s.client.Publish(s.ctx, order, false)
	if err != nil {
		return err
	}
	if alone := status.Successor == status.PeerID; alone && terms.Role == node.RoleMember {
		s.notef("a network of two members stops if either dies: add a third, or run this one with --client")
	}
	return show(s, published, func() { s.printf("admitted %s as a %s\n", sanitize(named(id.String(), terms.Name)), terms.Role) })
}
