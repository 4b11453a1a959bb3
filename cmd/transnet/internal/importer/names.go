package importer

import (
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

func trimName(name string) string {
	return strings.TrimFunc(name, func(r rune) bool { return unicode.IsSpace(r) || unicode.Is(unicode.Cf, r) })
}

// foldName makes names equal that differ only in case, spacing or Unicode form.
func foldName(name string) string {
	return strings.Join(strings.Fields(strings.ToLower(norm.NFC.String(trimName(name)))), " ")
}

var errUnknownColumn = errors.New("unknown column")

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
	return 0, fmt.Errorf("%w %q; the columns are %s", errUnknownColumn, wanted, listNames(names))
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

// among returns a function that reports whether a column is in names, as foldName compares them.
func among(names []string) func(string) bool {
	return func(wanted string) bool {
		wanted = foldName(wanted)
		return slices.ContainsFunc(names, func(name string) bool { return foldName(name) == wanted })
	}
}

// unnamedColumn is what a column without a name is called.
func unnamedColumn(index int) string { return "column_" + strconv.Itoa(index+1) }
