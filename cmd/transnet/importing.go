package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/schollz/progressbar/v3"
	"github.com/urfave/cli/v2"

	"github.com/trans-net/transnet/cmd/transnet/internal/api"
	"github.com/trans-net/transnet/cmd/transnet/internal/importer"
	"github.com/trans-net/transnet/node"
)

// shownBadRows is how many of the skipped rows are named. The rest are counted.
const shownBadRows = 10

func importCommand() *cli.Command {
	return &cli.Command{
		Name:      "import",
		Usage:     "load a CSV, TSV, JSON, JSON Lines or GeoJSON file, or an export, plain or gzipped",
		ArgsUsage: "FILE",
		Description: `A row's value is a JSON object of its cells. A file is checked whole before anything is
written, and so is standard input, which is -. Running an import again is safe.

transnet import zipcodes.csv --key zip_code
transnet import sales.csv.gz --key shop --key day
transnet import airports.csv -c airports --key iata --point latitude,longitude --geo
transnet import earthquakes.geojson -c quakes --point mag
transnet import backup.jsonl -c airports --as old-airports`,
		Flags: clientFlags(
			listFlag("key", "the `COLUMN` of keys, or one of several; user.id is a nested field. GeoJSON and exports need none"),
			&cli.StringFlag{Name: "key-separator", DefaultText: "/", Usage: "the `CHARACTER` between the columns of a key"},
			switchFlag("row-keys", "key each row by its number"),
			listFlag("point", "the `COLUMNS` of coordinates; for GeoJSON, properties to add as dimensions"),
			switchFlag("geo", "the first two coordinates are latitude and longitude"),
			switchFlag("skip-bad-rows", "report bad rows and go on, instead of stopping at the first"),
			&cli.StringFlag{Name: "repeated", DefaultText: "refuse", Usage: "`WHICH` to keep of rows that differ and have the same key: first or last"},
			switchFlag("overwrite", "let an export, or --row-keys, change values that are already there"),
			switchFlag("fragment", "take an export that was filtered, split or cut short, or is empty"),
			&cli.StringFlag{Name: "as", Usage: "restore the collection that -c chooses under another `NAME`"},
			&cli.StringFlag{Name: "format", DefaultText: "detected", Usage: "the `FORMAT`: csv, tsv, json, jsonl or geojson"},
			&cli.StringFlag{Name: "encoding", DefaultText: "UTF-8, or what a byte-order mark says", Usage: "the text's `ENCODING`, such as windows-1252"},
			&cli.StringFlag{Name: "delimiter", DefaultText: "detected", Usage: "the `CHARACTER` between cells, or tab"},
			&cli.StringFlag{Name: "quote", DefaultText: "detected", Usage: "the `MARK` round quoted cells, \", or none if quotes are plain text"},
			switchFlag("no-header", "the table has no header, and its columns are 1, 2 and so on"),
			switchFlag("header", "the table has a header, even if that looks like data"),
			&cli.StringFlag{Name: "rows", Usage: "the rows are the array under the top-level JSON `MEMBER`"},
			&cli.StringFlag{Name: "decimal", DefaultText: "detected", Usage: "the decimal `MARK` in coordinates: . or ,"},
			collectionFlag(), ttlFlag(), minCopiesFlag()),
		Action: withNode(1, 1, importFile),
	}
}

