package main

import (
	"bufio"
	"cmp"
	"context"
	"fmt"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/trans-net/transnet/cmd/transnet/internal/api"
	"github.com/trans-net/transnet/cmd/transnet/internal/jsonform"
	"github.com/trans-net/transnet/node"
)

func leaveCommand() *cli.Command {
	return &cli.Command{
		Name:        "leave",
		Usage:       "hand over the node's data, and stop it for good",
		Description: "To restart a node, send it SIGINT or SIGTERM instead: it then keeps its data and its place.",
		Flags:       clientFlags(),
		Action:      withNode(0, 0, leave),
	}
}

func leave(s *session) error {
	left, err := s.client.Leave(s.ctx)
	if err != nil {
		return err
	}
	// Wait until the API has stopped, since a script's next step may need the node's port.
	ctx, cancel := context.WithTimeout(s.ctx, stopTimeout)
	defer cancel()
	for s.client.Ping(ctx) == nil {
		time.Sleep(10 * time.Millisecond)
	}
	return show(s, left, func() { s.printf("%s has left the ring and stopped\n", left.PeerID) })
}

func acceptLossCommand() *cli.Command {
	return &cli.Command{
		Name:  "accept-loss",
		Usage: "give up on nodes that are gone for good, and serve what is left",
		Description: `Shows what has no majority across the ring, and asks before it changes anything.
It also ends every member's warning about missing members, and the wait of a node whose data directory is a copy.
If one of the missing nodes can be restarted, do that instead.`,
		Flags:  clientFlags(switchFlag("yes", "do not ask", "y")),
		Action: withNode(0, 0, acceptLoss),
	}
}

func acceptLoss(s *session) error {
	status, err := s.client.Status(s.ctx)
	if err != nil {
		return err
	}
	if len(status.Missing) > 0 {
		s.notef("missing: %s", strings.Join(status.Missing, " "))
	}
	find := s.client.Losses
	if s.Bool("yes") {
		find = s.client.AcceptLoss
	}
	losses, err := find(s.ctx)
	if err != nil {
		return err
	}
	if len(losses) == 0 {
		s.notef("nothing is incomplete")
		return giveUpMembers(s, len(status.Missing))
	}
	if err := showTable(s, losses, []string{"COLLECTION", "INCOMPLETE", "RECORDS LEFT", "AWAITS"}, lossRow); err != nil {
		return err
	}
	if !s.Bool("yes") {
		if !s.confirm("Give up on what is missing, and serve what is left?") {
			return usagef("nothing was changed; pass --yes to give up on what is missing and serve what is left")
		}
		if losses, err = s.client.AcceptLoss(s.ctx); err != nil {
			return err
		}
	}
	s.notef("accepted the loss in %s; what is left is served", counted(len(losses), "stretch", "stretches"))
	return nil
}

// giveUpMembers finishes an accept-loss that found no data incomplete, but perhaps some members missing.
func giveUpMembers(s *session, missing int) error {
	if missing == 0 {
		return nil
	}
	if !s.Bool("yes") {
		if !s.confirm("Give up on the missing members?") {
			s.notef("nothing was changed; pass --yes to give up on the missing members")
			return nil
		}
		if _, err := s.client.AcceptLoss(s.ctx); err != nil {
			return err
		}
	}
	s.notef("gave up on %s; one that comes back still merges", counted(missing, "member", "members"))
	return nil
}

func lossRow(l api.Loss) []string {
	what := fmt.Sprintf("keys from %s to %s",
		cmp.Or(listed(string(jsonform.Bytes(l.From, l.FromBase64))), "the start"),
		cmp.Or(listed(string(jsonform.Bytes(l.To, l.ToBase64))), "the end"))
	switch {
	case l.Copied:
		what = "whatever was written after this data directory was copied"
	case l.LastCopy:
		what = "nothing, but one copy is too few for writes"
	case l.Collection == "":
		what = "part of the list of collections"
	case l.Index:
		what = "part of the point index"
	}
	awaited := l.Awaited
	if l.DiskLost {
		awaited = append(awaited, "(a disk that was lost)")
	}
	left := number(l.Records)
	unheld := len(awaited) == 0 && !l.LastCopy && !l.Copied
	if unheld && l.Records == 0 {
		// Only a holder counts records, and salvaged records have no holder until the loss is accepted.
		left = "unknown"
	}
	return []string{cmp.Or(listed(l.Collection), "-"), what, left, strings.Join(awaited, " ")}
}

func (s *session) confirm(question string) bool {
	if !isTerminal(os.Stdin) {
		return false
	}
	s.notef("%s [y/N]", question)
	answer, _ := bufio.NewReader(interruptible(s.ctx, os.Stdin)).ReadString('\n')
	return slices.Contains([]string{"y", "yes"}, strings.ToLower(strings.TrimSpace(answer)))
}

func identifyCommand() *cli.Command {
	return &cli.Command{
		Name:  "identify",
		Usage: "give the network an identity, if it has none",
		Description: `Nodes refuse a peer whose network has another identity. A network founded by the first release
has none. Run this on any member while all are up. Running it again changes nothing.`,
		Flags: clientFlags(),
		Action: withNode(0, 0, func(s *session) error {
			identity, err := s.client.Identify(s.ctx)
			if err != nil {
				return err
			}
			return show(s, identity, func() { s.printf("the network's identity is %s\n", sanitize(identity.NetworkID)) })
		}),
	}
}

func swarmKeyCommand() *cli.Command {
	return &cli.Command{
		Name:        "swarm-key",
		Usage:       "print a new key for a private network",
		Description: "Give every node the same file:\n\ntransnet swarm-key > swarm.key\ntransnet run --swarm-key swarm.key",
		Action:      withOperands(0, 0, func(c *cli.Context) error { return printSecret(c, node.GenerateSwarmKey()) }),
	}
}
