// Package importer reads tables, JSON, GeoJSON and export files as people save them, and loads
// their rows into a collection. Its memory does not grow with the file.
package importer

import (
	"bufio"
	"bytes"
	"errors"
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

	// sniffSize is how much of a file is looked at to tell its encoding, format and header.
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
	// Schema returns the collection that the rows read so far call for.
	Schema() node.Schema
	// PointColumns names the coordinates of those rows, where the user chose their order.
	PointColumns() []string
}

// Open reads the start of a file to tell its encoding and format.
func Open(r io.Reader, opts Options) (Reader, error) {
	// A form or a script leaves a flag out by leaving it empty.
	if slices.Equal(opts.Key, []string{""}) {
		opts.Key = nil
	}
	if slices.Equal(opts.Point, []string{""}) {
		opts.Point = nil
	}
	if err := opts.validate(); err != nil {
		return nil, err
	}
	text, err := decodeText(r, opts)
	if err != nil {
		return nil, err
	}
	head, err := peek(text)
	if err != nil {
		return nil, err
	}
	if opts.keyed() && len(bytes.TrimSpace(head)) == 0 && len(head) < sniffSize {
		return nil, invalidf("the file is empty")
	}
	if first, _, _ := bytes.Cut(head, []byte("\n")); bytes.IndexByte(first, 0) >= 0 {
		return nil, invalidf("the file holds binary data, not text: save it as CSV or JSON, or name its --encoding")
	}
	rows, err := openFormat(text, head, opts)
	if err == nil && opts.RowKeys {
		rows = &numbered{Reader: rows}
	}
	return rows, err
}

func openFormat(text *bufio.Reader, head []byte, opts Options) (Reader, error) {
	switch format := opts.format(head); format {
	case "csv", "tsv":
		if opts.Rows != "" {
			return nil, invalidf("--rows is for JSON, and the file is a table")
		}
		return openTable(text, head, format, opts)
	case "json", "jsonl", "geojson":
		if opts.NoHeader || opts.Quote != "" {
			return nil, invalidf("--no-header and --quote are for tables, and the file is JSON; if it is not, name its --format")
		}
		if !opts.keyed() && len(opts.Point) == 0 && opts.Rows == "" && archiveStart.Match(head) {
			return &archive{file: newJSONFile(text, "")}, nil
		}
		return openJSON(text, outlineOf(head), format, opts)
	default:
		return nil, invalidf("unknown format %q: use csv, tsv, json, jsonl or geojson", format)
	}
}

// peek returns the next sniffSize bytes, or all that are left.
func peek(r *bufio.Reader) ([]byte, error) {
	head, err := r.Peek(sniffSize)
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return head, err
}
