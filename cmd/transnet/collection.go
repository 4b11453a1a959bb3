package main

import (
	"fmt"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/trans-net/transnet/cmd/transnet/internal/api"
	"github.com/trans-net/transnet/cmd/transnet/internal/jsonform"
)

func collectionCommand() *cli.Command {
	return &cli.Command{
		Name:  "collection",
		Usage: "create, list, show, rebalance and drop collections",
		Subcommands: []*cli.Command{{
			Name:      "create",
			Usage:     "create a collection",
			ArgsUsage: "NAME",
			Description: `A first write creates a balanced collection by itself, so this is for other schemas.
Ring placement maps integer keys, or points within --bounds, straight onto the ring.

transnet collection create places --geo
transnet collection create presence --available
transnet collection create services --owned
transnet collection create ledger --copies 5
transnet collection create readings --integer-keys
transnet collection create zips --placement ring --scheme b --keys-per-permutation 3
transnet collection create grid --placement ring --bounds 0:100,-50:50`,
			Flags: clientFlags(
				switchFlag("strict", "keep one history through partitions, which is the default"),
				switchFlag("available", "go on after 30 s without a majority, and take no conditions"),
				switchFlag("owned", "a key belongs to its writer, and only that peer or a member may change it"),
				&cli.IntFlag{Name: "copies", DefaultText: "3", Usage: "keep `N` copies of each record: 3, 5 or 7"},
				switchFlag("integer-keys", "keys are signed 64-bit integers, in numeric order"),
				&cli.StringFlag{Name: "placement", Value: "balanced", Usage: "the `PLACEMENT` of keys: balanced or ring"},
				&cli.StringFlag{Name: "scheme", DefaultText: "b", Usage: "the `SCHEME` that maps integer keys to the ring: a or b"},
				&cli.Uint64Flag{Name: "keys-per-permutation", DefaultText: "1", Usage: "give each permutation `K` keys, under scheme b"},
				&cli.IntFlag{Name: "dims", DefaultText: "plain keys", Usage: "hold points of `N` dimensions"},
				switchFlag("geo", "the first two dimensions are latitude and longitude"),
				&cli.StringSliceFlag{Name: "bounds", Usage: "the least and greatest value in each dimension, as `MIN:MAX,MIN:MAX`"}),
			Action: withNode(1, 1, createCollection),
		}, {
			Name:    "list",
			Aliases: []string{"ls"},
			Usage:   "list the collections",
			Flags:   clientFlags(partialFlag(), staleFlag()),
			Action:  withNode(0, 0, listCollections),
		}, {
			Name:      "show",
			Usage:     "describe a collection, and draw its load on each node",
			ArgsUsage: "NAME",
			Flags:     clientFlags(),
			Action: withNode(1, 1, func(s *session) error {
				return s.showSpread(s.client.Loads(s.ctx, unlisted(s.Args().First())))
			}),
		}, {
			Name:        "rebalance",
			Usage:       "spread a collection evenly now",
			ArgsUsage:   "NAME",
			Description: "The network does this by itself as collections grow. The command returns when the move is done.",
			Flags:       clientFlags(),
			Action: withNode(1, 1, func(s *session) error {
				return s.showSpread(s.client.Rebalance(s.ctx, unlisted(s.Args().First())))
			}),
		}, {
			Name:      "drop",
			Usage:     "remove a collection for good",
			ArgsUsage: "NAME",
			Description: "Its records go and their disk space is freed. The name can be used again, with any schema,\n" +
				"and a first write takes the dropped one if it fits. A writer may drop only a collection that it created.",
			Flags:  clientFlags(switchFlag("yes", "do not ask", "y"), minCopiesFlag()),
			Action: withNode(1, 1, dropCollection),
		}},
	}
}

func dropCollection(s *session) error {
	name := unlisted(s.Args().First())
	if !s.Bool("yes") && !s.confirm(fmt.Sprintf("Remove %q and all its records for good?", name)) {
		return usagef("nothing was changed; pass --yes to remove %q and all its records for good", name)
	}
	done, err := s.client.Drop(s.ctx, name, s.write)
	if err != nil {
		return err
	}
	return show(s, done, func() { s.printf("dropped %s\n", listed(name)) })
}

