package main

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/trans-net/transnet/cmd/transnet/internal/api"
)

func statusCommand() *cli.Command {
	return &cli.Command{
		Name:        "status",
		Usage:       "describe the node",
		Description: "Shows whether the node's data has all its copies, and how far repair has come.\n`transnet ring` shows that for every node.",
		Flags:       clientFlags(),
		Action: withNode(0, 0, func(s *session) error {
			status, err := s.client.Status(s.ctx)
			if err != nil {
				return err
			}
			return show(s, status, func() { align(s.out, statusRows(status)) })
		}),
	}
}

func statusRows(s api.Status) [][]string {
	var rows [][]string
	add := func(label string, values ...string) {
		for _, value := range values {
			if value != "" {
				rows, label = append(rows, []string{label, value}), ""
			}
		}
	}
	state, access, disk := "not ready", "not joined yet", size(s.Bytes)
	if s.Ready && s.Member {
		state = "ready, a member of the ring"
	} else if s.Ready {
		state = "ready, a client outside the ring"
	}
	switch {
	case s.Access != nil:
		access = "by invitation"
		if s.Access.AdmitsUninvited {
			access += ", but ADMITS THE UNINVITED"
		}
		if s.Private {
			access += ", closed by a swarm key"
		}
	case s.Waiting:
		access = "by invitation, and waiting to be admitted"
	case s.Private:
		access = "closed by a swarm key"
	case s.Open:
		access = "open to any peer"
	}
	if s.MaxStorage > 0 {
		disk += " of " + size(s.MaxStorage)
	}
	if s.Full {
		disk += ", FULL: new data is refused"
	}
	add("peer ID", named(s.PeerID, s.Name))
	add("state", state, s.Reason)
	add("addresses", s.Addrs...)
	add("reachability", s.Reachability)
	add("relays", s.Relays...)
	add("network", fmt.Sprintf("%s, %d symbols, %s routing, %s", s.Network, s.Symbols, s.Routing, access))
	add("network ID", cmp.Or(s.NetworkID, "none yet; see `transnet doctor`"))
	if a := s.Access; a != nil {
		g := a.Grant
		add("grant", fmt.Sprintf("%s, collections: %s, %s: %s", g.Role, collectionsOf(g), until(g.Expires), grantState(g)))
		add("authority key", a.AuthorityKey)
		var revoked []string
		for _, r := range a.Revoked {
			revoked = append(revoked, named(r.PeerID, r.Name))
		}
		add("revoked", revoked...)
	}
	add("zone", listed(s.Zone))
	add("permutation", permutation(s.Permutation))
	add("successor", s.Successor)
	add("predecessor", s.Predecessor)
	if len(s.Missing) > 0 {
		add("missing", counted(len(s.Missing), "member", "members")+"; see `transnet doctor`")
	}
	if s.Fault != "" {
		add("storage", "FAILED: "+sanitize(s.Fault))
	} else {
		add("records", fmt.Sprintf("%d, copies included, and %s", s.Records, counted(s.Tombstones, "tombstone", "tombstones")))
		add("storage", disk)
	}
	if s.Member && s.Fault == "" {
		add("copies", copiesState(s.Storage))
		add("repair", repairState(s.Storage))
	}
	if s.SetAside > 0 {
		add("set aside", fmt.Sprintf("%s, of which %d lost a conflict; see `transnet set-aside --help`",
			counted(s.SetAside, "record", "records"), s.Conflicts))
	}
	if s.Damaged != "" {
		add("damaged", "a database was moved to "+sanitize(s.Damaged)+"; see `transnet doctor`")
	}
	add("version", fmt.Sprintf("%s, up for %v", s.Version, time.Since(s.Started).Round(time.Second)))
	return rows
}

func copiesState(s api.Storage) string {
	var trouble []string
	if s.Incomplete > 0 {
		trouble = append(trouble, fmt.Sprintf("%d of %d intervals incomplete", s.Incomplete, s.Intervals))
	}
	if s.ShortOfCopies > 0 {
		trouble = append(trouble, fmt.Sprintf("%d of %d intervals short of copies", s.ShortOfCopies, s.Intervals))
	}
	return cmp.Or(strings.Join(trouble, ", "), "as many as the ring can hold")
}

func repairState(s api.Storage) string {
	state := "no backlog"
	if !s.Settled() {
		state = fmt.Sprintf("backlog of %d of %d intervals (%s), so stop no other node yet",
			s.Backlog, max(s.Intervals, s.Backlog), size(s.BacklogBytes))
	}
	return fmt.Sprintf("%s; %s (%s) received so far", state, counted(s.RepairedRecords, "record", "records"), size(s.RepairedBytes))
}

