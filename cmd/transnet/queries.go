package main

import (
	"cmp"
	"strconv"

	"github.com/urfave/cli/v2"

	"github.com/trans-net/transnet/cmd/transnet/internal/api"
	"github.com/trans-net/transnet/cmd/transnet/internal/jsonform"
	"github.com/trans-net/transnet/node"
)

func partialFlag() cli.Flag {
	return switchFlag("partial", "return what can be reached, with a warning, if data is incomplete")
}

func staleFlag() cli.Flag {
	return switchFlag("stale", "answer from the nearest copy, which needs no majority and may be old")
}

func statsFlag() cli.Flag {
	return switchFlag("stats", "report hops and nodes visited on standard error")
}

func keysOnlyFlag() cli.Flag { return switchFlag("keys-only", "print only the keys") }

func scanFlags(own ...cli.Flag) []cli.Flag {
	return clientFlags(append(own,
		collectionFlag(), whereFlag(),
		&cli.IntFlag{Name: "limit", DefaultText: "no limit", Usage: "stop after `N` records"},
		keysOnlyFlag(), switchFlag("count-only", "print only the number of records"),
		partialFlag(), staleFlag(), statsFlag(),
	)...)
}

func (s *session) query() api.Query {
	return api.Query{
		Collection: s.collection(), Limit: s.Int("limit"),
		KeysOnly: s.Bool("keys-only"), CountOnly: s.Bool("count-only"), Partial: s.Bool("partial"),
		Stale: s.Bool("stale"), Reverse: s.Bool("reverse"), Where: s.list("where"),
	}
}

// listing returns a visitor that prints a line for each record: key, distance, point and value, with tabs between.
func (s *session) listing() api.Visitor {
	keysOnly := s.Bool("keys-only")
	return func(r jsonform.Record) error {
		if s.lines != nil {
			return s.lines.Encode(r)
		}
		line := listed(string(jsonform.Bytes(r.Key, r.KeyBase64)))
		if !keysOnly {
			if r.Distance != nil {
				line += "\t" + strconv.FormatFloat(*r.Distance, 'g', 7, 64)
			}
			if r.Point != nil {
				line += "\t" + api.FormatPoint(r.Point)
			}
			line += "\t" + listed(string(jsonform.Bytes(r.Value, r.ValueBase64)))
		}
		_, err := s.out.WriteString(line + "\n")
		return err
	}
}

// conclude prints the count, warnings and statistics from a stream's last line, unless the stream failed.
func (s *session) conclude(end api.End, err error) error {
	if err != nil {
		return err
	}
	if s.Bool("count-only") {
		err = show(s, map[string]int64{"count": end.Count}, func() { s.printf("%d\n", end.Count) })
	}
	if !end.Complete {
		s.notef("warning: the answer is incomplete, because some data could not be reached")
	}
	if end.Stale {
		s.notef("note: the answer is from the nearest copy, and may be old")
	}
	if s.Bool("stats") && end.Stats != nil {
		s.notef("%s, %s visited, %s", counted(end.Hops, "hop", "hops"),
			counted(len(end.Visited), "node", "nodes"), counted(end.Count, "record", "records"))
		for _, id := range end.Visited {
			s.notef("  %s", id)
		}
	}
	return err
}

func rangeCommand() *cli.Command {
	return &cli.Command{
		Name:      "range",
		Usage:     "list records in key order",
		ArgsUsage: "[FROM [TO]]",
		Description: `Lists from FROM up to but not including TO, in byte order, or numeric order for integer keys.
A key with control characters is listed in quotes, and get and del take it in that form.

transnet range 10000 20000 --count-only
transnet range --prefix 941 --json
transnet range -c jobs --where 'state = queued' --where 'tries < 3'
transnet range --reverse --limit 10`,
		Flags: scanFlags(&cli.StringFlag{Name: "prefix", Usage: "list only keys that start with `P`"},
			switchFlag("reverse", "list the same keys from the last to the first")),
		Action: withNode(0, 2, scanRange),
	}
}

// span reads the arguments FROM and TO, and --prefix.
func (s *session) span() (node.Span, error) {
	from, errFrom := keyFrom(s.Args().Get(0))
	to, errTo := keyFrom(s.Args().Get(1))
	prefix, errPrefix := keyFrom(s.String("prefix"))
	return node.Span{From: from, To: to, Prefix: prefix}, cmp.Or(errFrom, errTo, errPrefix)
}

func scanRange(s *session) error {
	span, err := s.span()
	if err != nil {
		return err
	}
	return s.conclude(s.client.Range(s.ctx, s.query(), span, s.listing()))
}

func boxCommand() *cli.Command {
	return &cli.Command{
		Name:  "box",
		Usage: "list the points inside a box or a polygon",
		Description: `Edges are included, and * leaves a side open. In a geographic collection latitude comes
first, and a box whose --min longitude is above its --max one crosses 180°.

transnet box -c airports --min 32,-125 --max 42,-114
transnet box -c quakes --min 32,-125,2 --max '42,-114,*' --count-only
transnet box -c vans --polygon depot.geojson --where 'speed > 30'`,
		Flags:  scanFlags(areaFlags()...),
		Action: withNode(0, 0, scanBox),
	}
}

func scanBox(s *session) error {
	area, err := s.area()
	if err != nil {
		return err
	}
	return s.conclude(s.client.Inside(s.ctx, s.query(), area, s.listing()))
}

func nearCommand() *cli.Command {
	return &cli.Command{
		Name:  "near",
		Usage: "list the nearest points",
		Description: `Lists exactly the k nearest points, nearest first: key, distance, point and value.
In a geographic collection distances are great-circle kilometres.

transnet near -c airports --at 37.77,-122.42 -k 5
transnet near -c airports --at 37.77,-122.42 --radius 50`,
		Flags: clientFlags(
			&cli.StringFlag{Name: "at", Usage: "the point to measure from, as `X,Y`"},
			&cli.IntFlag{Name: "k", Value: api.DefaultNearest, DefaultText: "10, or all within --radius", Usage: "list `N` points"},
			&cli.StringFlag{Name: "radius", Usage: "list only the points within `R`"},
			collectionFlag(), whereFlag(), keysOnlyFlag(), partialFlag(), staleFlag(), statsFlag()),
		Action: withNode(0, 0, near),
	}
}

func near(s *session) error {
	at, err := s.point("at", api.Closed)
	if err != nil {
		return err
	}
	circle, k := api.Area{At: at}, new(s.Int("k"))
	if s.IsSet("radius") {
		circle.Radius = new(s.String("radius"))
		if !s.IsSet("k") {
			k = nil
		}
	}
	return s.conclude(s.client.Near(s.ctx, s.query(), circle, k, s.listing()))
}
