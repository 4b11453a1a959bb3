// Package importer reads tables, JSON, GeoJSON and export files as people save them, and loads
// their rows into a collection. Its memory does not grow with the file.
package importer

import (
	"bufio"
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"strings"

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

// Options say how to read a file. An empty Format, Encoding, Delimiter or Decimal is detected.
type Options struct {
	Name  string   // of the file, whose extension hints at the format
	Key   string   // the column of keys; GeoJSON and exports need none
	Point []string // the columns of coordinates
	Geo   bool     // the first two of them are latitude and longitude

	Format    string
	Encoding  string
	Delimiter string
	Decimal   string

	// Note hears of each guess that the user should know about. It may be nil.
	Note func(string)
}

func (o Options) notef(format string, args ...any) {
	if o.Note != nil {
		o.Note(fmt.Sprintf(format, args...))
	}
}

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

// Unwrap makes every bad row a [node.ErrInvalid].
func (e *RowError) Unwrap() error { return node.ErrInvalid }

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
}

// Open reads the start of a file to tell its encoding and format.
func Open(r io.Reader, opts Options) (Reader, error) {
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
	if opts.Key != "" && len(bytes.TrimSpace(head)) == 0 && len(head) < sniffSize {
		return nil, invalidf("the file is empty")
	}
	if first, _, _ := bytes.Cut(head, []byte("\n")); bytes.IndexByte(first, 0) >= 0 {
		return nil, invalidf("the file holds binary data, not text: save it as CSV or JSON, or name its --encoding")
	}
	switch format := opts.format(head); format {
	case "csv", "tsv":
		return openTable(text, head, format, opts)
	case "json", "jsonl", "geojson":
		if opts.Key == "" && len(opts.Point) == 0 && archiveStart.Match(head) {
			return &archive{file: newJSONFile(text, head, format, "")}, nil
		}
		return openJSON(text, head, format, opts), nil
	default:
		return nil, invalidf("unknown format %q: use csv, tsv, json, jsonl or geojson", format)
	}
}

func (o Options) validate() error {
	if o.Decimal != "" && o.Decimal != "." && o.Decimal != "," {
		return invalidf(`--decimal is %q: use "." or ","`, o.Decimal)
	}
	for _, name := range o.Point {
		if foldName(name) == "" {
			return invalidf("--point has an empty column name")
		}
	}
	return nil
}

// pointSchema is the schema that the options alone ask for.
func (o Options) pointSchema() (node.Schema, error) {
	if o.Geo && len(o.Point) < 2 {
		return node.Schema{}, invalidf("--geo needs two columns: add --point LATITUDE,LONGITUDE")
	}
	return node.Schema{Dims: len(o.Point), Geo: o.Geo}, nil
}

// format goes by the content first, since files are often misnamed and pipes have no name.
func (o Options) format(head []byte) string {
	if o.Format != "" {
		return strings.ToLower(o.Format)
	}
	ext := strings.ToLower(filepath.Ext(o.Name))
	named := map[string]string{
		".csv": "csv", ".tsv": "tsv", ".tab": "tsv",
		".json": "json", ".geojson": "json", ".jsonl": "jsonl", ".ndjson": "jsonl",
	}[ext]
	head = bytes.TrimLeft(head, jsonSpace)
	switch {
	case len(head) == 0 && o.Key == "":
		return "jsonl" // the export of an empty collection
	case startsAsJSON(head) && named != "jsonl":
		return "json"
	}
	return cmp.Or(named, "csv")
}

func startsAsJSON(head []byte) bool {
	if len(head) == 0 {
		return false
	}
	opening := string(head[:1])
	if rest := bytes.TrimLeft(head[1:], jsonSpace); len(rest) > 0 {
		opening += string(rest[:1])
	}
	switch opening {
	case `{"`, "{}", "[{", "[]", "[[":
		return true
	}
	return false
}

// peek returns the next sniffSize bytes, or all that are left.
func peek(r *bufio.Reader) ([]byte, error) {
	head, err := r.Peek(sniffSize)
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return head, err
}
