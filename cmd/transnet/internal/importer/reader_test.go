package importer

import (
	"bytes"
	"encoding/csv"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"reflect"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
	"pgregory.net/rapid"

	"github.com/trans-net/transnet/cmd/transnet/internal/jsonform"
	"github.com/trans-net/transnet/node"
)

// outcome is everything that reading a file gives.
type outcome struct {
	rows   []Row
	bad    []string
	notes  []string
	schema node.Schema
	err    error
}

func readAll(src io.Reader, opts Options) (o outcome) {
	opts.Note = func(text string) { o.notes = append(o.notes, text) }
	rows, err := Open(src, opts)
	for err == nil {
		var row Row
		row, err = rows.Next()
		if bad, ok := errors.AsType[*RowError](err); ok {
			o.bad, err = append(o.bad, bad.Error()), nil
		} else if err == nil {
			o.rows = append(o.rows, row)
		}
		o.schema = rows.Schema()
	}
	if !errors.Is(err, io.EOF) {
		o.err = err
	}
	return o
}

func read(text string, opts Options) outcome { return readAll(strings.NewReader(text), opts) }

func (o outcome) keys() string {
	var keys []string
	for _, r := range o.rows {
		keys = append(keys, string(r.Key))
	}
	return strings.Join(keys, " ")
}

func encode(enc encoding.Encoding, text string) string {
	encoded, err := enc.NewEncoder().String(text)
	if err != nil {
		panic(err)
	}
	return encoded
}

const (
	cleanCSV     = "id,name,lat,lon\n007,\"Zürich, CH\",47.458,8.5\n0E8,São Paulo,-23.5,-46.25\n"
	zurich       = `{"id":"007","name":"Zürich, CH","lat":47.458,"lon":8.5}`
	saoPaulo     = `{"id":"0E8","name":"São Paulo","lat":-23.5,"lon":-46.25}`
	zurichFeat   = `{"type":"Feature","id":"007","properties":{"name":"Zürich, CH","mag":2},"geometry":{"type":"Point","coordinates":[8.5,47.458,400]}}`
	saoPauloFeat = `{"geometry":{"coordinates":[-46.25,-23.5,760],"type":"Point"},"id":"0E8","properties":{"name":"São Paulo","mag":"3"},"type":"Feature"}`
)

func TestFilesAsPeopleSaveThem(t *testing.T) {
	var pretty bytes.Buffer
	if err := json.Indent(&pretty, []byte(zurich), "", "  "); err != nil {
		t.Fatal(err)
	}
	shapes := map[string]string{
		"csv":              cleanCSV,
		"no last line end": strings.TrimSpace(cleanCSV),
		"tsv":              "id\tname\tlat\tlon\n007\tZürich, CH\t47.458\t8.5\n0E8\tSão Paulo\t-23.5\t-46.25\n",
		"decimal commas":   "id;name;lat;lon\n007;Zürich, CH;47,458;8,5\n0E8;São Paulo;−23,5;-46,25\n",
		"excel separator":  "sep=|\nid|name|lat|lon\n007|Zürich, CH|47.458|8.5\n0E8|São Paulo|-23.5|-46.25\n",
		"padded":           "id, name, lat, lon\n007, \"Zürich, CH\", 47.458, 8.5\n0E8, São Paulo, -23.5, -46.25\n",
		"title":            "Airports, by id\n\n" + cleanCSV,
		"padded title":     "id,,,\n,,,\n" + cleanCSV,
		"title with quote": "\"Busy\" airports\n# saved; today\n" + cleanCSV,
		"blank rows":       "\n" + strings.ReplaceAll(cleanCSV, "\n", "\n,,,\n \n") + "\x1a",
		"trailing commas":  strings.ReplaceAll(cleanCSV, "\n", ",,\n"),
		"loose names":      strings.Replace(cleanCSV, "id,name,lat,lon", " ID ,name,Lat\u00a0, LON", 1),
		"joined files":     strings.Replace(cleanCSV, "0E8", "id,name,lat,lon\n0E8", 1),
		"json array":       "[\n" + zurich + ",\n" + saoPaulo + ",\n]",
		"json lines":       zurich + "\n\n" + saoPaulo + "\n",
		"json sequence":    "\x1e" + pretty.String() + saoPaulo,
		"geojson":          `{"type":"FeatureCollection","features":[` + zurichFeat + "," + saoPauloFeat + `],"bbox":[1,2,3,4]}`,
		"geojson reversed": `{"crs":null,"features":[` + zurichFeat + "," + saoPauloFeat + `],"type":"FeatureCollection"}`,
		"geojson lines":    zurichFeat + "\n" + saoPauloFeat,
	}
	savings := map[string]func(string) string{
		"utf-8":        func(s string) string { return s },
		"marked utf-8": func(s string) string { return byteOrderMark + s },
		"crlf":         func(s string) string { return strings.ReplaceAll(s, "\n", "\r\n") },
		"cr":           func(s string) string { return strings.ReplaceAll(s, "\n", "\r") },
		"utf-16le":     func(s string) string { return encode(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), s) },
		"utf-16be":     func(s string) string { return encode(unicode.UTF16(unicode.BigEndian, unicode.UseBOM), s) },
		"padded gzip":  func(s string) string { return gzipped(s[:9]) + gzipped(s[9:]) + strings.Repeat("\x00", 700) },
		"gzip":         gzipped,
		"utf-32le":     func(s string) string { return encode(utf32.UTF32(utf32.LittleEndian, utf32.UseBOM), s) },
	}
	for shape, text := range shapes {
		for saving, save := range savings {
			t.Run(shape+"/"+saving, func(t *testing.T) {
				src := iotest.OneByteReader(strings.NewReader(save(text)))
				o := readAll(src, Options{Key: []string{"id"}, Point: []string{"lat", "lon"}, Geo: true})
				var got []string
				for _, r := range o.rows {
					var value struct{ Name string }
					if err := json.Unmarshal(r.Value, &value); err != nil {
						t.Fatalf("value %s: %v", r.Value, err)
					}
					got = append(got, fmt.Sprintf("%s %v %s", r.Key, r.Point, value.Name))
				}
				want := []string{"007 [47.458 8.5] Zürich, CH", "0E8 [-23.5 -46.25] São Paulo"}
				if !slices.Equal(got, want) || o.err != nil || o.bad != nil {
					t.Errorf("got %q, bad rows %q, error %v", got, o.bad, o.err)
				}
			})
		}
	}
}

