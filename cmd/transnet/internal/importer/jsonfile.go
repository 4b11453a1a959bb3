package importer

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"strings"
)

// A jsonFile finds the rows of a JSON file: the values at its top level, the items of its arrays,
// or the features of a GeoJSON collection.
type jsonFile struct {
	scan jsonScanner

	hasCollections bool // top-level objects are feature collections
	inCollection   bool
	inArray        bool
	item           int
}

func newJSONFile(text *bufio.Reader, head []byte, format, key string) *jsonFile {
	return &jsonFile{
		scan:           jsonScanner{text: text, line: 1},
		hasCollections: startsCollection(head, format, key),
	}
}

// startsCollection reports whether head starts a GeoJSON feature collection, whose members may
// come in any order, and not a row that happens to have a column named "features".
func startsCollection(head []byte, format, key string) bool {
	dec := json.NewDecoder(bytes.NewReader(bytes.TrimLeft(head, jsonSpace)))
	if open, _ := dec.Token(); open != json.Delim('{') {
		return false
	}
	for dec.More() {
		token, _ := dec.Token()
		name, _ := token.(string)
		var value json.RawMessage
		err := dec.Decode(&value)
		switch name = foldName(name); {
		case name == "type" && err == nil:
			return strings.EqualFold(scalarText(value), "FeatureCollection")
		case err != nil:
			// The member runs on past the sample, as the features of a large collection do.
			return format == "geojson" || name == "features" && format != "jsonl" && errors.Is(err, io.ErrUnexpectedEOF)
		case name == foldName(key) && format != "geojson":
			return false
		}
	}
	return false
}

// next returns the next row's compact JSON.
func (f *jsonFile) next() ([]byte, Place, error) {
	for {
		separators := ","
		nested := f.inArray || f.inCollection
		if !nested {
			separators += byteOrderMark + "\x1a"
		}
		b, err := f.scan.skip(separators)
		at := Place{Line: f.scan.line}
		switch {
		case errors.Is(err, io.EOF) && nested:
			return nil, at, invalidf("%v: the file ends before its JSON does; it may have been cut short", at)
		case err != nil:
			return nil, at, err
		case f.inArray && b == ']':
			f.inArray = false
		case f.inArray:
			f.item++
			at.Item = f.item
			raw, err := f.scan.value(at, false)
			return raw, at, err
		case f.inCollection && b == '}':
			f.inCollection = false
		case f.inCollection:
			if err := f.collectionMember(at); err != nil {
				return nil, at, err
			}
			continue
		case b == '[':
			f.inArray = true
		case b == '{' && f.hasCollections:
			f.inCollection = true
		default:
			raw, err := f.scan.value(at, true)
			return raw, at, err
		}
		f.scan.take()
	}
}

// collectionMember enters the features of a collection, and passes over its other members.
func (f *jsonFile) collectionMember(at Place) error {
	rawName, err := f.scan.value(at, false)
	if err != nil {
		return unskippable(err)
	}
	b, err := f.scan.skip(":")
	if err != nil {
		return unskippable(err)
	}
	name := foldName(scalarText(rawName))
	if name == "features" {
		if b != '[' {
			return invalidf(`%v: "features" is not an array`, at)
		}
		f.scan.take()
		f.inArray = true
		return nil
	}
	value, err := f.scan.value(at, false)
	if err != nil {
		return unskippable(err)
	}
	if name == "crs" && !inDegrees(value) {
		return invalidf("%v: the coordinates are not longitude and latitude: convert the file to WGS 84 (EPSG:4326)", at)
	}
	return nil
}

// unskippable words an error in the frame round the rows.
func unskippable(err error) error {
	if _, bad := errors.AsType[*RowError](err); bad {
		return fileError(err.Error())
	}
	if errors.Is(err, io.EOF) {
		return nil // next reports the early end
	}
	return err
}

// inDegrees reports whether an old-style "crs" member names WGS 84, or NAD 83 or ETRS 89,
// which are within two metres of it.
func inDegrees(crs []byte) bool {
	for _, name := range []string{"null", "CRS84", "4326", "4269", "4258", "4979"} {
		if bytes.Contains(crs, []byte(name)) {
			return true
		}
	}
	return false
}
