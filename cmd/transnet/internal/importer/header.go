package importer

import (
	"bufio"
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"
)

// sampleRows is how many rows are looked at to find the delimiter and the header.
const sampleRows = 200

// A layout is one way to read the start of a table.
type layout struct {
	delimiter string
	padded    bool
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

// detectLayout tries each likely delimiter on head, and keeps the one that makes the best table.
func detectLayout(head []byte, format string, opts Options) (layout, error) {
	delimiters, err := likelyDelimiters(head, format, opts.Delimiter)
	if err != nil {
		return layout{}, err
	}
	wanted := append([]string{opts.Key}, opts.Point...)
	var best layout
	for _, d := range delimiters {
		l := findHeader(sample(head, d), wanted)
		l.delimiter = d
		if best.header.cells == nil || l.betterThan(best) {
			best = l
		}
	}
	if best.header.cells == nil {
		return layout{}, invalidf("the file has no header row that names its columns")
	}
	best.padded = isPadded(head, best)
	return best, nil
}

// isPadded reports whether a space follows every delimiter, in each row that was sampled.
func isPadded(head []byte, l layout) bool {
	rows := slices.DeleteFunc(sample(head, l.delimiter+" "), func(r sampleRow) bool { return r.line <= l.header.line })
	return len(rows) > 0 && slices.EqualFunc(rows, l.body, func(a, b sampleRow) bool { return len(a.cells) == len(b.cells) })
}

func (l layout) betterThan(other layout) bool {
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

func sample(head []byte, delimiter string) []sampleRow {
	cells := cellReader{text: bufio.NewReader(bytes.NewReader(head)), delimiter: delimiter}
	var rows []sampleRow
	for afterBlank := false; len(rows) < sampleRows; {
		row, line, err := cells.next()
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
	return rows
}

// findHeader takes the first well-filled row that has the wanted columns. It does not look below
// rows that are plainly data, where a cell may happen to equal a mistyped column name.
func findHeader(rows []sampleRow, wanted []string) layout {
	if len(rows) == 0 {
		return layout{}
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
	l := layout{header: rows[at], body: rows[at+1:], titles: at, named: named}
	for _, r := range rows[at:] {
		if len(r.cells) == len(l.header.cells) && len(r.cells) > 1 {
			l.agreeing++
		}
	}
	return l
}

// usualWidth returns the commonest number of cells up to the last column in use.
func usualWidth(rows []sampleRow) int {
	counts := map[int]int{}
	usual, used := 0, 0
	for _, r := range rows {
		n := len(r.cells)
		if counts[n]++; counts[n] >= counts[usual] {
			usual = n
		}
		for n > used && strings.TrimSpace(r.cells[n-1]) == "" {
			n--
		}
		used = max(used, n)
	}
	return min(usual, used)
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
	for _, w := range wanted {
		if w == "" || !slices.ContainsFunc(names, func(name string) bool { return foldName(name) == foldName(w) }) {
			return false
		}
	}
	return true
}

func trimName(name string) string {
	return strings.TrimFunc(name, func(r rune) bool { return unicode.IsSpace(r) || unicode.Is(unicode.Cf, r) })
}

// foldName makes names equal that differ only in case, spacing or Unicode form.
func foldName(name string) string {
	return strings.Join(strings.Fields(strings.ToLower(norm.NFC.String(trimName(name)))), " ")
}

// A missingColumn is the error for a name that no column has.
type missingColumn struct {
	name  string
	among []string
}

func (e *missingColumn) Error() string {
	return fmt.Sprintf("unknown column %q; the columns are %s", e.name, listNames(e.among))
}

// findColumn prefers an exact match, so that "id" and "ID" can both be chosen.
func findColumn(names []string, wanted string) (int, error) {
	for _, spell := range []func(string) string{trimName, foldName} {
		target := spell(wanted)
		matches := func(name string) bool { return spell(name) == target }
		if i := slices.IndexFunc(names, matches); i >= 0 {
			if slices.ContainsFunc(names[i+1:], matches) {
				return 0, fmt.Errorf("more than one column is named %q: rename one", wanted)
			}
			return i, nil
		}
	}
	return 0, &missingColumn{wanted, names}
}

func listNames(names []string) string {
	const most = 30
	var quoted []string
	for _, name := range names[:min(len(names), most)] {
		quoted = append(quoted, excerpt(trimName(name)))
	}
	if len(names) > most {
		quoted = append(quoted, fmt.Sprintf("and %d more", len(names)-most))
	}
	return cmp.Or(strings.Join(quoted, ", "), "none")
}

// excerpt quotes a file's text for a message.
func excerpt(text string) string {
	const most = 40
	if utf8.RuneCountInString(text) > most {
		return fmt.Sprintf("%.*q...", most, text)
	}
	return strconv.Quote(text)
}