func TestValues(t *testing.T) {
	for _, c := range []struct{ text, key, value string }{
		{"id,b,a\n 1 ,<x>,\"two\r\nlines\"\n", " 1 ", `{"id":" 1 ","b":"<x>","a":"two\nlines"}`},
		{"id,a,a,\n1,x,y,z\n", "1", `{"id":"1","a":"x","a_3":"y","column_4":"z"}`},
		{"id,size\n1,5\" pipe\n", "1", `{"id":"1","size":"5\" pipe"}`},
		{"id\tname\n1\t\"Big\" Joe\n", "1", `{"id":"1","name":"\"Big\" Joe"}`},
		{"ID,id\n1,2\n", "2", `{"ID":"1","id":"2"}`},
		{"id\n00501\n", "00501", `{"id":"00501"}`},
		{"Staff, 2024\nid,name\n1,x\n", "1", `{"id":"1","name":"x"}`},
		{`{"id": 12345678901234567890.10, "a": [1, {"b": "}"}]}`, "12345678901234567890.10", `{"id":12345678901234567890.10,"a":[1,{"b":"}"}]}`},
		{`{"features":[{"a":1}],"id":"\u00e9"}`, "é", `{"features":[{"a":1}],"id":"\u00e9"}`},
	} {
		o := read(c.text, Options{Key: []string{"id"}})
		if len(o.rows) != 1 || string(o.rows[0].Key) != c.key || string(o.rows[0].Value) != c.value {
			t.Errorf("%q gave %q, want key %q and value %s; bad rows %q, error %v", c.text, o.rows, c.key, c.value, o.bad, o.err)
		}
	}
}

