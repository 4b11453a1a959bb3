package importer

import (
	"errors"
	"io"
	"regexp"
)

// featuresMember is the member of a GeoJSON collection that holds its rows.
const featuresMember = "features"

// A jsonFile finds the rows of a JSON file: the values at its top level, the items of its arrays,
// or the items under one member of its top-level objects, which are then called frames.
type jsonFile struct {
	scan   jsonScanner
	member string // the member that holds a frame's rows; empty if the file has no frames

	inFrame bool
	found   bool // the current frame's member has been seen
	inArray bool
	item    int
}

// atEnd reports whether only white space is left.
func (f *jsonFile) atEnd() bool {
	_, err := f.scan.skip("")
	return errors.Is(err, io.EOF)
}

// next returns the next row's compact JSON.
func (f *jsonFile) next() ([]byte, Place, error) {
	for {
		separators := ","
		nested := f.inArray || f.inFrame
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
			return f.row(at)
		case f.inFrame && b == '}' && !f.found:
			return nil, at, invalidf("%v: the object that ends here has no member %q", at, f.member)
		case f.inFrame && b == '}':
			f.inFrame = false
		case f.inFrame:
			if err := f.frameMember(at); err != nil {
				return nil, at, err
			}
			continue
		case b == '[' && f.member != "" && !f.found:
			return nil, at, invalidf("%v: the file starts with an array, and not an object with a member %q", at, f.member)
		case b == '[':
			f.inArray = true
		case b == '{' && f.member != "":
			f.inFrame, f.found = true, false
		default:
			return f.row(at)
		}
		f.scan.take()
	}
}

func (f *jsonFile) row(at Place) ([]byte, Place, error) {
	raw, err := f.scan.value(at, !f.inArray)
	f.scan.text.sawRow(len(f.scan.buf), f.scan.line-at.Line)
	return raw, at, err
}

// frameMember enters the rows of a frame, and passes over its other members.
func (f *jsonFile) frameMember(at Place) error {
	rawName, err := f.scan.value(at, false)
	if err != nil {
		return unskippable(err)
	}
	b, err := f.scan.skip(":")
	if err != nil {
		return unskippable(err)
	}
	name := foldName(scalarText(rawName))
	if name == foldName(f.member) {
		if b != '[' {
			return invalidf("%v: %q is not an array", at, f.member)
		}
		f.scan.take()
		f.inArray, f.found = true, true
		return nil
	}
	value, err := f.scan.value(at, false)
	if err != nil {
		return unskippable(err)
	}
	if name == "crs" && foldName(f.member) == featuresMember && !inDegrees.Match(value) {
		return invalidf("%v: the coordinates are not longitude and latitude: convert the file to WGS 84 (EPSG:4326)", at)
	}
	return nil
}

// unskippable turns a row error in the frame itself into a file error, which --skip-bad-rows cannot skip.
func unskippable(err error) error {
	if _, bad := errors.AsType[*RowError](err); bad {
		return fileError(err.Error())
	}
	if errors.Is(err, io.EOF) {
		return nil // next reports the early end
	}
	return err
}

// inDegrees matches an old-style "crs" member that is null or names WGS 84. It also accepts NAD 83 and ETRS 89, which
// are within two metres of WGS 84.
var inDegrees = regexp.MustCompile(`null|CRS84|4326|4269|4258|4979`)
