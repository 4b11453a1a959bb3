package importer

import (
	"bufio"
	"bytes"
	"cmp"
	"errors"
	"regexp"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"
)

// sampleRows is how many rows are looked at to find the delimiter and the header.
const sampleRows = 200

// A dialect is one guess at how to read a table: its delimiter, its header, and how well the sample fits them.
type dialect struct {
	delimiter string
	padded    bool // a space follows each delimiter
	literal   bool // quotes are plain text
	header    sampleRow
	body      []sampleRow
	titles    int  // rows with text above the header
	named     bool // the header has the columns that the user asked for
	agreeing  int  // rows as wide as the header, if that is more than one column
}

type sampleRow struct {
	line       int
	cells      []string
	afterBlank bool
}

// detectDialect tries each likely delimiter on head, and keeps the one that makes the best table.
func detectDialect(head []byte, format string, opts Options) (dialect, error) {
	delimiters, err := likelyDelimiters(head, format, opts.Delimiter)
	if err != nil {
		return dialect{}, err
	}
	literal := opts.Quote == noQuotes
	var best dialect
	overwide := 0 // the first line with too many cells
	for _, d := range delimiters {
		var l dialect
		rows, line := sample(head, d, literal)
		if overwide = cmp.Or(overwide, line); opts.NoHeader {
			l = withoutHeader(rows, head)
		} else {
			l = findHeader(rows, slices.Concat(opts.Key, opts.Point))
		}
		l.delimiter, l.literal = d, literal
		if best.header.cells == nil || l.betterThan(best) {
			best = l
		}
	}
	switch {
	case overwide > 0 && (overwide <= best.header.line || best.agreeing == 0 && !best.named):
		return dialect{}, invalidf("line %d: %v", overwide, errTooManyColumns)
	case best.header.cells == nil, len(head) == sniffSize && best.header.line > bytes.Count(head, []byte("\n")):
		return dialect{}, invalidf("the file has no header or first row within the limits of %d KiB and %d cells",
			sniffSize>>10, MaxColumns)
	}
	best.padded = isPadded(head, best)
	return best, nil
}

// isPadded reports whether a space follows every delimiter, in each row that was sampled.
func isPadded(head []byte, l dialect) bool {
	rows, _ := sample(head, l.delimiter+" ", l.literal)
	rows = slices.DeleteFunc(rows, func(r sampleRow) bool { return r.line <= l.header.line })
	equallyWide := func(a, b sampleRow) bool { return len(a.cells) == len(b.cells) }
	return len(rows) > 0 && slices.EqualFunc(rows, l.body, equallyWide)
}

func (l dialect) betterThan(other dialect) bool {
	if l.named != other.named {
		return l.named
	}
	return cmp.Or(l.agreeing-other.agreeing, len(l.header.cells)-len(other.header.cells)) > 0
}

func likelyDelimiters(head []byte, format, given string) ([]string, error) {
	first, _, _ := bytes.Cut(head, []byte("\n"))
	declared, isDeclared := excelSeparator(string(first))
	switch {
	case given == "tab" || given == `\t`:
		return []string{"\t"}, nil
	case given != "" && (utf8.RuneCountInString(given) != 1 || strings.ContainsAny(given, "\"\r\n")):
		return nil, invalidf("--delimiter is %q: use one character, or tab", given)
	case given != "":
		return []string{given}, nil
	case isDeclared:
		return []string{declared}, nil
	case format == "tsv":
		return []string{"\t", ",", ";", "|"}, nil
	}
	return []string{",", ";", "\t", "|"}, nil
}

// excelSeparator reads a line such as "sep=;".
func excelSeparator(line string) (string, bool) {
	d, ok := strings.CutPrefix(strings.ToLower(strings.Trim(line, `"`)), "sep=")
	return d, ok && len(d) == 1
}

// sample returns the first rows that have text, and the first line with too many cells, if any.
func sample(head []byte, delimiter string, literal bool) (rows []sampleRow, overwide int) {
	cells := cellReader{text: bufio.NewReader(bytes.NewReader(head)), delimiter: delimiter, literal: literal}
	for afterBlank := false; len(rows) < sampleRows; {
		row, line, err := cells.next()
		if errors.Is(err, errTooManyColumns) {
			overwide = cmp.Or(overwide, line)
		}
		if _, bad := errors.AsType[*RowError](err); bad {
			continue
		}
		if err != nil {
			break
		}
		blank := filled(row) == 0
		if _, declares := excelSeparator(strings.Join(row, delimiter)); !blank && (line > 1 || !declares) {
			rows = append(rows, sampleRow{line, row, afterBlank})
		}
		afterBlank = blank
	}
	return rows, overwide
}