func TestBadRowsAreNamedAndTheRestSurvive(t *testing.T) {
	long := strings.Repeat("x", MaxRowSize)
	deep := strings.Repeat("[", MaxDepth) + strings.Repeat("]", MaxDepth)
	for _, c := range []struct{ text, want string }{
		{"id,x\na,1\nb\nc,3\n", "line 3: the header has 2 cells, but this row has 1"},
		{"id,x\na,1\nb,2,2\nc,3\n", "line 3: the header has 2 cells, but this row has 3"},
		{"id,x\r\na,1\r\n\r\n,2\r\nc,3", `line 4: the key column "id" is empty`},
		{"id,x,y\na,1,\"\n\"\nb,NaN,\nc,3,\n", `line 4: column "x" holds "NaN", which is not a number`},
		{"id,x\na,1\nb,1e999\nc,3\n", "line 3: column \"x\" holds \"1e999\", which is too large"},
		{"id,x\na,1\n\"b,2\nc,3\n", "line 3: a quote opens a cell and never closes"},
		{"id,x\na,1\n\"b,2\n\"c\",3\n", "line 3: text follows a closing quote"},
		{`{"id":"a","x":1} {"id":"b\ud83d","x":2} {"id":"c","x":3}`, `line 1: \ud83d is a lone surrogate`},
		{"id,x\na,1\nb," + long + "\nc,3\n", "line 3: the row is longer than the limit of 8 MiB"},
		{"id,x\na,1\n" + strings.Repeat(",", MaxColumns) + "\nc,3\n", "line 3: the row has more than the limit"},
		{"id,x\na,1\nb,\"1,234\"\nc,3\n", `line 3: column "x" holds "1,234", whose mark may be decimal or for thousands`},
		{`{"id":"a","x":1}` + "\n" + `{"id":"b","x":` + "\n" + `{"id":"c","x":3}`, "line 2: not valid JSON"},
		{`{"id":"a","x":1}` + "\n" + `{"id":"b` + "\n" + `{"id":"c","x":3}`, "line 2: not valid JSON"},
		{`[{"id":"a","x":1},{"id":"b"},{"id":"c","x":3}]`, `line 1 (item 2): unknown column "x"; the columns are "id"`},
		{`[{"id":"a","x":1},null,{"id":"c","x":3}]`, "line 1 (item 2): a row must be a JSON object"},
		{`[{"id":"a","x":1},{"id":[],"x":2},{"id":"c","x":3}]`, `line 1 (item 2): the key column "id" holds "[]"`},
		{`[{"id":"a","x":1},{"id":` + deep + `},{"id":"c","x":3}]`, "line 1 (item 2): the row is nested deeper than the limit of 64"},
		{`[{"id":"a","x":1},{"id":"` + long + `"},{"id":"c","x":3}]`, "line 1 (item 2): the row is longer than the limit"},
	} {
		o := read(c.text, Options{Key: []string{"id"}, Point: []string{"x"}})
		if o.keys() != "a c" || o.err != nil || len(o.bad) != 1 || !strings.HasPrefix(o.bad[0], c.want) {
			t.Errorf("%.60q gave keys %q, bad rows %q, error %v; want %s", c.text, o.keys(), o.bad, o.err, c.want)
		}
	}
}

func TestUnreadableFilesNameTheCause(t *testing.T) {
	id := Options{Key: []string{"id"}}
	for _, c := range []struct {
		text string
		opts Options
		want string
	}{
		{"", id, "the file is empty"},
		{cleanCSV, Options{}, `--key; the columns are "id", "name", "lat", "lon"`},
		{zurich, Options{}, `--key; the columns are "id", "name", "lat", "lon"`},
		{cleanCSV, Options{Key: []string{"0E8"}}, `unknown column "0E8"; the columns are "id"`},
		{"a;b\n1;2\n", id, `the columns are "a", "b"`},
		{"Id,ID\n1,2\n", id, "more than one column"},
		{cleanCSV, Options{Key: []string{"id"}, Geo: true}, "--geo needs two columns"},
		{cleanCSV, Options{Key: []string{"id"}, Encoding: "klingon"}, "unknown encoding"},
		{cleanCSV, Options{Key: []string{"id"}, Format: "xml"}, "unknown format"},
		{encode(charmap.Windows1251, "id,город\n1,Москва\n"), id, "name the file's --encoding"},
		{"PK\x03\x04...", id, "spreadsheet"},
		{"\x7fELF\x02\x01\x01\x00 and the rest of a program", id, "binary"},
		{"[" + zurich + ",", id, "cut short"},
		{`{"type":"FeatureCollection","features":[` + zurichFeat + "]", Options{}, "cut short"},
		{`{"type":"FeatureCollection","crs":{"properties":{"name":"EPSG:3857"}},"features":[]}`, Options{}, "WGS 84"},
		{"id,x\n" + strings.Repeat(`a",b,"c`+"\n", 5000), id, "too many quotes are broken"},
	} {
		if o := read(c.text, c.opts); !errors.Is(o.err, node.ErrInvalid) || !strings.Contains(o.err.Error(), c.want) {
			t.Errorf("%.60q gave %v, want %s", c.text, o.err, c.want)
		}
	}
}

