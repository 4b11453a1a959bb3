package main

import (
	"bufio"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/urfave/cli/v2"

	"github.com/trans-net/transnet/cmd/transnet/internal/api"
	"github.com/trans-net/transnet/cmd/transnet/internal/jsonform"
)

func exportCommand() *cli.Command {
	return &cli.Command{
		Name:      "export",
		Usage:     "save a collection, or all of them, as JSON Lines that import reads back",
		ArgsUsage: "[FILE]",
		Description: `The export is of one moment, for which writers pause for under a second, unless it is --partial or --stale.
Keys, values, points, expiry times and the collection's schema all come back exactly.
FILE is replaced only once the export is whole, and is gzipped if its name ends in .gz.
Without FILE, or with -, the export goes to standard output.

transnet export --all backup.jsonl
transnet import backup.jsonl
transnet export -c airports airports.jsonl.gz
transnet import -c airports airports.jsonl.gz`,
		Flags: clientFlags(collectionFlag(), partialFlag(), staleFlag(), statsFlag(),
			switchFlag("all", "export every collection, each with its name and schema"),
			switchFlag("set-aside", "export the values that this node took out of service; see set-aside --help")),
		Action: withNode(0, 1, export),
	}
}

// exported is what an export to a file prints.
type exported struct {
	File     string `json:"file"`
	Records  int64  `json:"records"`
	Complete bool   `json:"complete"`
}

func export(s *session) error {
	name := s.Args().First()
	switch {
	case s.Bool("all") && (s.IsSet("collection") || s.Bool("set-aside")):
		return usagef("--all goes with neither -c nor --set-aside")
	case s.Args().Present() && name == "":
		return usagef("the name of the file is empty")
	case name == "" || name == "-" || isStdout(name):
		keepPrivate(s.Context)
		return s.conclude(s.exportTo(s.out))
	}
	end, err := s.exportToFile(name)
	if err != nil {
		return fmt.Errorf("%w\n%s was not changed.", err, name) //nolint:staticcheck // a sentence for the user
	}
	return s.conclude(end, show(s, exported{name, end.Count, end.Complete}, func() {
		what := listed(s.collection())
		if s.Bool("all") {
			what = "all collections"
		}
		s.printf("exported %s of %s to %s\n", counted(end.Count, "record", "records"), what, listed(name))
	}))
}

// isStdout reports whether name is /dev/stdout or the like, which must be written to and not replaced.
func isStdout(name string) bool {
	named, err := os.Stat(name)
	stdout, errStdout := os.Stdout.Stat()
	return err == nil && errStdout == nil && os.SameFile(named, stdout)
}

func (s *session) exportToFile(name string) (end api.End, err error) {
	if !signal.Ignored(syscall.SIGHUP) { // catch it, so that a closed terminal leaves no temporary file
		ctx, stop := signal.NotifyContext(s.ctx, syscall.SIGHUP)
		defer stop()
		s.ctx = ctx
	}
	file, err := newReplacement(name)
	if err != nil {
		return end, err
	}
	defer file.discard()
	buffered := bufio.NewWriterSize(file, 64<<10)
	if isGzipped(name) {
		packed := gzip.NewWriter(buffered)
		if end, err = s.exportTo(packed); err == nil {
			err = packed.Close()
		}
	} else {
		end, err = s.exportTo(buffered)
	}
	if err == nil {
		err = buffered.Flush()
	}
	if err == nil && file.replaces {
		err = checkOverwrite(name, end, s.Bool("all"))
	}
	if err == nil {
		err = file.commit()
	}
	return end, err
}

// checkOverwrite refuses to replace the export at path with one that plainly holds less.
func checkOverwrite(path string, next api.End, ofAll bool) error {
	const advice = ": give it a new name, or remove the earlier one first"
	switch wasOfAll, hadRecords := peekAtExport(path); {
	case !next.Complete:
		return errors.New("some data could not be reached, and an incomplete export replaces no file" + advice)
	case hadRecords && next.Count == 0:
		return errors.New("the export has no records, and would replace one that has" + advice)
	case wasOfAll && hadRecords && !ofAll:
		return usagef("without --all the export is of one collection, and would replace one of all" + advice)
	}
	return nil
}

// peekAtExport reads a file up to its first record. A file that cannot be read as an export counts as empty.
func peekAtExport(path string) (ofAll, hasRecords bool) {
	file, err := os.Open(path)
	if err != nil {
		return false, false
	}
	defer file.Close()
	var text io.Reader = file
	if isGzipped(path) {
		if text, err = gzip.NewReader(file); err != nil {
			return false, false
		}
	}
	lines := bufio.NewScanner(text)
	lines.Buffer(nil, api.MaxBatchSize)
	for lines.Scan() {
		line, err := jsonform.ParseLine(lines.Bytes())
		if err != nil || line.HasKey() {
			return ofAll, err == nil
		}
		ofAll = ofAll || line.Collections != nil || line.Collection != ""
	}
	return ofAll, false
}

func isGzipped(name string) bool { return strings.HasSuffix(strings.ToLower(name), ".gz") }

// exportTo writes the closing line only if the node's stream had one, so that import can detect a truncated export.
func (s *session) exportTo(w io.Writer) (api.End, error) {
	lines := jsonform.NewEncoder(w)
	visit := func(r jsonform.Record) error { return lines.Encode(r) }
	end, err := s.client.Export(s.ctx, s.query(), s.Bool("all"), s.Bool("set-aside"), visit)
	if err != nil {
		return end, err
	}
	return end, lines.Encode(api.End{Complete: end.Complete, Count: end.Count, Export: end.Export})
}
