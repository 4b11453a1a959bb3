package main

import (
	"fmt"
	"io"
	"os"

	"github.com/urfave/cli/v2"

	"github.com/trans-net/transnet/cmd/transnet/internal/api"
	"github.com/trans-net/transnet/cmd/transnet/internal/jsonform"
	"github.com/trans-net/transnet/node"
)

func ttlFlag() cli.Flag {
	return &cli.StringFlag{Name: "ttl", Usage: "expire after `DURATION`, such as 90s, 10m, 12h or 7d"}
}

func minCopiesFlag() cli.Flag {
	return &cli.IntFlag{
		Name: "min-copies", Usage: "wait for `N` copies, or refuse the write",
		DefaultText: "a majority, and 2 unless the node is the only one",
	}
}

func ifVersionFlag() cli.Flag {
	return &cli.StringFlag{Name: "if-version", Usage: "only if the key has the version `V`"}
}

func writeOptions(c *cli.Context) (o api.WriteOptions, err error) {
	o.MinCopies = c.Int("min-copies")
	if c.IsSet("min-copies") && (o.MinCopies < 1 || o.MinCopies > node.MaxCopies) {
		return o, usagef("--min-copies is %d, and must be from 1 to %d", o.MinCopies, node.MaxCopies)
	}
	if c.IsSet("ttl") {
		if o.TTL, err = api.ParseTTL(c.String("ttl")); err != nil {
			return o, usagef("--ttl %v", err)
		}
	}
	o.IfAbsent, o.IfVersion = c.Bool("if-absent"), node.Version(c.String("if-version"))
	if c.IsSet("if-version") {
		return o, o.IfVersion.Check() // refuses an empty version, which would make the write unconditional
	}
	return o, nil
}

// keyFrom decodes a key or a bound. It checks the length here, since a huge key would not even fit in a request.
func keyFrom(arg string) ([]byte, error) {
	key := unlisted(arg)
	if len(key) > node.MaxKeySize {
		return nil, usagef("the key has %d bytes, over the limit of %d (1 KiB)", len(key), node.MaxKeySize)
	}
	return []byte(key), nil
}

func (s *session) point(flag string, open float64) ([]float64, error) {
	if !s.IsSet(flag) {
		return nil, usagef("--%s is missing; see `%s --help`", flag, s.Command.HelpName)
	}
	point, err := api.ParsePoint(s.String(flag), open)
	if err != nil {
		return nil, usagef("--%s %v", flag, err)
	}
	return point, nil
}

func putCommand() *cli.Command {
	return &cli.Command{
		Name:      "put",
		Usage:     "store a value, or a point",
		ArgsUsage: "KEY [VALUE]",
		Description: `Without VALUE, reads standard input. A first write creates the collection, and says so.

transnet put greeting hello --ttl 10m
transnet put -c photos cat.jpg < cat.jpg
transnet put -c houses home "my house" --at 37.77,-122.42
transnet put -c locks backup "$HOSTNAME" --if-absent --ttl 1m`,
		Flags: clientFlags(collectionFlag(), ttlFlag(), minCopiesFlag(),
			switchFlag("if-absent", "only if the key has no value"), ifVersionFlag(),
			&cli.StringFlag{Name: "at", Usage: "the point's coordinates, as `X,Y`"}),
		Action: withKey(1, 2, put),
	}
}

func put(s *session, key []byte) (err error) {
	record := node.Record{Key: key, Value: []byte(s.Args().Get(1))}
	if s.IsSet("at") {
		if record.Point, err = s.point("at", api.Closed); err != nil {
			return err
		}
	}
	if s.NArg() == 1 {
		if isTerminal(os.Stdin) {
			s.notef("reading the value from standard input; end it with Ctrl-D")
		}
		if record.Value, err = io.ReadAll(io.LimitReader(interruptible(s.ctx, os.Stdin), node.MaxValueSize+1)); err != nil {
			return fmt.Errorf("reading the value: %w", err)
		}
	}
	if len(record.Value) > node.MaxValueSize {
		return usagef("the value is over the limit of %d bytes (1 MiB): split it across keys", node.MaxValueSize)
	}
	ack, err := s.client.Put(s.ctx, s.collection(), record, s.write)
	if err != nil {
		return err
	}
	s.noteCreation(ack.Created)
	return show(s, ack, func() {
		s.printf("stored, %s", counted(ack.Copies, "copy", "copies"))
		if ack.Version != "" {
			s.printf(", version %s", ack.Version)
		}
		s.printf("\n")
	})
}

