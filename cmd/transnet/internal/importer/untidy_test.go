package importer

import (
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/trans-net/transnet/node"
)

func gzipped(text string) string {
	var packed bytes.Buffer
	w := gzip.NewWriter(&packed)
	_, _ = w.Write([]byte(text)) // a buffer takes everything
	w.Close()
	return packed.String()
}

func byKey(columns ...string) Options { return Options{Key: columns} }

func TestUntidyFilesGiveTheirRows(t *testing.T) {
	const (
		point      = `{"type":"Point","coordinates":[2,48]}`
		strayTSV   = "id\tname\na\t\"open\nb\tplain\nc\t12\"\nd\tlast\n"
		wrapped    = `{"count":2,"items":[{"id":"a"},{"id":"b"}],"next":null}`
		withID     = `{"type":"Feature","geometry":` + point + `,"properties":{"id":7}}`
		withNullID = `{"type":"Feature","geometry":` + point + `,"properties":{"id":null}}`
	)
	hashOf := func(feature string) string { return read(feature, Options{}).keys() }
	for name, c := range map[string]struct {
		text       string
		opts       Options
		keys, note string
	}{
		"two columns":          {"a,b\nx,1\nx/y,\n", byKey("a", "b"), `x/1 x\/y/`, ""},
		"a sum":                {"a,b\nx,1\nTotal,\n", byKey("a", "b"), "x/1 Total/", "only a sum"},
		"two in one flag":      {"a,b\nx,1\n", byKey("a, b"), "x/1", ""},
		"a separator":          {`{"a":"x:y","b":1}`, Options{Key: []string{"b", "a"}, KeySeparator: ":"}, `1:x\:y`, ""},
		"a comma in a name":    {"\"a,b\",a,b\nx,y,z\n", byKey("a,b"), "x", ""},
		"nested":               {`{"user":{"id":5,"tags":["t"]}}`, byKey("user.id", "user.tags.0"), "5/t", ""},
		"a dot in a name":      {`{"user":{"id":5},"user.id":6}`, byKey("user.id"), "6", ""},
		"row keys":             {"a,b\n1,2\n\n1,2\n", Options{RowKeys: true}, "000000000001 000000000002", ""},
		"no header":            {"x;1\ny;2\n", Options{Key: []string{"1", "column_2"}, NoHeader: true}, "x/1 y/2", ""},
		"no header, sep":       {"sep=|\nx|1\n", Options{Key: []string{"1"}, NoHeader: true}, "x", ""},
		"years as names":       {"land,2019,2020\nPeru,31,32\nChad,15,16\n", Options{RowKeys: true}, "000000000001 000000000002", ""},
		"codes as names":       {"site,PM10,50%\nQuay,31,32\n", Options{RowKeys: true}, "000000000001", ""},
		"days as names":        {"land,1/22/20\nPeru,3\n", Options{RowKeys: true}, "000000000001", ""},
		"numbers as names":     {"id,1,2\n7,8,9\n", Options{RowKeys: true}, "000000000001", ""},
		"a header insisted on": {"1,2\n8,9\n", Options{Key: []string{"2"}, Header: true}, "9", ""},
		"names in brackets":    {"<DATE>\t<OPEN>\nx\t1\n", byKey("<DATE>"), "x", ""},
		"a named encoding":     {"id\n\xa3\xf3d\x9f\n", Options{Key: []string{"id"}, Encoding: "windows-1250"}, "Łódź", ""},
		"a mark over a name":   {"\ufeffid\né\ufffd\n", Options{Key: []string{"id"}, Encoding: "windows-1250"}, "é\ufffd", ""},
		"a surrogate pair":     {`{"id":"\ud83d\ude00\\ud83d","cut":"\ud83d"}`, byKey("id"), `😀\ud83d`, ""},
		"no quotes":            {"id,b\n\"a\",\"\n", Options{Key: []string{"id"}, Quote: "none"}, `"a"`, ""},
		"rows in a member":     {wrapped + "\n" + wrapped, Options{Key: []string{"id"}, Rows: "items"}, "a b a b", ""},
		"rows overlooked":      {wrapped, Options{RowKeys: true}, "000000000001", `--rows "items"`},

		"stray quotes in TSV":    {strayTSV, byKey("id"), "a b c d", "line 2 has a stray quote"},
		"an open quote in TSV":   {"id\tname\na\t\"open\nb\tx\n", byKey("id"), "a b", "line 2 has a stray quote"},
		"quotes in two cells":    {"id\tx\ty\na\t\"1\t2\"\nb\t3\t4\n", byKey("id"), "a b", "line 2 has a stray quote"},
		"quotes insisted on":     {strayTSV, Options{Key: []string{"id"}, Quote: `"`}, "a d", ""},
		"stray quotes in CSV":    {strings.ReplaceAll(strayTSV, "\t", ","), byKey("id"), "a d", "look like whole rows"},
		"a cell of two lines":    {"x\tid\ty\n\"1\n2\"\ta\t\"3\n4\"\n", byKey("id"), "a", ""},
		"an ID after none":       {withNullID + withID, Options{}, hashOf(withNullID) + " 7", "hash"},
		"no ID after one":        {withID + withNullID, Options{}, "7 " + hashOf(withNullID), "hash"},
		"a property's full name": {withID, byKey("properties.id"), "7", ""},
		"a named point":          {`{"type":"Point","coordinates":[2,48],"id":"p"}`, Options{}, "p", ""},
		"a bare point":           {point, Options{RowKeys: true}, "000000000001", ""},
		"an export's leftovers":  {`{"key":"a","value":"","point":[1,2]}`, Options{}, "a", "only with --geo"},
	} {
		o := read(c.text, c.opts)
		notes := strings.Join(o.notes, "\n")
		if o.keys() != c.keys || o.err != nil || o.bad != nil || !strings.Contains(notes, c.note) || c.note == "" && notes != "" {
			t.Errorf("%s: keys %q, notes %q, bad rows %q, error %v; want %q and %q",
				name, o.keys(), o.notes, o.bad, o.err, c.keys, c.note)
		}
	}
}

