package importer

import (
	"bytes"
	"errors"
	"io"
	"regexp"
	"slices"

	"github.com/trans-net/transnet/cmd/transnet/internal/jsonform"
	"github.com/trans-net/transnet/node"
)

// An archive is an export of all collections. As a Reader it yields the rows of one, and next moves to the one after.
type archive struct {
	file    *jsonFile
	name    string
	schema  node.Schema
	heading *jsonform.Record // the next collection's, once it has been read
	closed  bool             // the last line has been read, or found missing
}

// archiveStart matches the number of collections, also where a tool has turned the lines into an array.
var archiveStart = regexp.MustCompile(`^[\s\[]*\{\s*"collections"\s*:\s*\d+\s*\}`)

func (a *archive) Schema() node.Schema { return a.schema }

func (a *archive) PointColumns() []string { return nil }

// next moves to the next collection, and reports whether there is one. The rows of the last must have been read.
func (a *archive) next() (_ bool, err error) {
	if a.heading == nil {
		return false, nil
	}
	a.name = a.heading.Collection
	if a.schema, err = a.heading.Schema.ToSchema(); err != nil {
		return false, invalidf("collection %q: %v", a.name, err)
	}
	a.heading = nil
	return true, nil
}

func (a *archive) Next() (Row, error) {
	for a.heading == nil {
		line, at, err := a.line()
		switch {
		case errors.Is(err, errNoRecord), err == nil && line.Collections != nil:
		case err != nil:
			return Row{}, err
		case line.Collection != "" && line.Schema != nil && !line.HasKey():
			a.heading = &line
		case a.name == "" || line.Schema != nil || !line.HasKey():
			return Row{}, unreadable(at, errors.New("it is neither a collection with its schema, nor a record of one"))
		default:
			record, err := line.ToRecord()
			if err != nil {
				return Row{}, &RowError{at, err}
			}
			return Row{record, at}, nil
		}
	}
	return Row{}, io.EOF
}

// line returns errNoRecord for the last line.
func (a *archive) line() (line jsonform.Record, at Place, _ error) {
	raw, at, err := a.file.next()
	if errors.Is(err, io.EOF) && !a.closed {
		a.closed = true
		return line, at, &RowError{at, errors.New("the export lacks its last line, so it was cut short")}
	}
	if bad, ok := errors.AsType[*RowError](err); ok {
		return line, at, unreadable(at, bad.Cause)
	}
	if err != nil {
		return line, at, err
	}
	o, _ := parseObject(raw)
	a.closed = slices.Contains(o.names, "complete")
	if a.closed {
		if err := endOfExport(o); !errors.Is(err, errNoRecord) {
			return line, at, &RowError{at, err}
		}
		return line, at, errNoRecord
	}
	if err := jsonform.NewDecoder(bytes.NewReader(raw)).Decode(&line); err != nil {
		return line, at, unreadable(at, jsonform.Explain(err))
	}
	return line, at, nil
}

// unreadable cannot be skipped, or the rows that follow might go into the collection before.
func unreadable(at Place, cause error) error {
	return invalidf("%v: %v; the line may have named a collection, so mend or remove it", at, cause)
}
