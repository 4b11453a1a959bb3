package importer

import (
	"errors"
	"fmt"

	"github.com/trans-net/transnet/node"
)

// jsonRows turns JSON objects into records. The first object decides whether they are plain rows or GeoJSON features.
type jsonRows struct {
	file    *jsonFile
	opts    Options
	schema  node.Schema
	convert func(raw []byte, o object) (node.Record, error)

	pointColumns []string
	rowsHint     string // a member of the first object that may be what holds the rows
}

func openJSON(file *jsonFile, head []byte, format string, opts Options) (Reader, error) {
	first := outlineOf(head)
	j := &jsonRows{opts: opts, file: file}
	j.schema = node.Schema{Dims: len(splitNames(opts.Point, among(nil))), Geo: opts.Geo}
	switch {
	case opts.Rows != "":
	case first.isTopology():
		return nil, invalidf("the file is TopoJSON: convert it to GeoJSON, as topo2geo and ogr2ogr do")
	case first.isFeatureCollection(format, opts.Key):
		j.file.member = featuresMember
		j.readFeatures()
	case startsExport.Match(head) && opts.keyed():
		return nil, invalidf("the file is an export, which carries its own keys: leave out --key and --row-keys")
	case !opts.keyed() && !first.has("geometry") && first.rowsMember() == "" && (startsExportLine.Match(head) || opts.Fragment):
		if len(opts.Point) > 0 {
			return nil, invalidf("an export carries its own points: leave out --point, or add --key to read the file as plain rows")
		}
		return &export{file: file, opts: opts, all: startsAll.Match(head), schema: j.schema}, nil
	default:
		j.rowsHint = first.rowsMember()
	}
	return j, nil
}

func (j *jsonRows) Schema() node.Schema { return j.schema }

func (j *jsonRows) PointColumns() []string { return j.pointColumns }

func (j *jsonRows) Next() (Row, error) {
	row, err := j.next()
	member := j.rowsHint
	j.rowsHint = ""
	if member == "" {
		return row, err
	}
	hint := fmt.Sprintf("if the rows are under %s, pass --rows %[1]s", excerpt(member))
	bad, isBad := errors.AsType[*RowError](err)
	switch {
	case isBad:
		bad.Cause = fmt.Errorf("%w; %s", bad.Cause, hint)
	case errors.Is(err, node.ErrInvalid):
		err = invalidf("%v; %s", err, hint)
	case err == nil && j.opts.RowKeys:
		j.opts.notef("the top-level object is taken for one row; %s", hint)
	}
	return row, err
}

func (j *jsonRows) next() (Row, error) {
	raw, at, err := j.file.next()
	o, ok := parseObject(raw)
	if err == nil && !ok {
		err = &RowError{at, fmt.Errorf("a row must be a JSON object, not %s", excerpt(string(raw)))}
	} else if err == nil && j.convert == nil {
		err = j.chooseKind(o)
	}
	if err != nil {
		return Row{}, err
	}
	record, err := j.convert(raw, o)
	if err != nil {
		return Row{}, &RowError{at, err}
	}
	return Row{record, at}, nil
}

func (j *jsonRows) chooseKind(first object) (err error) {
	switch {
	case isFeature(first), isGeometry(first) && len(j.opts.Key) == 0:
		j.rowsHint = ""
		j.readFeatures()
	case j.opts.keyed():
		j.opts = j.opts.withColumns(first.has)
		j.convert, j.pointColumns = j.plainRow, j.opts.Point
		j.schema, err = j.opts.pointSchema()
	default:
		err = needKey(first.names)
	}
	return err
}

func (j *jsonRows) plainRow(raw []byte, o object) (r node.Record, err error) {
	r.Value = raw
	parts := make([]string, len(j.opts.Key))
	for i, name := range j.opts.Key {
		if parts[i], err = o.keyCell(name); err != nil {
			return r, err
		}
	}
	if r.Key, err = j.opts.joinKey(parts); err != nil {
		return r, err
	}
	for dim, name := range j.opts.Point {
		cell, err := o.field(name)
		if err != nil {
			return r, err
		}
		x, err := j.number(name, cell, j.opts.Geo && dim < 2)
		if err != nil {
			return r, err
		}
		r.Point = append(r.Point, x)
	}
	return r, nil
}

// number reads a JSON number, or a string that holds one.
func (j *jsonRows) number(name string, raw []byte, degrees bool) (float64, error) {
	style := numberStyle{decimal: "."}
	if raw[0] == '"' && j.opts.Decimal != "" {
		style = numberStyle{j.opts.Decimal, true}
	}
	return style.parse(name, scalarText(raw), degrees)
}