func importFile(s *session) error {
	as := unlisted(s.String("as"))
	if s.IsSet("as") && as == "" {
		return usagef("--as needs the name of a collection")
	}
	name := s.Args().First()
	var src io.Reader
	if name == "-" {
		name, src = "standard input", interruptible(s.ctx, os.Stdin)
	} else {
		file, err := openFile(name)
		if err != nil {
			return err
		}
		defer file.Close()
		defer context.AfterFunc(s.ctx, func() { file.Close() })() // interrupts a blocked read, as of a named pipe
		src = file
	}
	var shown progress
	note := func(text string) {
		shown.clear()
		s.notef("%s: %s", name, text)
	}
	skipped := 0
	noteSkipped := func(bad *importer.RowError) {
		if skipped++; skipped <= shownBadRows {
			note("skipped " + bad.Error())
		}
	}
	summary, err := importer.Load(s.ctx, src, s.client.Target(s.write), importer.Job{
		Options: importer.Options{
			Name: name, Note: note,
			Key: s.list("key"), KeySeparator: s.String("key-separator"), RowKeys: s.Bool("row-keys"),
			Point: s.list("point"), Geo: s.Bool("geo"),
			Format: s.String("format"), Encoding: s.String("encoding"), Decimal: s.String("decimal"),
			Delimiter: s.String("delimiter"), Quote: s.String("quote"), NoHeader: s.Bool("no-header"), Rows: s.String("rows"),
			Header: s.Bool("header"), Fragment: s.Bool("fragment"),
		},
		Collection: s.collection(),
		Chosen:     s.IsSet("collection"),
		As:         as,
		Repeated:   s.String("repeated"),
		Overwrite:  s.Bool("overwrite"),
		NewTTL:     s.write.TTL > 0,
		SkipBad:    s.Bool("skip-bad-rows"),
		Skipped:    noteSkipped,
		Progress:   shown.set,
	})
	shown.clear()
	if skipped > shownBadRows {
		note("skipped " + counted(skipped-shownBadRows, "more bad row", "more bad rows"))
	}
	result := api.ImportedOf(summary)
	for _, created := range append([]*api.Creation{result.Created}, result.AlsoCreated...) {
		s.noteCreation(created)
	}
	if err != nil {
		if errors.Is(err, os.ErrClosed) {
			err = cmp.Or(context.Cause(s.ctx), err)
		}
		return fmt.Errorf("%s: %w\n%s", name, err, afterFailure(summary, err))
	}
	if r := summary.Repeats; r.Rows > 0 {
		note(fmt.Sprintf("%s; the %s row of each key is kept. The first is %q, on %v and %v",
			counted(r.Rows, "row has a repeated key", "rows have a repeated key"), cmp.Or(s.String("repeated"), "last"), r.Key, r.First, r.Next))
	}
	return show(s, result, func() {
		into := listed(cmp.Or(as, s.collection()))
		if summary.Archive {
			into = counted(len(summary.Collections), "collection", "collections")
		}
		s.printf("imported %s into %s", counted(result.Records, "record", "records"), into)
		if result.Unchanged > 0 {
			s.printf(", of which %s there already", counted(result.Unchanged, "was", "were"))
		}
		if result.Skipped > 0 {
			s.printf(", and skipped %s", counted(result.Skipped, "bad row", "bad rows"))
		}
		if result.Expired > 0 {
			s.printf(", and passed over %s", counted(result.Expired, "expired row", "expired rows"))
		}
		s.printf("\n")
	})
}

// afterFailure says what state a failed import leaves, and how to go on.
func afterFailure(summary importer.Summary, err error) string {
	state := "Nothing was written."
	if summary.Written > 0 || summary.Unsure && !errors.Is(err, node.ErrInvalid) {
		state = fmt.Sprintf("%s confirmed written; running the import again is safe.", counted(summary.Written, "row is", "rows are"))
	}
	if _, badRow := errors.AsType[*importer.RowError](err); badRow && !errors.Is(err, importer.ErrSwapped) {
		return state + " Mend the row, or pass --skip-bad-rows."
	}
	return state
}

// progress draws a bar if standard error is a terminal.
type progress struct{ bar *progressbar.ProgressBar }

func (p *progress) set(written, total int64) {
	if !isTerminal(os.Stderr) {
		return
	}
	if p.bar == nil {
		p.bar = progressbar.NewOptions64(total,
			progressbar.OptionSetWriter(os.Stderr),
			progressbar.OptionSetDescription("importing"),
			progressbar.OptionShowCount(),
			progressbar.OptionShowIts(),
			progressbar.OptionSetItsString("rows"),
			progressbar.OptionFullWidth(),
			progressbar.OptionClearOnFinish(),
			progressbar.OptionThrottle(100*time.Millisecond))
	}
	p.bar.ChangeMax64(total) // the total changes between collections
	_ = p.bar.Set64(written) // a bar that cannot be drawn is no reason to stop
}

func (p *progress) clear() {
	if p.bar != nil {
		_ = p.bar.Clear()
	}
}
