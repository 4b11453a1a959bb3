package main

import (
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/trans-net/transnet/cmd/transnet/internal/api"
	"github.com/trans-net/transnet/cmd/transnet/internal/jsonform"
)

func setAsideCommand() *cli.Command {
	only := func() cli.Flag {
		return &cli.StringFlag{Name: "collection", Aliases: []string{"c"}, DefaultText: "all", Usage: "the collection's `NAME`"}
	}
	return &cli.Command{
		Name:  "set-aside",
		Usage: "list or discard what the node has taken out of service",
		Description: `A node keeps the writes that lost a conflict, as across a partition, and the records that may
have been deleted during its long absence. "transnet export --set-aside" saves their values for import.`,
		Subcommands: []*cli.Command{{
			Name:   "conflicts",
			Usage:  "list the puts and deletes that lost a conflict",
			Flags:  clientFlags(only()),
			Action: withNode(0, 0, listConflicts),
		}, {
			Name:   "discard",
			Usage:  "remove for good all that the node has set aside",
			Flags:  clientFlags(only(), switchFlag("yes", "do not ask", "y")),
			Action: withNode(0, 0, discardSetAside),
		}},
	}
}

func listConflicts(s *session) error {
	count := 0
	err := s.client.Conflicts(s.ctx, s.collection(), !s.IsSet("collection"), func(c api.Conflict) error {
		count++
		return show(s, c, func() { s.printf("%s\n", strings.Join(conflictCells(c), "\t")) })
	})
	if err == nil && count == 0 {
		s.notef("no write has lost a conflict on this node")
	}
	return err
}

func conflictCells(c api.Conflict) []string {
	cells := []string{c.Written.Format(time.RFC3339), listed(c.Collection)}
	key := listed(string(jsonform.Bytes(c.Key, c.KeyBase64)))
	if c.Deleted {
		return append(cells, "del", key)
	}
	return append(cells, "put", key, listed(string(jsonform.Bytes(c.Value, c.ValueBase64))))
}

func discardSetAside(s *session) error {
	if !s.Bool("yes") && !s.confirm("Remove for good what this node has set aside?") {
		return usagef("nothing was changed; pass --yes to remove for good what this node has set aside")
	}
	done, err := s.client.DiscardSetAside(s.ctx, s.collection(), !s.IsSet("collection"))
	if err != nil {
		return err
	}
	return show(s, done, func() { s.printf("discarded %s\n", counted(done.Discarded, "record", "records")) })
}
