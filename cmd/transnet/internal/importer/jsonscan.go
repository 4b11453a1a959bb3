package importer

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"
)

// jsonSpace includes the record separator that starts each text of a JSON sequence.
const jsonSpace = " \t\n\x1e"

var errTooDeep = fmt.Errorf("the row is nested deeper than the limit of %d levels", MaxDepth)

// A jsonScanner cuts a stream into JSON values. Unlike json.Decoder it counts lines, bounds a
// value's size and depth, and can go on after a bad value.
type jsonScanner struct {
	text text
	line int
	buf  []byte
}

// skip passes over white space and the bytes in also, and returns the next byte without taking it.
func (s *jsonScanner) skip(also string) (byte, error) {
	for {
		ahead, err := s.text.Peek(1)
		if err != nil {
			return 0, err
		}
		b := ahead[0]
		if strings.IndexByte(jsonSpace, b) < 0 && strings.IndexByte(also, b) < 0 {
			return b, nil
		}
		s.take()
	}
}

// take consumes a byte that skip has seen.
func (s *jsonScanner) take() {
	if b, _ := s.text.ReadByte(); b == '\n' {
		s.line++
	}
}

// A cursor follows the nesting of JSON text byte by byte.
type cursor struct {
	depth             int
	inString, escaped bool
}

func (c *cursor) advance(b byte) {
	switch {
	case c.escaped:
		c.escaped = false
	case c.inString:
		c.escaped, c.inString = b == '\\', b != '"'
	case b == '"':
		c.inString = true
	case b == '{' || b == '[':
		c.depth++
	case b == '}' || b == ']':
		c.depth--
	}
}

// endsAt reports whether b is the first byte after a whole value.
func (c *cursor) endsAt(b byte) bool {
	return c.depth <= 0 && !c.inString && strings.IndexByte(",:]}\n", b) >= 0
}

// value returns the next value, compacted, or a *RowError if it is bad. At the top level, where
// each line may be a row, a broken value ends where a line starts another object.
func (s *jsonScanner) value(at Place, topLevel bool) ([]byte, error) {
	var c cursor
	var cause error
	s.buf = s.buf[:0]
	for n, last := 0, byte(0); ; n++ {
		b, err := s.text.ReadByte()
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return nil, err
		}
		ends := c.endsAt(b)
		if topLevel {
			ends = b == '\n' && (c.depth <= 0 || c.inString) || b == '{' && last == '\n'
		}
		if ends && n > 0 {
			_ = s.text.UnreadByte() // cannot fail right after ReadByte
			break
		}
		if last = b; b == '\n' {
			s.line++
		}
		switch c.advance(b); {
		case n >= MaxRowSize:
			cause = errRowTooLong
		case c.depth > MaxDepth:
			cause = errTooDeep
		default:
			s.buf = append(s.buf, b)
		}
		if c.depth == 0 && !c.inString && (b == '}' || b == ']') {
			break
		}
	}
	if cause != nil {
		return nil, &RowError{at, cause}
	}
	var compact bytes.Buffer
	if err := json.Compact(&compact, s.buf); err != nil {
		return nil, &RowError{at, fmt.Errorf("not valid JSON: %w", err)}
	}
	return compact.Bytes(), nil
}