func createCollection(s *session) error {
	schema := jsonform.Schema{
		Placement: s.String("placement"), Scheme: s.String("scheme"), KeysPerPermutation: s.Uint64("keys-per-permutation"),
		Dims: s.Int("dims"), Geo: s.Bool("geo"), Strict: s.Bool("strict"), IntegerKeys: s.Bool("integer-keys"),
		Available: s.Bool("available"), Owned: s.Bool("owned"), Copies: s.Int("copies"),
	}
	for _, flag := range []string{"keys-per-permutation", "dims", "copies"} {
		if s.IsSet(flag) && s.String(flag) == "0" {
			return usagef("--%s must be at least 1", flag)
		}
	}
	for _, text := range s.StringSlice("bounds") {
		pair, err := api.ParsePoint(strings.NewReplacer(":", ",", "..", ",").Replace(text), api.Closed)
		if err != nil || len(pair) != 2 {
			return usagef("--bounds has %q, which is not MIN:MAX; give one for each dimension, as in -90:90,-180:180", text)
		}
		schema.Bounds = append(schema.Bounds, [2]float64(pair))
	}
	created, err := s.client.Create(s.ctx, unlisted(s.Args().First()), schema)
	if err != nil {
		return err
	}
	return show(s, created, func() { s.printf("%s: %s\n", listed(created.Name), describe(created)) })
}

// noteCreation reports the collection that a write has created, if any, since its name may be a typing mistake.
func (s *session) noteCreation(c *api.Creation) {
	if c == nil {
		return
	}
	note := fmt.Sprintf("created the collection %s: %s", listed(c.Name), describe(c.Collection))
	switch {
	case c.Inherited:
		note += ", like the one that was dropped"
	case c.NotInherited != "":
		note += ", unlike the one that was dropped, whose schema does not fit this write: " + c.NotInherited
	}
	s.notef("%s", note)
}

func describe(c api.Collection) string {
	parts := []string{c.Placement + " placement"}
	switch {
	case c.Geo:
		parts = append(parts, "geographic points in "+counted(c.Dims, "dimension", "dimensions"))
	case c.Dims > 0:
		parts = append(parts, "points in "+counted(c.Dims, "dimension", "dimensions"))
	case c.Scheme != "":
		parts = append(parts, "integer keys under scheme "+strings.ToUpper(c.Scheme))
	case c.IntegerKeys:
		parts = append(parts, "signed integer keys")
	default:
		parts = append(parts, "byte keys")
	}
	if c.Available {
		parts = append(parts, "available")
	}
	if c.Owned {
		parts = append(parts, "owned")
	}
	if c.Copies > 0 {
		parts = append(parts, counted(c.Copies, "copy", "copies"))
	}
	if c.KeysPerPermutation > 0 {
		parts = append(parts, fmt.Sprintf("K = %d", c.KeysPerPermutation))
	}
	var bounds []string
	for _, b := range c.Bounds {
		bounds = append(bounds, api.FormatPoint(b[:1])+":"+api.FormatPoint(b[1:]))
	}
	if bounds != nil {
		parts = append(parts, "bounds "+strings.Join(bounds, ","))
	}
	if c.Rival != "" {
		parts = append(parts, "created as "+listed(c.Rival)+", a name that another collection won")
	}
	return strings.Join(parts, ", ")
}

func listCollections(s *session) error {
	found, end, err := s.client.Collections(s.ctx, s.query())
	if err != nil {
		return err
	}
	row := func(c api.Collection) []string { return []string{listed(c.Name), describe(c)} }
	return s.conclude(end, showTable(s, found, nil, row))
}

func (s *session) showSpread(spread api.Spread, err error) error {
	if err != nil {
		return err
	}
	return show(s, spread, func() {
		s.printf("%s: %s\n", listed(spread.Name), describe(spread.Collection))
		s.printf("%s in %s, epoch %d",
			counted(spread.Records, "record", "records"), counted(spread.Pieces, "piece", "pieces"), spread.Epoch)
		if spread.Moving {
			s.printf(", still moving")
		}
		s.printf("\n")
		s.drawLoads(spread.Loads)
	})
}

// drawLoads draws what each node holds, copies and index entries included.
func (s *session) drawLoads(loads []api.Load) {
	var most, total int64
	for _, l := range loads {
		most = max(most, l.Records+l.IndexEntries)
		total += l.Records + l.IndexEntries
	}
	if total == 0 {
		return
	}
	rows := [][]string{{"NODE", "OWNS", "HOLDS", "INDEXES", "SIZE", "LOAD"}}
	for _, l := range loads {
		rows = append(rows, []string{
			named(l.PeerID, l.Name), number(l.Owned), number(l.Records), number(l.IndexEntries), size(l.Bytes),
			bar(l.Records+l.IndexEntries, most),
		})
	}
	s.printf("\n")
	align(s.out, rows)
	s.printf("\nThe fullest of these %s holds %.2f times their mean, copies included.\n",
		counted(len(loads), "node", "nodes"), float64(most)*float64(len(loads))/float64(total))
}
