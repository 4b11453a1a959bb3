package jsonform

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strconv"
	"unicode"
	"unicode/utf16"
)

// NewEncoder returns a JSON Lines encoder that leaves <, > and & readable, and escapes every kind of line end.
func NewEncoder(w io.Writer) *json.Encoder {
	enc := json.NewEncoder(nextLineEscaper{w})
	enc.SetEscapeHTML(false)
	return enc
}

// A nextLineEscaper escapes U+0085, the one line end that encoding/json does not. Each write is a whole JSON value.
type nextLineEscaper struct{ io.Writer }

func (e nextLineEscaper) Write(value []byte) (int, error) {
	escaped := value
	if nextLine := []byte("\u0085"); bytes.Contains(value, nextLine) {
		escaped = bytes.ReplaceAll(value, nextLine, []byte(`\u0085`))
	}
	if _, err := e.Writer.Write(escaped); err != nil {
		return 0, err
	}
	return len(value), nil
}

// NewDecoder returns a reader of JSON that refuses fields it does not know, so a typo is not lost.
func NewDecoder(r io.Reader) *json.Decoder {
	dec := json.NewDecoder(r)
	dec.DisallowUnknownFields()
	return dec
}

// CheckEscapes refuses valid JSON that has half of a surrogate pair.
// A decoder would put U+FFFD for it, and so make different keys equal.
func CheckEscapes(text []byte) error {
	const size = len(`\u0000`)
	for at := bytes.IndexByte(text, '\\'); at >= 0; at = bytes.IndexByte(text, '\\') {
		text = text[at:]
		switch first := escapedRune(text); {
		case !utf16.IsSurrogate(first):
			text = text[min(len(text), len(`\n`)):]
		case utf16.DecodeRune(first, escapedRune(text[size:])) != unicode.ReplacementChar:
			text = text[2*size:]
		default:
			return fmt.Errorf("%s is a lone surrogate, which is no character", text[:size])
		}
	}
	return nil
}

// escapedRune reads a \uXXXX at the start of text, and returns 0 for anything else.
func escapedRune(text []byte) rune {
	digits, ok := bytes.CutPrefix(text, []byte(`\u`))
	if !ok || len(digits) < 4 {
		return 0
	}
	r, _ := strconv.ParseUint(string(digits[:4]), 16, 16) // 0 if they are no digits
	return rune(r)
}

// Explain rewords a decoding error without the names of Go types.
func Explain(err error) error {
	if wrong, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		if wrong.Field == "" {
			return fmt.Errorf("expected a JSON object, found a JSON %s", wrong.Value)
		}
		return fmt.Errorf("field %q cannot be a JSON %s", wrong.Field, wrong.Value)
	}
	return err
}
