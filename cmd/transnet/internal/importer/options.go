package importer

import (
	"bytes"
	"cmp"
	"fmt"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/trans-net/transnet/node"
)

// Options say how to read a file. An empty Format, Delimiter, Quote or Decimal is detected.
//
// A name in Key or Point that has commas stands for several columns, unless the file has a column of that name.
type Options struct {
	Name string // of the file, whose extension hints at the format

	Key          []string // the columns that make a key; GeoJSON and exports need none
	KeySeparator string   // joins them; "/" if empty
	RowKeys      bool     // a row's number is its key

	Point []string // the columns of coordinates
	Geo   bool     // the first two of them are latitude and longitude

	Format    string
	Encoding  string // UTF-8 if empty; a byte-order mark overrides it
	Delimiter string
	Quote     string // `"`, or "none" where quotes are plain text
	Decimal   string
	Header    bool   // the table has a header, even if that looks like data
	NoHeader  bool   // the table starts with its first row
	Rows      string // the top-level JSON member that holds the array of rows
	Fragment  bool   // the file may be any part of an export
	Posted    bool   // the file came as the body of a request, whose line ends a client may have taken out

	// MaxExpanded limits what a compressed file may expand to, if it is positive.
	MaxExpanded int64

	// Note is called with each guess that the user should know about. It may be nil.
	Note func(string)
}

const noQuotes = "none"

func (o Options) notef(format string, args ...any) {
	if o.Note != nil {
		o.Note(fmt.Sprintf(format, args...))
	}
}

// keyed reports whether the user has said where keys come from.
func (o Options) keyed() bool { return len(o.Key) > 0 || o.RowKeys }

func (o Options) validate() error {
	switch {
	case o.Decimal != "" && o.Decimal != "." && o.Decimal != ",":
		return invalidf(`--decimal is %q: use "." or ","`, o.Decimal)
	case o.Quote != "" && o.Quote != `"` && o.Quote != noQuotes:
		return invalidf(`--quote is %q: use none, or '"'`, o.Quote)
	case utf8.RuneCountInString(o.KeySeparator) > 1 || o.KeySeparator == keyEscape:
		return invalidf("--key-separator is %q: use one character, other than a backslash", o.KeySeparator)
	case o.RowKeys && len(o.Key) > 0:
		return invalidf("give either --key or --row-keys, not both")
	case o.Header && o.NoHeader:
		return invalidf("give either --header or --no-header, not both")
	case slices.ContainsFunc(o.Key, isBlankName):
		return invalidf("--key has an empty column name")
	case slices.ContainsFunc(o.Point, isBlankName):
		return invalidf("--point has an empty column name")
	}
	return nil
}

func isBlankName(name string) bool { return foldName(name) == "" }

// pointSchema returns the schema that the options alone ask for. Call it after withColumns.
func (o Options) pointSchema() (node.Schema, error) {
	if o.Geo && len(o.Point) < 2 {
		return node.Schema{}, invalidf("--geo needs two columns: add --point LATITUDE,LONGITUDE")
	}
	if err := o.validate(); err != nil {
		return node.Schema{}, err
	}
	return node.Schema{Dims: len(o.Point), Geo: o.Geo}, nil
}

// withColumns splits the names in Key and Point at their commas, except those that has finds among the file's columns.
func (o Options) withColumns(has func(name string) bool) Options {
	o.Key, o.Point = splitNames(o.Key, has), splitNames(o.Point, has)
	return o
}

func splitNames(names []string, has func(string) bool) (columns []string) {
	for _, name := range names {
		if has(name) {
			columns = append(columns, name)
			continue
		}
		for part := range strings.SplitSeq(name, ",") {
			columns = append(columns, trimName(part))
		}
	}
	return columns
}

// format detects the file's format. The content counts first, since files are often misnamed and pipes have no name.
func (o Options) format(head []byte) string {
	if o.Format != "" {
		return strings.ToLower(o.Format)
	}
	named := map[string]string{
		".csv": "csv", ".tsv": "tsv", ".tab": "tsv",
		".json": "json", ".geojson": "json", ".jsonl": "jsonl", ".ndjson": "jsonl",
	}[filepath.Ext(strings.TrimSuffix(strings.ToLower(o.Name), ".gz"))]
	head = bytes.TrimLeft(head, jsonSpace)
	switch {
	case len(head) <= 1 && o.Fragment:
		return "jsonl" // next to nothing is left of an export
	case jsonStart.Match(head) && named != "jsonl":
		return "json"
	}
	return cmp.Or(named, "csv")
}

// jsonStart matches an object with a name or with nothing in it, or an array of objects or arrays.
var jsonStart = regexp.MustCompile(`^(\{[\s\x1e]*["}]|\[[\s\x1e]*[{\[\]])`)