func TestCoordinatesAreFoundByAnyName(t *testing.T) {
	for text, columns := range map[string][]string{
		"\"lat, deg\",\"lon, deg\"\n10,20\n":     {"lat, deg", "lon, deg"},
		`{"lat, deg":10,"lon, deg":20}`:          {"lat, deg", "lon, deg"},
		`{"pos":{"lat":10,"lon":20}}`:            {"pos.lat,pos.lon"},
		`{"pos":[20,10]}`:                        {"pos.1,pos.0"},
		`{"type":"Point","coordinates":[20,10]}`: nil,
	} {
		o := read(text, Options{RowKeys: true, Point: columns, Geo: true})
		if len(o.rows) != 1 || !slices.Equal(o.rows[0].Point, []float64{10, 20}) || o.schema.Dims != 2 {
			t.Errorf("%s gave %v with schema %+v; bad rows %q, error %v", text, o.rows, o.schema, o.bad, o.err)
		}
	}
}

func TestDifferentRowsNeverShareAKey(t *testing.T) {
	cells := rapid.SliceOfN(rapid.StringOfN(rapid.SampledFrom([]rune(`a/\`)), 0, 2, -1), 2, 2)
	rapid.Check(t, func(t *rapid.T) {
		rowOf := map[string][]string{}
		for _, row := range rapid.SliceOfN(cells, 50, 50).Draw(t, "rows") {
			key, _ := byKey("a", "b").joinKey(row)
			if other, taken := rowOf[string(key)]; taken && !slices.Equal(other, row) {
				t.Fatalf("%q and %q are both %q", other, row, key)
			}
			rowOf[string(key)] = row
		}
	})
}

func TestABadRowKeepsItsNumber(t *testing.T) {
	if o := read("a,b\n1,2\n3\n4,5\n", Options{RowKeys: true}); o.keys() != "000000000001 000000000003" {
		t.Errorf("the keys are %q", o.keys())
	}
}

func TestUntidyFilesThatAreRefusedNameTheCause(t *testing.T) {
	packed := gzipped(cleanCSV)
	for _, c := range []struct {
		text string
		opts Options
		want string
	}{
		{packed[:len(packed)-10], byKey("id"), "cut short"},
		{packed[:len(packed)-8] + "12345678", byKey("id"), "damaged"},
		{gzipped(packed), byKey("id"), "compressed twice"},
		{`{"type":"Topology","objects":{},"arcs":[]}`, Options{}, "TopoJSON"},
		{`{"type":"Polygon","coordinates":[]}`, Options{}, `the geometry is a "Polygon"`},
		{`{"data":[{"id":1}]}`, byKey("id"), `pass --rows "data"`},
		{`{"data":[{"id":1}]}`, Options{}, `pass --rows "data"`},
		{`{"data":[{"id":1}]}`, Options{RowKeys: true, Rows: "items"}, `no member "items"`},
		{`{"user":{"name":1}}`, byKey("user.id"), `in "user": unknown column "id"; the columns are "name"`},
		{"a,b,c\n,,1\n", byKey("a", "b"), "are all empty"},
		{cleanCSV, byKey("id", ""), "--key has an empty column name"},
		{cleanCSV, Options{RowKeys: true, Key: []string{"id"}}, "not both"},
		{cleanCSV, Options{RowKeys: true, KeySeparator: "--"}, "one character"},
		{cleanCSV, Options{RowKeys: true, Quote: "'"}, "--quote is"},
		{cleanCSV, Options{RowKeys: true, Rows: "data"}, "--rows is for JSON"},
		{zurich, Options{RowKeys: true, NoHeader: true}, "for tables"},
		{`[{"data":[{"id":1}]}]`, Options{RowKeys: true, Rows: "data"}, "starts with an array"},
		{"7\tAsh\t1.5\n8\tElm\t-2.25\n", Options{RowKeys: true}, "--no-header"},
		{"1,Ash\n2,Elm\n", byKey("1"), "--no-header"},
		{"Ash,2024-01-05\nElm,2024-02-06\n", Options{}, "--no-header"},
		{"Ash;a@example.org\nElm;e@example.org\n", Options{RowKeys: true}, "--no-header"},
		{"Ash,12\n", Options{RowKeys: true}, "--no-header"},
		{"Ash,tree\nElm,tree\n", byKey("1"), "--no-header"},
		{"<?xml version=\"1.0\"?>\n<a>\xe9</a>\n", Options{RowKeys: true}, "XML"},
		{"\ufeff\n<kml xmlns=\"k\">\n</kml>\n", Options{RowKeys: true}, "XML"},
		{"<rows>\n\t<row/>\n</rows>\n", byKey("id"), "XML"},
		{"<!DOCTYPE html>\n", Options{RowKeys: true}, "HTML"},
		{packed + "\x00\x00 and then some text", byKey("id"), "damaged"},
		{gzipped(" \n"), Options{}, "empty"},
		{byteOrderMark, Options{}, "empty"},
		{"id" + strings.Repeat(",c", MaxColumns) + "\n1,2\n", byKey("id"), "line 1: the row has more than the limit of 16384 cells"},
		{"Title\nid" + strings.Repeat("\tc", MaxColumns) + "\n", byKey("id"), "line 2: the row has more than the limit of 16384 cells"},
		{"id" + strings.Repeat(",a name of some length", MaxColumns-1) + "\n", byKey("id"), "256 KiB"},
		{`{"type":"Point","coordinates":[1` + strings.Repeat(",1", 20) + "]}", Options{}, "limit of 20 coordinates"},
		{`{"type":"Point","coordinates":[1,1],"id":"\udc80"}`, Options{}, "lone surrogate"},
		{"id,n\n", Options{Key: []string{"id"}, Fragment: true}, "--fragment is for an export"},
		{"id,na,1", Options{RowKeys: true, NoHeader: true, Posted: true}, "--data-binary"},
		{`{"transnet_export":1}`, Options{RowKeys: true}, "leave out --key and --row-keys"},
		{`{"transnet_export":2}`, Options{}, "a later release"},
		{`{"key":"a","value":"","version":"2"}`, Options{}, "say which column"},
		{`{"key":"a","value":"","count":2}`, Options{}, "say which column"},
		{"1,2\n", Options{Key: []string{"3"}, NoHeader: true}, `the columns are "column_1", "column_2"`},
	} {
		o := read(c.text, c.opts)
		if !strings.Contains(fmt.Sprint(o.err, o.bad), c.want) || o.rows != nil || o.bad == nil && !errors.Is(o.err, node.ErrInvalid) {
			t.Errorf("%.60q gave rows %v, bad rows %q and error %v; want %s", c.text, o.rows, o.bad, o.err, c.want)
		}
	}
}

func TestTheLimitIsOnWhatAFileExpandsTo(t *testing.T) {
	text := "id\n" + strings.Repeat("x\n", sniffSize)
	for limit, want := range map[int]error{len(text): nil, len(text) - 1: ErrTooLarge} {
		if o := read(gzipped(text), Options{RowKeys: true, MaxExpanded: int64(limit)}); !errors.Is(o.err, want) {
			t.Errorf("with a limit of %d, %d bytes gave %v, want %v", limit, len(text), o.err, want)
		}
	}
}

func TestInvalidTextIsRefusedEvenIfBadRowsAreSkipped(t *testing.T) {
	for _, c := range []struct{ text, encoding, want string }{
		{"id\nplain\r\ncaf\xe9\n", "", "line 3: the text is not UTF-8: name the file's --encoding, such as windows-1252"},
		{"id\n" + strings.Repeat("é\n", sniffSize) + "\xff\n", "", fmt.Sprintf("line %d: the text is not UTF-8", sniffSize+2)},
		{"Caf\xe9s\n\nid,n\na,1\n", "utf-8", "line 1: the text is not UTF-8"},
		{"id\ncaf\xe9", "", "--encoding such as windows-1252"},
		{`{"id":"a"}` + "\n" + `{"id":"` + "\xe9\"}\n", "", "line 2: the text is not UTF-8"},
		{"i\x00d\x00\n\x00", "", "--encoding, such as utf-16le"},
		{"\xff\xfei\x00d\x00\n\x00\x00\xd8a\x00", "", "line 2: the text is not valid in its encoding"},
		{"id\n\x82 \n", "shift_jis", "line 2: the text is not valid in its encoding"},
	} {
		var target mapTarget
		job := byID
		job.Encoding, job.SkipBad = c.encoding, true
		_, err := Load(t.Context(), asPipe(c.text), &target, job)
		if !errors.Is(err, node.ErrInvalid) || !strings.Contains(err.Error(), c.want) || target.schema != nil {
			t.Errorf("%.40q gave %v, want %s", c.text, err, c.want)
		}
	}
}

// endless repeats its text for ever.
type endless struct {
	text string
	at   int
}

func (e *endless) Read(p []byte) (int, error) {
	n := copy(p, e.text[e.at:])
	e.at = (e.at + n) % len(e.text)
	return n, nil
}

func TestAFileWithNoMoreRowsIsNotReadForEver(t *testing.T) {
	for start, filler := range map[string]string{"id,n\na,1\n": "\r\n", `{"id":"a"}`: "\n", "id,x\na,1\n": "x"} {
		o := readAll(io.MultiReader(strings.NewReader(start), &endless{text: strings.Repeat(filler, 4096)}), byKey("id"))
		if o.keys() != "a" || !errors.Is(o.err, node.ErrInvalid) || !strings.Contains(o.err.Error(), "limit of 64 MiB or 2000000 lines") {
			t.Errorf("%q and then %q for ever gave the keys %q and %v", start, filler, o.keys(), o.err)
		}
	}
	for blank, refused := range map[int]bool{gapLinesPerRow - 1: false, maxGapLines / 2: true} {
		row := `{"id":"a"}` + strings.Repeat("\n", blank)
		if o := read(strings.Repeat(row, 3*maxGapLines/2/blank), byKey("id")); (o.err != nil) != refused {
			t.Errorf("%d blank lines after each row gave %v", blank, o.err)
		}
	}
}

func TestSwappedCoordinatesAreRefused(t *testing.T) {
	for _, c := range []struct {
		columns, rows string
		skip          bool
		want          string
	}{
		{"Longitude,Latitude", "2,48", true, "pass --point Latitude,Longitude"},
		{"pickup_lng,pickup_lat", "2,48", true, "pass --point pickup_lat,pickup_lng"},
		{"a,b", "2,48 139,35", false, "if it is a longitude, pass --point b,a"},
		{"a,b", "2,48 139,35 -122,37 0,-9999", true, "2 of 4 rows have a longitude where the latitude should be"},
		{"a,b", "35,139 91,2 92,2", true, ""}, // slips, as the first row shows
		{"colony_lat,colony_lon", "48,2", false, ""},
	} {
		var target mapTarget
		text := c.columns + "\n" + strings.ReplaceAll(c.rows, " ", "\n")
		job := Job{Options: Options{RowKeys: true, Point: []string{c.columns}, Geo: true}, Collection: "c", SkipBad: c.skip}
		_, err := Load(t.Context(), strings.NewReader(text), &target, job)
		if refused := c.want != ""; refused != (err != nil) || refused != (target.values == nil) || !strings.Contains(fmt.Sprint(err), c.want) {
			t.Errorf("%q stored %v and gave %v, want %q", text, target.values, err, c.want)
		}
	}
}
