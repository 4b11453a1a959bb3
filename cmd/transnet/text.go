package main

import (
	"fmt"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/dustin/go-humanize"
)

// listed formats a key, value or name for one line of a listing. Printable text stands as it is. Anything else is put
// in double quotes with backslash escapes, which unlisted undoes.
func listed(text string) string {
	if needsQuotes(text) {
		return strconv.QuoteToGraphic(text)
	}
	return text
}

func needsQuotes(text string) bool {
	previous := ' '
	for _, r := range text {
		if needsEscape(previous, r) {
			return true
		}
		previous = r
	}
	return !utf8.ValidString(text) || unlisted(text) != text // the text itself looks like a quoted key
}

func needsEscape(previous, r rune) bool { return unprintable(r) && !isSpelling(previous, r) }

// spellingMarks are not graphic, but scripts and emoji are written with them. None reorders a line.
var spellingMarks = &unicode.RangeTable{
	R16: []unicode.Range16{
		{Lo: 0x061C, Hi: 0x061C, Stride: 1}, // Arabic letter mark
		{Lo: 0x180E, Hi: 0x180E, Stride: 1}, // Mongolian vowel separator
		{Lo: 0x200B, Hi: 0x200F, Stride: 1}, // zero-width space and joiners, and marks of direction
		{Lo: 0x2060, Hi: 0x2060, Stride: 1}, // word joiner
	},
	R32: []unicode.Range32{{Lo: 0xE0020, Hi: 0xE007F, Stride: 1}}, // the tags in flags of regions
}

// isSpelling reports whether r, though not graphic, is part of ordinary text. A spelling mark after ASCII is not, since
// it would only hide a difference between keys.
func isSpelling(previous, r rune) bool {
	const softHyphen = '\u00ad'
	newEmoji := 0x1F000 <= r && r <= 0x1FAFF // may be newer than Go's Unicode tables
	return newEmoji || r == softHyphen && unicode.IsLetter(previous) || previous > '~' && unicode.Is(spellingMarks, r)
}

func unprintable(r rune) bool { return (r < ' ' || r > '~') && !unicode.IsGraphic(r) }

// unlisted undoes listed for a command-line argument. It decodes only the quoted form of a key that needs quotes or has
// invisible marks, so that keys with ordinary quotes and backslashes in them are taken as typed.
func unlisted(arg string) string {
	if !strings.HasPrefix(arg, `"`) {
		return arg
	}
	text, err := strconv.Unquote(arg)
	if err != nil || strconv.QuoteToGraphic(text) != arg {
		return arg
	}
	if strings.ContainsFunc(text, unprintable) || needsQuotes(text) {
		return text
	}
	return arg
}

// sanitize escapes the characters in a message that could control a terminal. Tabs and line ends stay.
func sanitize(message string) string {
	var out strings.Builder
	previous := ' '
	for _, r := range message {
		if needsEscape(previous, r) && r != '\n' && r != '\t' {
			out.WriteString(strings.Trim(strconv.QuoteRune(r), "'"))
		} else {
			out.WriteRune(r)
		}
		previous = r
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
		return "-"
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
