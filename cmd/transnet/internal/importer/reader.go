// Package importer reads tables, JSON, GeoJSON and export files as people save them, and loads their rows into a
// collection. Its memory grows by only one bit for each row. It writes through a [Target], and calls back through a
// [Job] with notes, bad rows and progress.
package importer

import (
	"bytes"
	"fmt"
	"io"
	"slices"

	"github.com/trans-net/transnet/node"
)

// Limits on a file's shape.
const (
	// MaxRowSize leaves room for the largest value with every byte escaped.
	MaxRowSize = 8 << 20
	MaxDepth   = 64
	MaxColumns = 16_384

	// Limits on the text between rows, which bound the work on a file that has little else. They leave room for all the
	// blank rows of a spreadsheet, and each row earns a further allowance.
	maxGapBytes, gapBytesPerRow = 64 << 20, 4 << 10
	maxGapLines, gapLinesPerRow = 2_000_000, 100

	// sniffSize is how much of a file is looked at to tell its format and header.
	sniffSize = 256 << 10
)

var errRowTooLong = fmt.Errorf("the row is longer than the limit of %d MiB", MaxRowSize>>20)

// A Place says where in a file a row is.
type Place struct {
	Line int
	Item int // counts from 1 in a JSON array, whose rows may share a line
}

func (p Place) String() string {
	if p.Item > 0 {
		return fmt.Sprintf("line %d (item %d)", p.Line, p.Item)
	}
	return fmt.Sprintf("line %d", p.Line)
}

// A Row is a record and where it came from.
type Row struct {
	node.Record
	Place
}

// A RowError describes one bad row. Reading may go on after it.
type RowError struct {
	Place
	Cause error
}

func (e *RowError) Error() string { return fmt.Sprintf("%v: %v", e.Place, e.Cause) }

// Unwrap makes every bad row a [node.ErrInvalid], as well as its cause.
func (e *RowError) Unwrap() []error { return []error{node.ErrInvalid, e.Cause} }

// A fileError is bad input that skipping a row cannot get round.
type fileError string

func (e fileError) Error() string { return string(e) }
func (e fileError) Unwrap() error { return node.ErrInvalid }

func invalidf(format string, args ...any) error { return fileError(fmt.Sprintf(format, args...)) }

// A Reader yields the rows of one file.
type Reader interface {
	// Next returns the next row, a *RowError for a bad one, or io.EOF.
	Next() (Row, error)
	// Schema returns the schema that the rows read so far call for.
	Schema() node.Schema
	// PointColumns names the columns of coordinates, if the user chose their order.
	PointColumns() []string
}

// Open reads the start of a file to tell its format.
func Open(r io.Reader, opts Options) (Reader, error) {
	// An empty value, as a form or a script sends it, counts as no value.
	if slices.Equal(opts.Key, []string{""}) {
		opts.Key = nil
	}
	if slices.Equal(opts.Point, []string{""}) {
		opts.Point = nil
	}
	if err := opts.validate(); err != nil {
		return nil, err
	}
	text, head, err := openText(r, opts)
	if err != nil {
		return nil, err
	}
	if len(bytes.TrimSpace(head)) == 0 && len(head) < sniffSize && !opts.Fragment {
		return nil, invalidf("the file is empty, as a failed export leaves it; if it is meant to hold no records, pass --fragment")
	}
	rows, err := openFormat(text, head, opts)
	if err == nil && opts.RowKeys {
		rows = &numbered{Reader: rows}
	}
	return rows, err
}

func openFormat(text text, head []byte, opts Options) (Reader, error) {
	switch format := opts.format(head); format {
	case "csv", "tsv":
		if opts.Rows != "" || opts.Fragment {
			return nil, invalidf("--rows is for JSON, as --fragment is for an export, and the file is a table")
		}
		return openTable(text, head, format, opts)
	case "json", "jsonl", "geojson":
		if opts.NoHeader || opts.Header || opts.Quote != "" {
			return nil, invalidf("--header, --no-header and --quote are for tables, and the file is JSON; if it is not, name its --format")
		}
		return openJSON(&jsonFile{scan: jsonScanner{text: text, line: 1}, member: opts.Rows}, head, format, opts)
	default:
		return nil, invalidf("unknown format %q: use csv, tsv, json, jsonl or geojson", format)
	}
}