func TestGuessesAreSaidAloud(t *testing.T) {
	for text, want := range map[string]string{
		"Title\n" + cleanCSV:      "the header is on line 2",
		cleanCSV + "Total,,1,2\n": `line 4 has the key "Total"`,
		cleanCSV + cleanCSV:       "line 4 repeats the header",
	} {
		if o := read(text, Options{Key: []string{"id"}}); len(o.notes) != 1 || !strings.Contains(o.notes[0], want) || o.bad != nil {
			t.Errorf("%.40q gave notes %q and bad rows %q, want %s", text, o.notes, o.bad, want)
		}
	}
	if o := read(encode(charmap.Windows1251, "id\nМосква\n"), Options{Key: []string{"id"}, Encoding: "cp1251"}); o.keys() != "Москва" || o.notes != nil {
		t.Errorf("a named encoding gave %q with notes %q", o.keys(), o.notes)
	}
}

func TestNumbersFollowTheFile(t *testing.T) {
	for _, c := range []struct {
		cells, decimal string
		want           []float64
	}{
		{"1,234", "", []float64{1.234}},
		{"1.234", ".", []float64{1.234}},
		{"1.234", ",", []float64{1234}},
		{"1.234 2.000,5", "", []float64{1234, 2000.5}},
		{"1,234 2,000.5", "", []float64{1234, 2000.5}},
		{"1.234 2.5", "", []float64{1.234, 2.5}},
		{"1.234 2,5", "", []float64{2.5}}, // one stray comma must not multiply the others by a thousand
		{"1.234,5 1'000 1.000.000 -1,5e2 ,5", "", []float64{1234.5, 1000, 1e6, -150, 0.5}},
		{"1.234", "", nil},
		{"1.2.3 0x10 1_000 Inf 1.234.5", "", nil},
	} {
		o := read("id;x\nk;"+strings.ReplaceAll(c.cells, " ", "\nk;"), Options{Key: []string{"id"}, Point: []string{"x"}, Decimal: c.decimal})
		var got []float64
		for _, r := range o.rows {
			got = append(got, r.Point...)
		}
		if !slices.Equal(got, c.want) || o.err != nil {
			t.Errorf("%q with decimal %q gave %v, want %v; bad rows %q, error %v", c.cells, c.decimal, got, c.want, o.bad, o.err)
		}
	}
}

func TestGeoJSON(t *testing.T) {
	line := `{"type":"Feature","id":"l","geometry":{"type":"LineString","coordinates":[[1,2],[3,4]]}}`
	o := read(zurichFeat+"\n"+line+"\n"+saoPauloFeat, Options{Point: []string{"MAG", "altitude"}})
	if o.keys() != "007 0E8" || !slices.Equal(o.rows[1].Point, []float64{-23.5, -46.25, 3, 760}) || o.schema.Dims != 4 || !o.schema.Geo {
		t.Errorf("got %v with schema %+v", o.rows, o.schema)
	}
	if len(o.bad) != 1 || !strings.Contains(o.bad[0], "LineString") {
		t.Errorf("bad rows: %q", o.bad)
	}
	if o := read(zurichFeat, Options{Key: []string{"name"}}); o.keys() != "Zürich, CH" {
		t.Errorf("keyed by a property: %q", o.keys())
	}
	const bare = `{"type":"Point","coordinates":[2,48],"name":"Paris"}`
	if o := read(bare, Options{}); len(o.rows) != 1 || string(o.rows[0].Value) != bare {
		t.Errorf("a bare point gave %q", o.rows)
	}
	unnamed := strings.NewReplacer(`"id":"007",`, "", `"id":"0E8",`, "").Replace(zurichFeat + saoPauloFeat)
	if o := read(unnamed, Options{}); len(o.rows) != 2 || bytes.Equal(o.rows[0].Key, o.rows[1].Key) || len(o.notes) != 1 {
		t.Errorf("features without IDs gave keys %q and notes %q", o.keys(), o.notes)
	}
}

