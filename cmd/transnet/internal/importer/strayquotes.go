package importer

import (
	"cmp"
	"errors"
	"strings"
)

// A quoteCheck finds the rows of a table in which a quote is more likely text than the start of a quoted cell.
// Most programs write TSV with no quoting, so there such a row is read again. In CSV it is only reported.
type quoteCheck struct {
	width  int  // of the header
	reread bool // suspect rows are read with their quotes as text

	suspects  int
	firstLine int
}

// check takes the row that c has just returned, and returns the row to use.
func (w *quoteCheck) check(c *cellReader, cells []string, line int, err error) ([]string, error) {
	brokenQuote := errors.Is(err, errOpenQuote) || errors.Is(err, errTextAfterQuote)
	if w.width < 2 || err != nil && !brokenQuote {
		return cells, err
	}
	swallows := err == nil && w.lookLikeRows(c.taken, c.delimiter)
	misfits := (err != nil || len(cells) != w.width) && cellCount(c.taken[0], c.delimiter) == w.width
	if suspect := swallows || misfits && w.reread; !suspect {
		return cells, err
	}
	w.suspects, w.firstLine = w.suspects+1, cmp.Or(w.firstLine, line)
	if !w.reread {
		return cells, nil
	}
	if err == nil { // after an error, next has already handed the lines back
		if err := c.handBack(line); err != nil {
			return nil, err
		}
	}
	return strings.Split(c.taken[0], c.delimiter), nil
}

// lookLikeRows reports whether the first of a row's lines, and most of the others, would each do as a row.
func (w *quoteCheck) lookLikeRows(lines []string, delimiter string) bool {
	if len(lines) < 2 || cellCount(lines[0], delimiter) < w.width {
		return false
	}
	whole := 0
	for _, line := range lines[1:] {
		if cellCount(line, delimiter) == w.width {
			whole++
		}
	}
	return 2*whole > filled(lines[1:])
}

func cellCount(line, delimiter string) int { return strings.Count(line, delimiter) + 1 }

func (w *quoteCheck) report(opts Options) {
	switch {
	case w.suspects == 0:
	case w.reread:
		opts.notef(`line %d has a stray quote, which is read as text (rows like it: %d); `+
			`pass --quote none if no cell is quoted, or --quote '"' if this one is`, w.firstLine, w.suspects)
	default:
		opts.notef("line %d has a quoted cell that takes in what look like whole rows (cells like it: %d); "+
			"if the quotes are plain text, pass --quote none", w.firstLine, w.suspects)
	}
}
