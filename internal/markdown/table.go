// Package markdown prints tables that read well in a terminal and can be pasted into the docs.
package markdown

import (
	"strings"
	"unicode/utf8"
)

// A Table is rows of cells, the header first. No row may be longer than the header.
type Table [][]string

// Add appends a row.
func (t *Table) Add(cells ...string) { *t = append(*t, cells) }

// String lays the table out with aligned columns and no final newline.
func (t Table) String() string {
	widths := make([]int, len(t[0]))
	for _, row := range t {
		for i, cell := range row {
			widths[i] = max(widths[i], utf8.RuneCountInString(cell), 1)
		}
	}
	format := func(row []string, fill string) string {
		line := "|"
		for i, width := range widths {
			cell := ""
			if i < len(row) {
				cell = row[i]
			}
			line += " " + cell + strings.Repeat(fill, width-utf8.RuneCountInString(cell)) + " |"
		}
		return line
	}
	lines := []string{format(t[0], " "), format(nil, "-")}
	for _, row := range t[1:] {
		lines = append(lines, format(row, " "))
	}
	return strings.Join(lines, "\n")
}
