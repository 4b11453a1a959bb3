package importer

import (
	"bytes"
	"cmp"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/trans-net/transnet/node"
)

// Options say how to read a file. An empty Format, Encoding, Delimiter, Quote or Decimal is detected.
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
	Encoding  string
	Delimiter string
	Quote     string // `"`, or "none" where quotes are plain text
	Decimal   string
	NoHeader  bool   // the table starts with its first row
	Rows      string // the top-level JSON member that holds the array of rows

	// MaxExpanded limits what a compressed file may expand to, if it is positive.
	MaxExpanded int64

	// Note hears of each guess that the user should know about. It may be nil.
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
	case slices.ContainsFunc(o.Key, isBlankName):
		return invalidf("--key has an empty column name")
	case slices.ContainsFunc(o.Point, isBlankName):
		return invalidf("--point has an empty column name")
	}
	return nil
}

func isBlankName(name string) bool { return foldName(name) == "" }

// pointSchema is the schema that the options alone ask for, once their columns have been told apart.
func (o Options) pointSchema() (node.Schema, error) {
	if o.Geo && len(o.Point) < 2 {
		return node.Schema{}, invalidf("--geo needs two columns: add --point LATITUDE,LONGITUDE")
	}
	if err := o.validate(); err != nil {
		return node.Schema{}, err
	}
	return node.Schema{Dims: len(o.Point), Geo: o.Geo}, nil
}

// withColumns returns o with one column to each name in Key and Point. The file has the names that has accepts.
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

// format goes by the content first, since files are often misnamed and pipes have no name.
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
	case len(head) == 0 && !o.keyed():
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
