package importer

import (
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"

	"github.com/trans-net/transnet/cmd/transnet/internal/jsonform"
	"github.com/trans-net/transnet/node"
)

const passFragment = "pass --fragment to import what it has"

// These match the start of a file, whose lines a tool may have turned into an array.
var (
	startsExport     = regexp.MustCompile(`^[\s\[]*\{\s*("transnet_export"\s*:|"collections"\s*:\s*\d+\s*\})`)
	startsAll        = regexp.MustCompile(`^[\s\[]*\{\s*"collections?"\s*:`)
	startsExportLine = regexp.MustCompile(`^[\s\[]*\{\s*"(transnet_export|collections?|schema|(key|value)(_base64)?|point|expires|complete|count)"\s*:`)
)

// An export reads an export file, and yields the rows of one collection. In an export of all, nextCollection moves on
// to the next. It checks the rows against the file's opening and closing lines, to detect missing ones. An export of an
// earlier release may have neither line, or only the closing one.
type export struct {
	file *jsonFile
	opts Options
	all  bool // the file is an export of all collections

	name    string // empty unless all is set
	schema  node.Schema
	heading *jsonform.Line // the next collection's, once it has been read

	begun, ended bool  // an opening line has been read; the latest line was a closing one
	records      int64 // read since the opening line
	headings     int   // collections that the opening line announced, and that have not come yet
}

func (e *export) Schema() node.Schema { return e.schema }

func (e *export) PointColumns() []string { return nil }

// nextCollection moves to the next collection, and reports whether there is one. Call it once Next returns io.EOF.
func (e *export) nextCollection() (_ bool, err error) {
	if e.heading == nil {
		return false, nil
	}
	e.name = e.heading.Collection
	if e.schema, err = e.heading.Schema.ToSchema(); err != nil {
		return false, invalidf("collection %q: %v", e.name, err)
	}
	e.heading = nil
	return true, nil
}

func (e *export) Next() (Row, error) {
	for e.heading == nil {
		raw, at, err := e.file.next()
		bad, isBad := errors.AsType[*RowError](err)
		switch {
		case errors.Is(err, io.EOF), isBad && (e.begun || e.opts.Fragment) && !e.ended && e.file.atEnd():
			return Row{}, e.finish(at, isBad)
		case isBad:
			return Row{}, e.badLine(at, bad.Cause, false)
		case err != nil:
			return Row{}, err
		}
		line, err := jsonform.ParseLine(raw)
		if err != nil || line.Version != "" && line.Version.Check() != nil {
			if o, ok := parseObject(raw); ok && !e.begun && e.records == 0 && !isExported(o) {
				return Row{}, needKey(o.names)
			}
		}
		switch {
		case err != nil:
			return Row{}, e.badLine(at, err, line.HasKey())
		case line.HasKey():
			return e.row(line.Record, at)
		}
		if err := e.frame(line, at); err != nil {
			return Row{}, err
		}
	}
	return Row{}, io.EOF
}

// isExported reports whether o has only an export's fields, and so is a damaged record rather than a plain row.
func isExported(o object) bool {
	fields := []string{"key", "key_base64", "value", "value_base64", "point", "distance", "expires", "schema", "transnet_export", "collections"}
	return !slices.ContainsFunc(o.names, func(name string) bool { return !slices.Contains(fields, name) })
}

// badLine returns the error for a bad line. In an export of all, only a record may be skipped: any other line may have
// named a collection, and the rows after it would go into the wrong one.
func (e *export) badLine(at Place, cause error, isRecord bool) error {
	if e.records++; e.all && !isRecord {
		return invalidf("%v: %v; the line may have named a collection, so mend or remove it", at, cause)
	}
	if !e.begun {
		cause = fmt.Errorf("%w; if this file is not an export, pass --key", cause)
	}
	return &RowError{at, cause}
}

func (e *export) row(line jsonform.Record, at Place) (_ Row, err error) {
	if e.all && (e.name == "" || line.Schema != nil) {
		return Row{}, e.badLine(at, errors.New("it is no record of a collection that a line above names"), false)
	}
	if line.Schema != nil {
		e.schema, err = line.Schema.ToSchema()
	} else if !e.all && e.schema.Dims == 0 && e.schema.Placement == node.Balanced && line.Point != nil {
		if e.schema.Dims = len(line.Point); !e.opts.Geo {
			e.opts.notef("the records have points but no schema, so a new collection is geographic only with --geo")
		}
	}
	record, unfit := line.ToRecord()
	if err = errors.Join(err, unfit); err != nil {
		return Row{}, e.badLine(at, err, true)
	}
	e.records, e.ended = e.records+1, false
	return Row{record, at}, nil
}

// frame handles an opening line, a collection's heading or a closing line.
func (e *export) frame(line jsonform.Line, at Place) (err error) {
	var lack string
	switch {
	case line.Complete != nil:
		if line.Count != e.records {
			lack = fmt.Sprintf("counts %d records, and the file has %d", line.Count, e.records)
		} else if e.headings != 0 || line.Export != 0 && !e.begun {
			lack = "lacks its first line, or one that names a collection"
		} else if !*line.Complete && !e.opts.Fragment {
			err = &RowError{at, errors.New("the export says here that it is not complete: " + passFragment)}
		}
		e.ended, e.records = true, 0
	case line.Export > jsonform.ExportVersion:
		return invalidf("%v: the export is of a later release, which alone can import it", at)
	case line.Schema == nil && line.Export == 0 && line.Collections == nil:
		return e.badLine(at, errors.New(`it has neither a "key" nor a "schema"`), false)
	case e.all != (line.Collections != nil || line.Collection != ""):
		return invalidf("%v: the file mixes an export of all collections with other records: import them apart", at)
	case line.Collection != "" && line.Schema != nil:
		e.heading, e.headings = &line, e.headings-1
	case line.Export != 0 || line.Collections != nil:
		if e.begun && !e.ended {
			lack = "above lacks its last line"
		}
		if e.begun, e.ended, e.records = true, false, 0; line.Collections != nil {
			e.headings = *line.Collections
		}
	}
	if lack != "" && !e.opts.Fragment {
		return invalidf("%v: the export %s, so it was split or filtered: %s", at, lack, passFragment)
	}
	if line.Schema != nil && !e.all {
		if e.schema, err = line.Schema.ToSchema(); err != nil {
			return invalidf("%v: %v", at, err)
		}
	}
	return err
}

// finish returns io.EOF if the file may end here.
func (e *export) finish(at Place, inLine bool) error {
	switch {
	case e.ended:
	case e.opts.Fragment && inLine:
		e.opts.notef("%v is cut short, and is passed over", at)
	case e.opts.Fragment:
	case e.begun || e.all:
		return invalidf("the export lacks its last line, so it was cut short, split or filtered: %s", passFragment)
	default:
		e.opts.notef("no line ends the records, as in an export of an earlier release, so nothing shows whether they are all there")
	}
	return io.EOF
}