// findHeader takes the first well-filled row that has the wanted columns. It does not look below
// rows that are plainly data, where a cell may happen to equal a mistyped column name.
func findHeader(rows []sampleRow, wanted []string) dialect {
	if len(rows) == 0 {
		return dialect{}
	}
	width := usualWidth(rows)
	full := func(r sampleRow) bool { return filled(r.cells)*2 > width && len(r.cells) >= width-1 }
	at, named, fullAbove := max(slices.IndexFunc(rows, full), 0), false, 0
	for i, r := range rows {
		couldBeHeader := fullAbove == 0 || (fullAbove == 1 || r.afterBlank) && !slices.ContainsFunc(r.cells, isNumber)
		if couldBeHeader && hasColumns(r.cells, wanted) && (!named || full(r)) {
			if at, named = i, true; full(r) {
				break
			}
		}
		if full(r) {
			if fullAbove++; named {
				break
			}
		}
	}
	l := dialect{header: rows[at], body: rows[at+1:], titles: at, named: named}
	l.agreeing = countAsWide(rows[at:], len(l.header.cells))
	return l
}

func countAsWide(rows []sampleRow, width int) (n int) {
	for _, r := range rows {
		if len(r.cells) == width && width > 1 {
			n++
		}
	}
	return n
}

var (
	// dataCell matches a number, a date, a time, a code such as AB-1234, a mail address or a URL.
	dataCell      = regexp.MustCompile(`^([-+−$€£]?\.?\d[-+\d.,:/ TZeE%]*|[A-Z]+-?\d{2,}|\S+@\S+\.\w+|https?://\S+)$`)
	signAndDigits = regexp.MustCompile(`^[-+−]|\d`)
	year          = regexp.MustCompile(`^(19|20)\d\d$`)
)

func isText(cell string) bool { return !dataCell.MatchString(strings.TrimSpace(cell)) }

// shapeOf is equal for data of one kind. Years stand apart, as they often head columns of other numbers.
func shapeOf(cell string) string {
	switch cell = strings.TrimSpace(cell); {
	case isText(cell):
		return "text"
	case year.MatchString(cell):
		return "year"
	case strings.ContainsFunc(cell, unicode.IsLetter):
		return "code"
	}
	return signAndDigits.ReplaceAllString(cell, "")
}

// headerIsData reports whether the supposed header looks like a row of data: no word stands above a column without
// words, and its numbers, dates and codes mostly have the shape of the cells below them.
func (l dialect) headerIsData() bool {
	var alike, unlike int
	for i, cell := range l.header.cells {
		below := map[string]bool{}
		for _, row := range l.body {
			if i < len(row.cells) && filled(row.cells[i:i+1]) > 0 && !slices.Equal(row.cells, l.header.cells) {
				below[shapeOf(row.cells[i])] = true
			}
		}
		switch {
		case !isText(cell) && (below[shapeOf(cell)] || len(l.body) == 0):
			alike++
		case !isText(cell):
			unlike++
		case trimName(cell) != "" && len(below) > 0 && !below["text"]:
			return false
		}
	}
	return alike > 0 && alike >= unlike
}

// withoutHeader makes up a header that numbers the columns, and puts it above the first row.
func withoutHeader(rows []sampleRow, head []byte) dialect {
	l := dialect{body: rows}
	first, _, _ := bytes.Cut(head, []byte("\n"))
	if _, declares := excelSeparator(string(first)); declares {
		l.header.line = 1
	}
	width := commonestWidth(rows)
	for i := range width {
		l.header.cells = append(l.header.cells, unnamedColumn(i))
	}
	l.agreeing = countAsWide(rows, width)
	return l
}

func commonestWidth(rows []sampleRow) (width int) {
	counts := map[int]int{}
	for _, r := range rows {
		n := len(r.cells)
		if counts[n]++; counts[n] >= counts[width] {
			width = n
		}
	}
	return width
}

// usualWidth returns the commonest number of cells up to the last column in use.
func usualWidth(rows []sampleRow) int {
	used := 0
	for _, r := range rows {
		n := len(r.cells)
		for n > used && strings.TrimSpace(r.cells[n-1]) == "" {
			n--
		}
		used = max(used, n)
	}
	return min(commonestWidth(rows), used)
}

func filled(cells []string) (n int) {
	for _, cell := range cells {
		if strings.TrimSpace(cell) != "" {
			n++
		}
	}
	return n
}

func isNumber(cell string) bool { return plainNumber.MatchString(strings.TrimSpace(cell)) }

func hasColumns(names, wanted []string) bool {
	has := among(names)
	return len(wanted) > 0 && !slices.ContainsFunc(splitNames(wanted, has), func(name string) bool { return !has(name) })
}
