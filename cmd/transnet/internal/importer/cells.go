package importer

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
)

// maxReread bounds the text that is read twice after broken quotes, beyond the file's own size.
const maxReread = 4 * MaxRowSize

var (
	errOpenQuote      = errors.New("a quote opens a cell and never closes")
	errTextAfterQuote = errors.New(`text follows a closing quote; write a quote inside a quoted cell as ""`)
	errTooManyColumns = fmt.Errorf("the row has more than the limit of %d cells", MaxColumns)
)

// A cellReader splits delimited text into rows of cells. Unlike encoding/csv it bounds a row's
// size, takes a quote inside a bare cell as text, and loses only one line to a broken quote.
type cellReader struct {
	text      *bufio.Reader
	delimiter string
	padded    bool // a space follows each delimiter, and is no part of the cell
	literal   bool // quotes are plain text

	line     int      // the number of the last line taken
	taken    []string // the lines of the current row
	size     int      // of the current row
	again    []string // lines that were handed back, as a stack
	credit   int      // bytes read, less bytes handed back
	overlong bool     // the rest of an overlong line is still to be passed over
}

// next returns the cells of a row and its first line.
func (c *cellReader) next() ([]string, int, error) {
	first := c.line + 1
	c.taken = c.taken[:0]
	cells, err := c.split()
	switch {
	case err == nil:
		return cells, first, nil
	case errors.Is(err, errOpenQuote), errors.Is(err, errTextAfterQuote),
		errors.Is(err, errRowTooLong), errors.Is(err, errTooManyColumns):
		return nil, first, cmp.Or[error](c.handBack(first), &RowError{Place{Line: first}, err})
	}
	return nil, first, err
}

// handBack pushes back all but the first line of the current row, so that they are read as rows of their own.
func (c *cellReader) handBack(first int) error {
	for _, line := range slices.Backward(c.taken[1:]) {
		c.again = append(c.again, line)
		c.credit -= len(line) + 1
		c.line--
	}
	if c.credit < -maxReread {
		return invalidf("line %d: too many quotes are broken to tell the rows apart; "+
			"if they are plain text, pass --quote none", first)
	}
	return nil
}

func (c *cellReader) split() ([]string, error) {
	rest, err := c.takeLine()
	if err != nil {
		return nil, err
	}
	// Concatenated files have a byte-order mark at each seam, and DOS ends a file with Ctrl-Z.
	rest = strings.TrimSuffix(strings.TrimPrefix(rest, byteOrderMark), "\x1a")
	c.taken[0] = rest
	c.size = len(rest)
	cells := make([]string, 0, min(strings.Count(rest, c.delimiter), MaxColumns)+1)
	for more := true; more; {
		if len(cells) == MaxColumns {
			return nil, errTooManyColumns
		}
		if c.padded && len(cells) > 0 {
			rest = strings.TrimPrefix(rest, " ")
		}
		var cell string
		if inner, quoted := c.opensQuote(rest); quoted {
			if cell, rest, err = c.quoted(inner); err != nil {
				return nil, err
			}
			var stray string
			if stray, rest, more = strings.Cut(rest, c.delimiter); strings.TrimSpace(stray) != "" {
				return nil, errTextAfterQuote
			}
		} else {
			cell, rest, more = strings.Cut(rest, c.delimiter)
		}
		cells = append(cells, cell)
	}
	return cells, nil
}

// opensQuote reports whether the cell at the start of rest is quoted, and returns what follows the quote.
func (c *cellReader) opensQuote(rest string) (string, bool) {
	if c.literal {
		return "", false
	}
	if c.delimiter != " " {
		rest = strings.TrimLeft(rest, " ")
	}
	inner, ok := strings.CutPrefix(rest, `"`)
	if ok && c.delimiter == "\t" {
		// Most programs write TSV with no quoting, so `"Big" Joe` is plain text.
		cell, _, _ := strings.Cut(inner, "\t")
		_, after, _ := strings.Cut(strings.ReplaceAll(cell, `""`, ""), `"`)
		ok = strings.TrimSpace(after) == ""
	}
	return inner, ok
}

// quoted reads up to the closing quote, over as many lines as it takes.
func (c *cellReader) quoted(rest string) (cell, after string, err error) {
	var text strings.Builder
	for {
		part, tail, found := strings.Cut(rest, `"`)
		text.WriteString(part)
		switch {
		case found && strings.HasPrefix(tail, `"`):
			text.WriteByte('"')
			rest = tail[1:]
		case found:
			return text.String(), tail, nil
		default:
			text.WriteByte('\n')
			rest, err = c.takeLine()
			if c.size += len(rest) + 1; errors.Is(err, io.EOF) || c.size > MaxRowSize {
				return "", "", errOpenQuote
			}
			if err != nil {
				return "", "", err
			}
		}
	}
}

func (c *cellReader) takeLine() (line string, err error) {
	if last := len(c.again) - 1; last >= 0 {
		line, c.again = c.again[last], c.again[:last]
	} else if line, err = c.readLine(); err != nil && !errors.Is(err, errRowTooLong) {
		return "", err
	}
	c.line++
	c.taken = append(c.taken, line)
	return line, err
}

func (c *cellReader) readLine() (string, error) {
	var line strings.Builder
	for {
		part, err := c.text.ReadSlice('\n')
		c.credit += len(part)
		unfinished := errors.Is(err, bufio.ErrBufferFull)
		if err != nil && !unfinished && !errors.Is(err, io.EOF) {
			return "", err
		}
		if c.overlong {
			c.overlong = unfinished
			continue
		}
		line.Write(part)
		switch {
		case line.Len() > MaxRowSize:
			c.overlong = unfinished
			return "", errRowTooLong
		case line.Len() == 0:
			return "", io.EOF
		case !unfinished:
			return strings.TrimSuffix(line.String(), "\n"), nil
		}
	}
}
