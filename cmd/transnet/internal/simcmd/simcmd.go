// Package simcmd is the "sim" command: experiments on the simulated rings of overlay/sim, and the paper's figures.
package simcmd

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"
	"text/tabwriter"

	"github.com/urfave/cli/v2"

	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/overlay/sim"
)

const exitUsage = 2

// Command returns the "sim" command with its subcommands.
func Command() *cli.Command {
	return &cli.Command{
		Name:  "sim",
		Usage: "measure simulated networks of any size; needs no running node",
		Subcommands: []*cli.Command{
			hopsCommand(), tablesCommand(), loadCommand(), faultsCommand(), churnCommand(),
			costsCommand(), rangeCommand(), trafficCommand(), pathsCommand(),
			figuresCommand("paper", "draw the paper's figures 3 to 11, as SVG and CSV", paperFigures),
			figuresCommand("claims", "draw figures that test the paper's other claims, as SVG and CSV", claimFigures),
		},
	}
}

func usagef(format string, args ...any) error {
	return cli.Exit(fmt.Sprintf(format, args...), exitUsage)
}

// action adds what every subcommand shares: it takes no arguments, and a ring that cannot be built is bad usage.
func action(run func(*cli.Context) error) cli.ActionFunc {
	return func(c *cli.Context) error {
		if c.Args().Present() {
			return usagef("sim %s takes only flags, not %q; see --help", c.Command.Name, c.Args().First())
		}
		err := run(c)
		if errors.Is(err, sim.ErrConfig) {
			return usagef("%v", err)
		}
		return err
	}
}

// experiment makes a command that prints a table under the given tab-separated header.
func experiment(name, usage, header string, flags []cli.Flag, run func(*cli.Context, *table) error) *cli.Command {
	return &cli.Command{
		Name: name, Usage: usage,
		Flags: append(flags, &cli.BoolFlag{Name: "json", Usage: "print one JSON object a line"}),
		Action: action(func(c *cli.Context) error {
			t := &table{json: c.Bool("json"), header: header}
			if err := run(c, t); err != nil {
				return err
			}
			return t.print(c.App.Writer)
		}),
	}
}

// table collects the rows of a result, so that a failure prints none.
type table struct {
	json   bool
	header string
	rows   strings.Builder
	err    error
}

// add appends a row: the record with --json, and otherwise the formatted cells.
func (t *table) add(record any, format string, cells ...any) {
	if t.json {
		t.err = errors.Join(t.err, json.NewEncoder(&t.rows).Encode(record))
		return
	}
	fmt.Fprintf(&t.rows, format+"\n", cells...)
}

func (t *table) print(w io.Writer) error {
	if t.json {
		_, err := io.WriteString(w, t.rows.String())
		return errors.Join(t.err, err)
	}
	aligned := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintf(aligned, "%s\n%s", t.header, t.rows.String())
	return aligned.Flush()
}

func ringFlags(nodes int, more ...cli.Flag) []cli.Flag {
	return append([]cli.Flag{
		&cli.IntFlag{Name: "nodes", Value: nodes, Usage: "nodes in the ring"},
		&cli.IntFlag{Name: "symbols", Value: overlay.MaxSymbols, Usage: "symbols in a permutation, from 3 to 20"},
		&cli.IntFlag{Name: "neighbours", Value: 8, Usage: "ring neighbours on each side"},
		seedFlag(),
	}, more...)
}

func seedFlag() cli.Flag {
	return &cli.Uint64Flag{Name: "seed", Value: 1, Usage: "the same seed gives the same result"}
}

func routingFlag(value string) cli.Flag {
	const usage = "hybrid, greedy, heuristic, chord (together: all), shortest, wide-chord, koorde, baton, pancake " +
		"or star; several with commas; or rivals, for hybrid and every other overlay that fits the ring"
	return &cli.StringFlag{Name: "routing", Value: value, Usage: usage}
}

func baseFlag() cli.Flag {
	return &cli.IntFlag{
		Name: "base", Usage: "of wide-chord and koorde, and the fan-out of baton", DefaultText: "as many links as ours",
	}
}

func rttFlag() cli.Flag {
	return &cli.StringFlag{Name: "rtt", Usage: "delay the links by a square CSV `FILE` of round trips in ms, or by the built-in model \"world\""}
}

func exactLinksFlag() cli.Flag {
	return &cli.BoolFlag{Name: "exact-links", Usage: "with --rtt, keep the paper's links, whatever their latency"}
}

func lookupsFlag(value int) cli.Flag {
	return &cli.IntFlag{Name: "lookups", Value: value, Usage: "lookups to make"}
}
