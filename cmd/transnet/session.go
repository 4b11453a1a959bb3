package main

import (
	"bufio"
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"slices"
	"strings"
	"text/tabwriter"

	"github.com/urfave/cli/v2"

	"github.com/trans-net/transnet/cmd/transnet/internal/api"
	"github.com/trans-net/transnet/cmd/transnet/internal/jsonform"
)

// env returns the name of the environment variable that can set a flag.
func env(flag string) []string {
	return []string{"TRANSNET_" + strings.ToUpper(strings.ReplaceAll(flag, "-", "_"))}
}

func apiFlags() []cli.Flag {
	return []cli.Flag{
		&cli.StringFlag{Name: "api", EnvVars: env("api"), Value: api.DefaultAddr, Usage: "the `HOST:PORT` of the node's HTTP API"},
		&cli.StringFlag{Name: "api-token", EnvVars: env("api-token"), Usage: "the API's `TOKEN`, which it needs off loopback"},
	}
}

// clientFlags returns a command's own flags, followed by those of every command that calls a node.
func clientFlags(own ...cli.Flag) []cli.Flag {
	return slices.Concat(own, apiFlags(), []cli.Flag{
		switchFlag("json", "print one JSON object a line"),
		&cli.DurationFlag{Name: "timeout", DefaultText: "as long as the node is alive", Usage: "give up after `DURATION`"},
	})
}

func collectionFlag() cli.Flag {
	return &cli.StringFlag{Name: "collection", Aliases: []string{"c"}, Value: api.DefaultCollection, Usage: "the collection's `NAME`"}
}

func switchFlag(name, usage string, aliases ...string) cli.Flag {
	return &cli.BoolFlag{Name: name, Aliases: aliases, Usage: usage, DisableDefaultText: true}
}

// apiAddr returns the value of --api. An empty environment variable counts as unset.
func apiAddr(c *cli.Context) string {
	return cmp.Or(strings.TrimSpace(c.String("api")), api.DefaultAddr)
}

// A session is one run of a command that calls a node.
type session struct {
	*cli.Context
	ctx    context.Context
	client *api.Client
	write  api.WriteOptions // zero for a command without such flags
	out    *bufio.Writer    // keeps its first error, which the final flush reports
	lines  *json.Encoder    // nil without --json
}

// withNode makes the action of a command that calls a node, and takes from least to most arguments.
func withNode(least, most int, run func(*session) error) cli.ActionFunc {
	return withOperands(least, most, func(c *cli.Context) error {
		client, err := api.NewClient(apiAddr(c), strings.TrimSpace(c.String("api-token")))
		if err != nil {
			return err
		}
		defer client.Close()
		s := &session{Context: c, ctx: c.Context, client: client, out: bufio.NewWriterSize(c.App.Writer, 64<<10)}
		if c.Bool("json") {
			s.lines = jsonform.NewEncoder(s.out)
		}
		if timeout := c.Duration("timeout"); timeout > 0 {
			var cancel context.CancelFunc
			s.ctx, cancel = context.WithTimeoutCause(s.ctx, timeout, fmt.Errorf("--timeout %v has passed", timeout))
			defer cancel()
		}
		if s.write, err = writeOptions(c); err != nil {
			return err
		}
		err = run(s)
		return cmp.Or(err, s.out.Flush())
	})
}

// withKey is withNode for a command whose first argument is a key.
func withKey(least, most int, run func(s *session, key []byte) error) cli.ActionFunc {
	return withNode(least, most, func(s *session) error {
		key, err := keyFrom(s.Args().First())
		if err != nil {
			return err
		}
		return run(s, key)
	})
}

func (s *session) collection() string { return unlisted(s.String("collection")) }

func (s *session) printf(format string, args ...any) { fmt.Fprintf(s.out, format, args...) }

// notef writes a line to standard error, after the results so far.
func (s *session) notef(format string, args ...any) {
	s.out.Flush()
	fmt.Fprintln(s.App.ErrWriter, sanitize(fmt.Sprintf(format, args...)))
}

// show prints result as JSON with --json, and otherwise calls plain.
func show[T any](s *session, result T, plain func()) error {
	if s.lines != nil {
		return s.lines.Encode(result)
	}
	plain()
	return nil
}

// showTable prints a line for each item: JSON with --json, and otherwise the cells from row, aligned under heading.
func showTable[T any](s *session, items []T, heading []string, row func(T) []string) error {
	var rows [][]string
	for _, item := range items {
		if err := show(s, item, func() { rows = append(rows, row(item)) }); err != nil {
			return err
		}
	}
	if heading != nil && rows != nil {
		rows = slices.Insert(rows, 0, heading)
	}
	align(s.out, rows)
	return nil
}

func align(w io.Writer, rows [][]string) {
	var text strings.Builder
	table := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	for _, cells := range rows {
		fmt.Fprintln(table, sanitize(strings.Join(cells, "\t")))
	}
	table.Flush()
	for line := range strings.Lines(text.String()) {
		fmt.Fprintln(w, strings.TrimRight(line, " \n"))
	}
}
