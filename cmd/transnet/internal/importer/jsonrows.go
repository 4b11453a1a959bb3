package importer

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/trans-net/transnet/cmd/transnet/internal/jsonform"
	"github.com/trans-net/transnet/node"
)

// errNoRecord marks a line of an export that carries only the schema, or ends it.
var errNoRecord = errors.New("no record")

// jsonRows turns JSON objects into records. The first object decides whether they are plain rows,
// GeoJSON features or exported records.
type jsonRows struct {
	file    *jsonFile
	opts    Options
	schema  node.Schema
	convert func(raw []byte, o object) (node.Record, error)
}

func openJSON(text *bufio.Reader, head []byte, format string, opts Options) *jsonRows {
	j := &jsonRows{file: newJSONFile(text, head, format, opts.Key), opts: opts}
	j.schema = node.Schema{Dims: len(opts.Point), Geo: opts.Geo}
	if j.file.hasCollections {
		j.readFeatures()
	}
	return j
}

func (j *jsonRows) Schema() node.Schema { return j.schema }

func (j *jsonRows) Next() (Row, error) {
	for {
		raw, at, err := j.file.next()
		if err != nil {
			return Row{}, err
		}
		o, ok := parseObject(raw)
		if !ok {
			return Row{}, &RowError{at, fmt.Errorf("a row must be a JSON object, not %s", excerpt(string(raw)))}
		}
		if j.convert == nil {
			if err := j.chooseKind(o); err != nil {
				return Row{}, err
			}
		}
		record, err := j.convert(raw, o)
		if errors.Is(err, errNoRecord) {
			continue
		} else if err != nil {
			return Row{}, &RowError{at, err}
		}
		return Row{record, at}, nil
	}
}

func (j *jsonRows) chooseKind(first object) (err error) {
	switch {
	case isFeature(first):
		j.readFeatures()
	case j.opts.Key != "":
		j.convert = j.plainRow
		j.schema, err = j.opts.pointSchema()
	case !isExported(first):
		err = needKey(first.names)
	case len(j.opts.Point) > 0:
		err = invalidf("an export carries its own points: leave out --point, or add --key to read it as plain rows")
	default:
		j.convert = j.exported
	}
	return err
}

func (j *jsonRows) plainRow(raw []byte, o object) (r node.Record, err error) {
	r.Value = raw
	if r.Key, err = keyOf(o, j.opts.Key); err != nil {
		return r, err
	}
	for dim, name := range j.opts.Point {
		x, err := j.coordinate(o, name, j.opts.Geo && dim < 2)
		if err != nil {
			return r, err
		}
		r.Point = append(r.Point, x)
	}
	return r, nil
}

func keyOf(o object, name string) ([]byte, error) {
	raw, err := o.get(name)
	if err != nil {
		return nil, err
	}
	if raw[0] == '{' || raw[0] == '[' {
		return nil, fmt.Errorf("the key column %q holds %s, not a string or a number", name, excerpt(string(raw)))
	}
	key := scalarText(raw)
	if strings.TrimSpace(key) == "" {
		return nil, emptyKey(name)
	}
	return []byte(key), nil
}

func (j *jsonRows) coordinate(o object, name string, degrees bool) (float64, error) {
	raw, err := o.get(name)
	if err != nil {
		return 0, err
	}
	return j.number(name, raw, degrees)
}

// number reads a JSON number, or a string that holds one.
func (j *jsonRows) number(name string, raw []byte, degrees bool) (float64, error) {
	style := numberStyle{decimal: "."}
	if raw[0] == '"' && j.opts.Decimal != "" {
		style = numberStyle{j.opts.Decimal, true}
	}
	return style.parse(name, scalarText(raw), degrees)
}

func isExported(o object) bool {
	fields := []string{"key", "key_base64", "value", "value_base64", "point", "distance", "expires", "schema"}
	if node.Version(o.text("version")).Check() == nil {
		fields = append(fields, "version") // any other is a column of the user's
	}
	return isTrailer(o) || len(o.names) > 0 && !slices.ContainsFunc(o.names, func(name string) bool { return !slices.Contains(fields, name) })
}

// isTrailer knows the line that ends a stream of the HTTP API.
func isTrailer(o object) bool {
	return len(o.names) > 1 && o.names[0] == "complete" && o.names[1] == "count"
}

// endOfExport returns errNoRecord, unless the trailer says that something is missing.
func endOfExport(trailer object) error {
	if trailer.text("complete") != "true" {
		return errors.New("the export says here that it is not complete")
	}
	return errNoRecord
}

func (j *jsonRows) exported(raw []byte, o object) (node.Record, error) {
	if isTrailer(o) {
		return node.Record{}, endOfExport(o)
	}
	var line jsonform.Record
	err := jsonform.NewDecoder(bytes.NewReader(raw)).Decode(&line)
	if err != nil {
		return node.Record{}, fmt.Errorf("%w; if this file is not an export, pass --key", jsonform.Explain(err))
	}
	if line.Schema != nil {
		if j.schema, err = line.Schema.ToSchema(); err != nil {
			return node.Record{}, err
		}
		if !line.HasKey() {
			return node.Record{}, errNoRecord
		}
	} else if j.schema.Dims == 0 && j.schema.Placement == node.Balanced {
		j.schema.Dims = len(line.Point)
	}
	return line.ToRecord()
}