func TestExportReadsBackExactly(t *testing.T) {
	bounds := []node.Bounds{{Min: -90, Max: 90}, {Min: -0.1, Max: 180}}
	schema := node.Schema{Placement: node.Ring, Dims: 2, Geo: true, Bounds: bounds, Strict: true}
	rapid.Check(t, func(t *rapid.T) {
		blob := rapid.OneOf(rapid.SliceOf(rapid.Byte()), rapid.Map(rapid.String(), func(s string) []byte { return []byte(s) }))
		var file bytes.Buffer
		var want []node.Record
		for i := range rapid.IntRange(1, 5).Draw(t, "records") {
			r := node.Record{
				Key: blob.Draw(t, "key"), Value: blob.Draw(t, "value"),
				Point:   rapid.SliceOfN(rapid.Float64(), 2, 2).Draw(t, "point"),
				Expires: time.Unix(0, rapid.Int64Min(0).Draw(t, "expires")).UTC(),
			}
			line := jsonform.FromRecord(r, false)
			if i == 0 {
				line.Schema = new(jsonform.FromSchema(schema))
			}
			if err := jsonform.NewEncoder(&file).Encode(line); err != nil {
				t.Fatal(err)
			}
			want = append(want, r)
		}
		o := readAll(&file, Options{})
		same := slices.EqualFunc(o.rows, want, func(a Row, b node.Record) bool {
			return bytes.Equal(a.Key, b.Key) && bytes.Equal(a.Value, b.Value) && slices.Equal(a.Point, b.Point) && a.Expires.Equal(b.Expires)
		})
		if !same || !reflect.DeepEqual(o.schema, schema) {
			t.Fatalf("got %v with schema %+v; bad rows %q, error %v", o.rows, o.schema, o.bad, o.err)
		}
	})
}

func TestDamagedExports(t *testing.T) {
	for line, want := range map[string]string{
		`{"key":"a"}`: `exactly one of "value"`,
		`{"key":"a","value":"","point":[null,1]}`: "null coordinate",
		`{"key":"a","value":5}`:                   "pass --key",
		`{"key":"a","value":"\udc00"}`:            "lone surrogate",
		`{"complete":false,"count":0}`:            "not complete",
	} {
		if o := read(line, Options{}); len(o.bad) != 1 || !strings.Contains(o.bad[0], want) {
			t.Errorf("%s gave bad rows %q, want %s", line, o.bad, want)
		}
	}
}

func TestCellsAgreeWithTheStandardWriter(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var file bytes.Buffer
		w := csv.NewWriter(&file)
		w.Comma = rapid.SampledFrom([]rune(",;\t|")).Draw(t, "delimiter")
		cell := rapid.StringOfN(rapid.SampledFrom([]rune("a1é ,;\t|\"\n\\")), 0, 6, -1)
		table := [][]string{{"id", "a", "b"}}
		for i := range rapid.IntRange(1, 6).Draw(t, "rows") {
			table = append(table, []string{fmt.Sprint("k", i, cell.Draw(t, "key")), cell.Draw(t, "a"), cell.Draw(t, "b")})
		}
		if err := w.WriteAll(table); err != nil {
			t.Fatal(err)
		}
		o := read(file.String(), Options{Key: []string{"id"}})
		if w.Comma == '\t' && len(o.notes) == 1 && strings.Contains(o.notes[0], "stray quote") {
			o = read(file.String(), Options{Key: []string{"id"}, Quote: `"`})
		}
		got := table[:1:1]
		for _, r := range o.rows {
			var value struct{ A, B string }
			if err := json.Unmarshal(r.Value, &value); err != nil {
				t.Fatal(err)
			}
			got = append(got, []string{string(r.Key), value.A, value.B})
		}
		if !reflect.DeepEqual(got, table) {
			t.Fatalf("got %q, want %q; bad rows %q, error %v", got, table, o.bad, o.err)
		}
	})
}

func FuzzReader(f *testing.F) {
	for _, seed := range []string{cleanCSV, zurich, "[" + zurich + "]", `{"type":"FeatureCollection","features":[` + zurichFeat + "]}"} {
		f.Add(seed, "id")
	}
	f.Fuzz(func(t *testing.T, text, key string) {
		o := read(text, Options{Key: []string{key}, Point: []string{"lat"}})
		if o.err != nil && !errors.Is(o.err, node.ErrInvalid) {
			t.Errorf("bad input gave another kind of error: %v", o.err)
		}
		for _, r := range o.rows {
			if !json.Valid(r.Value) || len(r.Key) == 0 {
				t.Errorf("got key %q with value %q", r.Key, r.Value)
			}
		}
	})
}
