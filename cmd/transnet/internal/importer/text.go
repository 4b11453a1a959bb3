package importer

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"regexp"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/ianaindex"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
	"golang.org/x/text/transform"
)

const byteOrderMark = "\ufeff"

var containers = []struct{ prefix, advice string }{
	{"PK\x03\x04", "a spreadsheet or a zip archive: save it as CSV, or unpack it"},
	{"\xd0\xcf\x11\xe0", "a spreadsheet: save it as CSV"},
	{gzipMark, "compressed twice: pipe it through gunzip and import -"},
	{"\x28\xb5\x2f\xfd", "compressed: pipe it through unzstd and import -"},
	{"\xfd7zXZ\x00", "compressed: pipe it through unxz and import -"},
	{"BZh91AY&SY", "compressed: pipe it through bunzip2 and import -"},
}

// xmlStart matches a declaration, a tag with an attribute, or two tags, but no header such as <DATE>,<OPEN>.
var xmlStart = regexp.MustCompile(`^\s*<([?!][\w-]|[\w:.-]+(\s+[\w:.-]+\s*=|\s*/>|>(\n\s*| *)<|>[^<]*</))`)

// A text is a file as valid UTF-8, with \n line ends and no byte-order mark.
type text struct {
	*bufio.Reader
	check *textCheck
}

// sawRow subtracts a row, and the allowance that each row earns, from the count of text between rows.
func (t text) sawRow(size, lines int) {
	t.check.gapBytes = max(0, t.check.gapBytes-size-gapBytesPerRow)
	t.check.gapLines = max(0, t.check.gapLines-lines-gapLinesPerRow)
}

// openText returns the text of r, and its first sniffSize bytes.
func openText(r io.Reader, opts Options) (text, []byte, error) {
	raw, head, err := unpack(r, opts)
	if err != nil {
		return text{}, nil, err
	}
	enc, err := namedEncoding(opts.Encoding)
	if err != nil {
		return text{}, nil, err
	}
	starts := func(mark string) bool { return bytes.HasPrefix(head, []byte(mark)) }
	decoder := unicode.BOMOverride(enc.NewDecoder())
	check := &textCheck{fragment: opts.Fragment}
	check.decoded = starts("\xff\xfe") || starts("\xfe\xff") || enc != encoding.Nop && !starts(byteOrderMark)
	if starts("\xff\xfe\x00\x00") || starts("\x00\x00\xfe\xff") { // BOMOverride knows no UTF-32
		decoder, check.decoded = utf32.UTF32(utf32.BigEndian, utf32.UseBOM).NewDecoder(), true
	}
	t := text{bufio.NewReaderSize(transform.NewReader(transform.NewReader(raw, decoder), check), sniffSize), check}
	head, err = peek(t.Reader)
	switch first, _, _ := bytes.Cut(head, []byte("\n")); {
	case bytes.IndexByte(first, 0) >= 0:
		err = invalidf("the file holds binary data, not text: save it as CSV or JSON, or name its --encoding, such as utf-16le or windows-1252")
	case opts.Format == "" && xmlStart.Match(head):
		err = invalidf("the file is XML or HTML: convert it to CSV, JSON or GeoJSON, as ogr2ogr does for GPX and KML")
	}
	return t, head, err
}

// unpack expands gzip and refuses other containers. It returns the content, and its first sniffSize bytes.
func unpack(r io.Reader, opts Options) (*bufio.Reader, []byte, error) {
	raw := bufio.NewReaderSize(r, sniffSize)
	head, err := peek(raw)
	if err == nil && bytes.HasPrefix(head, []byte(gzipMark)) {
		raw = bufio.NewReaderSize(&expander{packed: raw, opts: opts}, sniffSize)
		head, err = peek(raw)
	}
	for _, c := range containers {
		if bytes.HasPrefix(head, []byte(c.prefix)) {
			err = invalidf("the file is %s", c.advice)
		}
	}
	return raw, head, err
}

// peek returns the next sniffSize bytes, or all that are left.
func peek(r *bufio.Reader) ([]byte, error) {
	head, err := r.Peek(sniffSize)
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return head, err
}

func namedEncoding(name string) (encoding.Encoding, error) {
	enc, err := htmlindex.Get(name)
	if name == "" || enc == unicode.UTF8 {
		return encoding.Nop, nil // the UTF-8 decoder would paper over bad bytes
	}
	if err != nil {
		enc, err = ianaindex.IANA.Encoding(name)
	}
	if err != nil || enc == nil || enc == encoding.Replacement {
		return nil, invalidf("unknown encoding %q: give --encoding a name such as utf-16le, windows-1252 or shift_jis", name)
	}
	return enc, nil
}

// A textCheck turns \r\n and \r into \n. It refuses text that is not valid, and too much of it between rows.
type textCheck struct {
	transform.NopResetter
	decoded  bool // the text has been through a decoder, which puts U+FFFD for bytes that it cannot read
	fragment bool // the text may end within a character

	afterCR            bool
	lines              int
	gapBytes, gapLines int
}

func (c *textCheck) Transform(dst, src []byte, atEOF bool) (nDst, nSrc int, _ error) {
	if c.gapBytes > maxGapBytes || c.gapLines > maxGapLines {
		return 0, 0, invalidf("line %d: blank or other text between rows is over the limit of %d MiB or %d lines", c.lines+1, maxGapBytes>>20, maxGapLines)
	}
	defer func() { c.gapBytes += nSrc }()
	for nSrc < len(src) {
		r, size := utf8.DecodeRune(src[nSrc:])
		bad := r == utf8.RuneError && (size == 1 || c.decoded)
		switch cut := bad && !utf8.FullRune(src[nSrc:]); {
		case nDst+size > len(dst):
			return nDst, nSrc, transform.ErrShortDst
		case cut && !atEOF:
			return nDst, nSrc, transform.ErrShortSrc
		case cut && c.fragment:
			return nDst, len(src), nil
		case cut:
			return nDst, nSrc, invalidf("line %d: the file ends within a character: it was cut short, or needs an --encoding such as windows-1252", c.lines+1)
		case bad && c.decoded:
			return nDst, nSrc, invalidf("line %d: the text is not valid in its encoding, or holds U+FFFD: name another --encoding, or convert it to UTF-8", c.lines+1)
		case bad:
			return nDst, nSrc, invalidf("line %d: the text is not UTF-8: name the file's --encoding, such as windows-1252", c.lines+1)
		case r != '\r' && r != '\n':
			nDst += utf8.EncodeRune(dst[nDst:], r)
		case r == '\r' || !c.afterCR:
			dst[nDst] = '\n'
			nDst, c.lines, c.gapLines = nDst+1, c.lines+1, c.gapLines+1
		}
		nSrc, c.afterCR = nSrc+size, r == '\r'
	}
	return nDst, nSrc, nil
}
