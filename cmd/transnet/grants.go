package main

import (
	"cmp"
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/trans-net/transnet/cmd/transnet/internal/api"
)

func grantsCommand() *cli.Command {
	return &cli.Command{
		Name:        "grants",
		Usage:       "list who has been invited",
		Description: "A member knows every grant that has been used. `transnet status` lists the revoked ones.",
		Flags:       clientFlags(),
		Action: withNode(0, 0, func(s *session) error {
			grants, err := s.client.Grants(s.ctx)
			if err != nil {
				return err
			}
			return showGrants(s, grants)
		}),
	}
}

func showGrants(s *session, grants []api.Grant) error {
	heading := []string{"PEER", "NAME", "ROLE", "COLLECTIONS", "EXPIRES", "STATE"}
	return showTable(s, grants, heading, func(g api.Grant) []string {
		return []string{g.PeerID, listed(g.Name), string(g.Role), collectionsOf(g), date(g.Expires), grantState(g)}
	})
}

// collectionsOf lists a grant's collections in the form that --collections takes.
func collectionsOf(g api.Grant) string {
	var names []string
	for _, name := range g.Collections {
		names = append(names, listed(name))
	}
	return cmp.Or(strings.Join(names, ","), "all")
}

func grantState(g api.Grant) string {
	switch {
	case g.Ended != "":
		return "ENDED: " + g.Ended
	case time.Now().After(g.RenewBy):
		return "EXPIRES SOON; see `transnet renew`"
	}
	return "ok"
}
