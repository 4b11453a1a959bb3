package importer

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
)

var (
	plainNumber = regexp.MustCompile(`^[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?$`)
	// A twoWayNumber, such as 1,234, is about one or about a thousand, depending on who wrote it.
	twoWayNumber  = regexp.MustCompile(`^[+-]?[1-9]\d{0,2}[.,]\d{3}$`)
	groupMark     = regexp.MustCompile(`[^-\d]`)
	groupedNumber = regexp.MustCompile(`^([+-]?[1-9]\d{0,2}(?:(?:,\d{3})+|(?:\.\d{3})+|(?:[ '’\x{a0}\x{202f}]\d{3})+))(?:([.,])(\d+))?$`)
)

// A numberStyle is a file's way of writing numbers.
type numberStyle struct {
	decimal string // "." or ",", or empty if the file shows both
	grouped bool   // the other mark is known to group thousands, from --decimal or a number with both marks
}

// detectNumberStyle learns the decimal mark from those cells that can be read only one way.
func detectNumberStyle(given, delimiter string, cells []string) numberStyle {
	if given != "" {
		return numberStyle{given, true}
	}
	shown, grouped := map[string]bool{}, false
	for _, cell := range cells {
		cell = tidyNumber(cell)
		if i := strings.IndexAny(cell, ".,"); i >= 0 && plainNumber.MatchString(cell) && !twoWayNumber.MatchString(cell) {
			shown[cell[i:i+1]] = true
		} else if m := groupedNumber.FindStringSubmatch(cell); m != nil && m[2] != "" {
			shown[m[2]], grouped = true, grouped || strings.ContainsAny(m[1], ".,")
		}
	}
	switch {
	case shown["."] && shown[","]:
		return numberStyle{}
	case shown["."]:
		return numberStyle{".", grouped}
	case shown[","]:
		return numberStyle{",", grouped}
	case delimiter == ";":
		return numberStyle{decimal: ","}
	}
	return numberStyle{decimal: "."}
}

func tidyNumber(cell string) string {
	return strings.Replace(strings.TrimSpace(cell), "−", "-", 1)
}

// parse reads a coordinate. Degrees are below a thousand, so in them a dot or a comma is always the decimal mark.
func (s numberStyle) parse(column, cell string, degrees bool) (float64, error) {
	text := tidyNumber(cell)
	mark := strings.IndexAny(text, ".,")
	twoWay := !degrees && mark >= 0 && text[mark:mark+1] != s.decimal && twoWayNumber.MatchString(text)
	switch {
	case text == "":
		return 0, fmt.Errorf("column %q is empty, but needs a number", column)
	case twoWay && !s.grouped:
		return 0, fmt.Errorf(`column %q holds %s, whose mark may be decimal or for thousands: pass --decimal "." or --decimal ","`, column, excerpt(cell))
	case twoWay:
		text = text[:mark] + text[mark+1:]
	case plainNumber.MatchString(text):
		text = strings.Replace(text, ",", ".", 1)
	default:
		m := groupedNumber.FindStringSubmatch(text)
		if m == nil || m[2] != "" && strings.Contains(m[1], m[2]) {
			return 0, fmt.Errorf("column %q holds %s, which is not a number", column, excerpt(cell))
		}
		text = groupMark.ReplaceAllString(m[1], "") + "." + m[3]
	}
	x, err := strconv.ParseFloat(text, 64)
	if err != nil {
		return 0, fmt.Errorf("column %q holds %s, which is too large", column, excerpt(cell))
	}
	return x, nil
}