func peersCommand() *cli.Command {
	return &cli.Command{
		Name:  "peers",
		Usage: "list the node's routing table",
		Flags: clientFlags(),
		Action: withNode(0, 0, func(s *session) error {
			links, err := s.client.Peers(s.ctx)
			if err != nil {
				return err
			}
			if len(links) == 0 {
				s.notef("this node has no peers")
			}
			return showTable(s, links, []string{"PEER", "ROLE", "LINK", "ADDRESS"}, func(l api.Link) []string {
				return []string{named(l.PeerID, l.Name), roles(l), l.Connection, l.Addr}
			})
		}),
	}
}

func roles(l api.Link) string {
	var roles []string
	if l.Successor > 0 {
		roles = append(roles, "successor "+number(l.Successor))
	}
	if l.Predecessor > 0 {
		roles = append(roles, "predecessor "+number(l.Predecessor))
	}
	if l.Transposition {
		roles = append(roles, "transposition")
	}
	return strings.Join(roles, ", ")
}

func ringCommand() *cli.Command {
	return &cli.Command{
		Name:        "ring",
		Usage:       "list every member in ring order",
		Description: "When every node's state is ok, one of them may be restarted.\nWith --json it has whole IDs, names and counts, and the permutations.",
		Flags:       clientFlags(),
		Action: withNode(0, 0, func(s *session) error {
			members, err := s.client.Ring(s.ctx)
			if err != nil {
				return err
			}
			err = showTable(s, members, ringHeading, memberRow)
			for _, m := range members {
				if cause := cmp.Or(m.Error, m.Fault); cause != "" && s.lines == nil {
					s.notef("%s: %s", named(m.PeerID, m.Name), listed(cause))
				}
			}
			return err
		}),
	}
}

var ringHeading = []string{"PEER", "RECORDS", "SIZE", "CAPACITY", "ZONE", "VERSION", "STATE"}

// memberRow keeps the table within 100 columns. Peer IDs all begin alike, so it is the end that is shown.
func memberRow(m api.Member) []string {
	const idEnd, nameWidth, textWidth = 8, 20, 12
	known := []string{number(m.Records), size(m.Bytes), size(m.Capacity), cmp.Or(clipped(m.Zone, textWidth), "-"), cmp.Or(clipped(m.Version, textWidth), "-")}
	if m.Missing || m.Error != "" {
		known = slices.Repeat([]string{"-"}, len(known))
	}
	who := cmp.Or(clipped(m.Name, nameWidth), "…"+m.PeerID[max(len(m.PeerID)-idEnd, 0):])
	return slices.Concat([]string{who}, known, []string{memberState(m)})
}

// clipped returns listed(text), shortened to at most that many characters.
func clipped(text string, most int) string {
	if shown := []rune(listed(text)); len(shown) > most {
		return string(shown[:most-1]) + "…"
	}
	return listed(text)
}

func memberState(m api.Member) string {
	switch {
	case m.Missing:
		return "missing"
	case m.Error != "":
		return "no answer"
	case m.Fault != "":
		return "disk failed"
	case m.Incomplete > 0:
		return "no majority"
	case m.ShortOfCopies > 0:
		return "few copies"
	case m.Backlog > 0:
		return "repairing"
	case m.Full:
		return "full"
	}
	return "ok"
}

func lookupCommand() *cli.Command {
	return &cli.Command{
		Name:        "lookup",
		Usage:       "trace the route to a key's owner",
		ArgsUsage:   "KEY",
		Description: "Routes through the overlay, without the cache of owners, to the node at the key's position.\nThen lists the nodes that hold the key, of which the first serves it.",
		Flags: clientFlags(collectionFlag(),
			&cli.StringFlag{Name: "routing", DefaultText: "the node's", Usage: "the routing `RULE`: hybrid, greedy or heuristic"}),
		Action: withKey(1, 1, lookup),
	}
}

func lookup(s *session, key []byte) error {
	route, err := s.client.Lookup(s.ctx, s.collection(), key, s.String("routing"))
	if err != nil {
		return err
	}
	return show(s, route, func() {
		s.printf("owner %s, %s by %s routing\n", route.Owner, counted(route.Hops, "hop", "hops"), route.Routing)
		var rows [][]string
		for i, step := range route.Steps {
			rows = append(rows, []string{"  " + number(i), permutation(step.Permutation), named(step.PeerID, step.Name)})
		}
		align(s.out, append(rows, []string{"  key", permutation(route.Target.Permutation)}))
		if len(route.Holders) > 0 {
			s.printf("holders %s\n", strings.Join(route.Holders, " "))
		}
		if route.Detoured {
			s.notef("warning: the true owner did not answer, so this is the next node that did")
		}
	})
}