func getCommand() *cli.Command {
	return &cli.Command{
		Name:        "get",
		Usage:       "print a key's value",
		ArgsUsage:   "KEY",
		Description: "Writes the value's exact bytes, and adds a newline only on a terminal.\nWith --json it also shows a point's coordinates, an expiry and a version.",
		Flags:       clientFlags(collectionFlag(), partialFlag(), staleFlag(), statsFlag()),
		Action:      withKey(1, 1, get),
	}
}

func get(s *session, key []byte) error {
	return s.conclude(s.client.Get(s.ctx, s.query(), key, func(r jsonform.Record) error {
		return show(s, r, func() {
			s.printf("%s", jsonform.Bytes(r.Value, r.ValueBase64))
			if isTerminal(os.Stdout) {
				s.printf("\n")
			}
		})
	}))
}

func touchCommand() *cli.Command {
	return &cli.Command{
		Name:      "touch",
		Usage:     "renew a key's expiry without sending its value",
		ArgsUsage: "KEY",
		Description: `The value expires --ttl from now, and keeps its version.

transnet touch session/42 --ttl 30m`,
		Flags:  clientFlags(collectionFlag(), ttlFlag(), ifVersionFlag(), minCopiesFlag()),
		Action: withKey(1, 1, touch),
	}
}

func touch(s *session, key []byte) error {
	if !s.IsSet("ttl") {
		return usagef("--ttl is missing; see `%s --help`", s.Command.HelpName)
	}
	ack, err := s.client.Touch(s.ctx, s.collection(), key, s.write)
	if err != nil {
		return err
	}
	return show(s, ack, func() { s.printf("renewed, %s\n", counted(ack.Copies, "copy", "copies")) })
}

func delCommand() *cli.Command {
	return &cli.Command{
		Name:      "del",
		Usage:     "delete a key, or a span of keys",
		ArgsUsage: "[KEY]",
		Description: `Deleting a key that does not exist is no error. A span is that of "transnet range".
Deleting one is not atomic, and is safe to repeat.

transnet del greeting
transnet del --prefix session/
transnet del --from 2024 --to 2025`,
		Flags: clientFlags(collectionFlag(), minCopiesFlag(), ifVersionFlag(),
			&cli.StringFlag{Name: "prefix", Usage: "delete the keys that start with `P`"},
			&cli.StringFlag{Name: "from", Usage: "delete the keys from `KEY` on"},
			&cli.StringFlag{Name: "to", Usage: "delete the keys before `KEY`"}),
		Action: withKey(0, 1, del),
	}
}

func del(s *session, key []byte) error {
	if s.anySet(spanFlags...) {
		return delSpan(s)
	}
	if err := operands(s.Context, 1, 1); err != nil {
		return err
	}
	ack, err := s.client.Delete(s.ctx, s.collection(), key, s.write)
	if err != nil {
		return err
	}
	return show(s, ack, func() { s.printf("deleted, %s\n", counted(ack.Copies, "copy", "copies")) })
}

var spanFlags = []string{"prefix", "from", "to"}

func delSpan(s *session) error {
	if s.Args().Present() {
		return usagef("give either a key or a span, not both")
	}
	// Pass an empty flag on as an empty bound, which the node refuses. Dropping it would widen the span.
	var span node.Span
	for i, bound := range []*[]byte{&span.Prefix, &span.From, &span.To} {
		if flag := spanFlags[i]; s.IsSet(flag) {
			var err error
			if *bound, err = keyFrom(s.String(flag)); err != nil {
				return err
			}
		}
	}
	result, err := s.client.DeleteSpan(s.ctx, s.collection(), span, s.write)
	if err != nil {
		return err
	}
	return show(s, result, func() { s.printf("deleted %s\n", counted(result.Deleted, "key", "keys")) })
}
