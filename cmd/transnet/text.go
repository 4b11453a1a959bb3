package main

import (
	"fmt"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/dustin/go-humanize"
)

// listed spells a key, value or name for one line of a listing. Printable text stands as it is.
// Anything else is put in double quotes with backslash escapes, which unlisted undoes.
func listed(text string) string {
	if needsQuotes(text) {
		return strconv.QuoteToGraphic(text)
	}
	return text
}

func needsQuotes(text string) bool {
	if !utf8.ValidString(text) || strings.ContainsFunc(text, unprintable) {
		return true
	}
	return unlisted(text) != text // it would pass for the listing of something else
}

func unprintable(r rune) bool { return (r < ' ' || r > '~') && !unicode.IsGraphic(r) }

// unlisted reads an argument. Only the exact listing of a key is decoded, so that keys
// with ordinary quotes and backslashes in them are taken as typed.
func unlisted(arg string) string {
	if !strings.HasPrefix(arg, `"`) {
		return arg
	}
	text, err := strconv.Unquote(arg)
	if err != nil || strconv.QuoteToGraphic(text) != arg || !needsQuotes(text) {
		return arg
	}
	return text
}

// harmless escapes whatever in a message could drive a terminal. Tabs and line ends stay.
func harmless(message string) string {
	var out strings.Builder
	for _, r := range message {
		if unprintable(r) && r != '\n' && r != '\t' {
			out.WriteString(strings.Trim(strconv.QuoteRune(r), "'"))
		} else {
			out.WriteRune(r)
		}
	}
	return out.String()
}

// counted puts a number before the right form of its noun.
func counted[N int | int64](n N, one, many string) string {
	if n == 1 {
		return "1 " + one
	}
	return fmt.Sprintf("%d %s", n, many)
}

func number[N int | int64](n N) string { return strconv.FormatInt(int64(n), 10) }

func size(bytes int64) string { return humanize.IBytes(uint64(max(bytes, 0))) }

func permutation(symbols []int) string {
	return strings.ReplaceAll(strings.Trim(fmt.Sprint(symbols), "[]"), " ", "-")
}

// bar draws value as a share of most, which fills the whole width.
func bar(value, most int64) string {
	const width = 30
	if value <= 0 {
		return ""
	}
	return strings.Repeat("█", int(max(1, value*width/most)))
}

// named puts a peer's name, if it has one, beside its ID.
func named(id, name string) string {
	if name == "" {
		return id
	}
	return fmt.Sprintf("%s (%s)", id, listed(name))
}
