package importer

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"

	"github.com/trans-net/transnet/cmd/transnet/internal/jsonform"
	"github.com/trans-net/transnet/node"
)

// A table reads CSV and TSV.
type table struct {
	text    text
	cells   cellReader
	quotes  quoteCheck
	opts    Options
	schema  node.Schema
	numbers numberStyle

	header      []string // as the file has it
	headerLine  int
	labels      [][]byte // each column's name as it starts a member of a JSON object
	required    int      // cells up to the last named column
	key         []int
	point       []int
	notedRepeat bool // a line that repeats the header has been noted
	last        Row
	lastCells   []string
}

func openTable(text text, head []byte, format string, opts Options) (*table, error) {
	if opts.Posted && !bytes.Contains(head, []byte("\n")) {
		return nil, invalidf("the table has no line ends, which curl -d takes out: send it with --data-binary")
	}
	l, err := detectDialect(head, format, opts)
	if err != nil {
		return nil, err
	}
	t := &table{
		text:       text,
		cells:      cellReader{text: text.Reader, delimiter: l.delimiter, padded: l.padded, literal: l.literal},
		opts:       opts.withColumns(among(l.header.cells)),
		header:     l.header.cells,
		headerLine: l.header.line,
	}
	if opts.Quote == "" {
		t.quotes = quoteCheck{width: len(t.header), reread: l.delimiter == "\t"}
	}
	if !opts.Header && !opts.NoHeader && (!l.named || !slices.ContainsFunc(t.opts.Key, isText)) && l.headerIsData() {
		return nil, invalidf("line %d looks like data, and not like the names of columns: pass --no-header, "+
			"which calls them 1, 2 and so on, or else --header", t.headerLine)
	}
	if !opts.keyed() {
		return nil, needKey(t.header)
	}
	if t.schema, err = t.opts.pointSchema(); err != nil {
		return nil, err
	}
	if err := t.chooseColumns(); err != nil {
		return nil, invalidf("line %d: %v", max(t.headerLine, 1), err)
	}
	if l.titles > 0 {
		opts.notef("the header is on line %d; the text above it is passed over", t.headerLine)
	}
	var coordinates []string
	for _, row := range l.body {
		for _, i := range t.point {
			if i < len(row.cells) {
				coordinates = append(coordinates, row.cells[i])
			}
		}
	}
	t.numbers = detectNumberStyle(opts.Decimal, l.delimiter, coordinates)
	return t, nil
}

func (t *table) chooseColumns() (err error) {
	if t.key, err = t.findColumns(t.opts.Key); err != nil {
		return err
	}
	if t.point, err = t.findColumns(t.opts.Point); err != nil {
		return err
	}
	// A column whose name is empty or already in use gets its number added, so that no cell is lost.
	taken := map[string]bool{}
	for i, name := range t.header {
		if name = trimName(name); name == "" {
			name = unnamedColumn(i)
		} else {
			t.required = i + 1
		}
		for taken[name] {
			name += "_" + strconv.Itoa(i+1)
		}
		taken[name] = true
		t.labels = append(t.labels, append(appendJSONString(nil, name), ':'))
	}
	return nil
}

func (t *table) findColumns(names []string) (columns []int, _ error) {
	for _, name := range names {
		number, notNumber := strconv.Atoi(strings.TrimPrefix(name, "column_"))
		if notNumber == nil && t.opts.NoHeader {
			name = unnamedColumn(number - 1)
		}
		column, err := findColumn(t.header, name)
		if err != nil && notNumber == nil && !t.opts.NoHeader {
			return nil, fmt.Errorf("%w; if those are data, pass --no-header", err)
		} else if err != nil {
			return nil, err
		}
		columns = append(columns, column)
	}
	return columns, nil
}

func (t *table) Schema() node.Schema { return t.schema }

func (t *table) PointColumns() []string { return t.opts.Point }

func (t *table) Next() (Row, error) {
	defer func() { t.text.sawRow(t.cells.size, len(t.cells.taken)) }()
	for {
		cells, line, err := t.cells.next()
		if line > t.headerLine {
			cells, err = t.quotes.check(&t.cells, cells, line, err)
		}
		_, badRow := errors.AsType[*RowError](err)
		switch {
		case errors.Is(err, io.EOF):
			t.noteTotal()
			t.quotes.report(t.opts)
			return Row{}, err
		case err != nil && (!badRow || line > t.headerLine):
			return Row{}, err
		case line == t.headerLine && !t.opts.NoHeader:
			t.header = cells // now without any padding
			continue
		case line <= t.headerLine || filled(cells) == 0:
			continue
		case len(cells) > 1 && slices.Equal(cells, t.header):
			if !t.notedRepeat {
				t.opts.notef("line %d repeats the header, and is passed over, as are any more like it", line)
			}
			t.notedRepeat = true
			continue
		}
		record, err := t.record(cells)
		if err != nil {
			return Row{}, &RowError{Place{Line: line}, err}
		}
		t.last, t.lastCells = Row{record, Place{Line: line}}, cells
		return t.last, nil
	}
}

// noteTotal points out a last row that looks like a spreadsheet's sum. It may be data, so it stays.
func (t *table) noteTotal() {
	sums := []string{"total", "totals", "grand total", "sum", "summe", "gesamt"}
	isSum := func(column int) bool {
		return column < len(t.lastCells) && slices.Contains(sums, strings.TrimSuffix(foldName(t.lastCells[column]), ":"))
	}
	if slices.ContainsFunc(t.key, isSum) {
		t.opts.notef("%v has the key %q and is imported like any other row; delete that key if it is only a sum",
			t.last.Place, t.last.Key)
	}
}

func (t *table) record(cells []string) (node.Record, error) {
	known := min(len(cells), len(t.header))
	if known < t.required || filled(cells[known:]) > 0 {
		usual := "the header has"
		if t.opts.NoHeader {
			usual = "most rows have"
		}
		return node.Record{}, fmt.Errorf("%s %d cells, but this row has %d", usual, len(t.header), len(cells))
	}
	var parts []string
	for _, i := range t.key {
		parts = append(parts, cells[i])
	}
	key, err := t.opts.joinKey(parts)
	if err != nil {
		return node.Record{}, err
	}
	r := node.Record{Key: key, Value: t.value(cells[:known])}
	for dim, i := range t.point {
		x, err := t.numbers.parse(t.opts.Point[dim], cells[i], t.opts.Geo && dim < 2)
		if err != nil {
			return r, err
		}
		r.Point = append(r.Point, x)
	}
	return r, nil
}

// value encodes a row as a JSON object, in the order of its columns.
func (t *table) value(cells []string) []byte {
	size := 1
	for i, cell := range cells {
		size += len(t.labels[i]) + len(cell) + len(`"",`)
	}
	value := append(make([]byte, 0, size), '{')
	for i, cell := range cells {
		if cell != "" || trimName(t.header[i]) != "" {
			value = append(appendJSONString(append(value, t.labels[i]...), cell), ',')
		}
	}
	value[len(value)-1] = '}'
	return value
}

func appendJSONString(dst []byte, s string) []byte {
	if !strings.ContainsFunc(s, func(r rune) bool { return r < ' ' || r == '"' || r == '\\' }) {
		return append(append(append(dst, '"'), s...), '"')
	}
	buf := bytes.NewBuffer(dst)
	_ = jsonform.NewEncoder(buf).Encode(s) // a string always encodes
	return bytes.TrimSuffix(buf.Bytes(), []byte("\n"))
}
