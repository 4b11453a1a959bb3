package importer

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"slices"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/ianaindex"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
	"golang.org/x/text/transform"
)

const byteOrderMark = "\ufeff"

var errNotUTF8 = errors.New("the text is not UTF-8: name the file's --encoding, such as windows-1252")

// marks lists the byte-order marks, UTF-32 first because its mark starts with UTF-16's.
var marks = []struct {
	prefix   string
	encoding encoding.Encoding
}{
	{"\xff\xfe\x00\x00", utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)},
	{"\x00\x00\xfe\xff", utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)},
	{"\xff\xfe", unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)},
	{"\xfe\xff", unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)},
	{byteOrderMark, encoding.Nop},
}

var containers = []struct{ prefix, advice string }{
	{"PK\x03\x04", "a spreadsheet or a zip archive: save it as CSV, or unpack it"},
	{"\xd0\xcf\x11\xe0", "a spreadsheet: save it as CSV"},
	{gzipMark, "compressed twice: pipe it through gunzip and import -"},
	{"\x28\xb5\x2f\xfd", "compressed: pipe it through unzstd and import -"},
	{"\xfd7zXZ\x00", "compressed: pipe it through unxz and import -"},
	{"BZh91AY&SY", "compressed: pipe it through bunzip2 and import -"},
}

// decodeText returns r as UTF-8 with \n line ends and no byte-order mark. Bytes that should be
// UTF-8 and are not pass through, so that the row they are in can be refused by its line.
func decodeText(r io.Reader, opts Options) (*bufio.Reader, error) {
	raw, head, err := unpack(r, opts.MaxExpanded)
	if err != nil {
		return nil, err
	}
	var enc encoding.Encoding
	if opts.Encoding == "" {
		enc = unmarkedUTF16(head)
	} else if enc, err = namedEncoding(opts.Encoding); err != nil {
		return nil, err
	}
	for _, m := range marks {
		if bytes.HasPrefix(head, []byte(m.prefix)) {
			enc = m.encoding
			_, _ = raw.Discard(len(m.prefix)) // cannot fail: the bytes are buffered
			break
		}
	}
	var text io.Reader = &lateGuesser{raw: raw, opts: opts}
	if enc != nil {
		text = enc.NewDecoder().Reader(raw)
	}
	return bufio.NewReaderSize(transform.NewReader(text, &lineEnds{}), sniffSize), nil
}

// unpack expands gzip and refuses other containers. It returns the content, and a look at its start.
func unpack(r io.Reader, limit int64) (*bufio.Reader, []byte, error) {
	raw := bufio.NewReaderSize(r, sniffSize)
	head, err := peek(raw)
	if err == nil && bytes.HasPrefix(head, []byte(gzipMark)) {
		if r, err = expand(raw, limit); err == nil {
			raw = bufio.NewReaderSize(r, sniffSize)
			head, err = peek(raw)
		}
	}
	if err != nil {
		return nil, nil, err
	}
	for _, c := range containers {
		if bytes.HasPrefix(head, []byte(c.prefix)) {
			return nil, nil, invalidf("the file is %s", c.advice)
		}
	}
	return raw, head, nil
}

func namedEncoding(name string) (encoding.Encoding, error) {
	enc, err := htmlindex.Get(name)
	if err != nil {
		enc, err = ianaindex.IANA.Encoding(name)
	}
	if err != nil || enc == nil || enc == encoding.Replacement {
		return nil, invalidf("unknown encoding %q: use a name such as utf-8, utf-16le, windows-1251 or shift_jis", name)
	}
	if enc == unicode.UTF8 {
		return encoding.Nop, nil // the UTF-8 decoder would paper over bad bytes
	}
	return enc, nil
}

// unmarkedUTF16 knows UTF-16 by the zero byte beside each delimiter, digit and Latin letter.
func unmarkedUTF16(head []byte) encoding.Encoding {
	var zeros [2]int
	for i, b := range head {
		if b == 0 {
			zeros[i%2]++
		}
	}
	switch enough := len(head) / 16; {
	case zeros[1] > enough && zeros[1] > 4*zeros[0]:
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	case zeros[0] > enough && zeros[0] > 4*zeros[1]:
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	}
	return nil
}

// A lateGuesser passes ASCII on, and chooses an encoding at the first byte that is not ASCII,
// which may be a million rows in.
type lateGuesser struct {
	raw     *bufio.Reader
	opts    Options
	decoded io.Reader
}

func (g *lateGuesser) Read(p []byte) (int, error) {
	if g.decoded != nil {
		return g.decoded.Read(p)
	}
	if _, err := g.raw.Peek(1); err != nil {
		return 0, err
	}
	ahead, _ := g.raw.Peek(min(len(p), g.raw.Buffered()))
	switch n := slices.IndexFunc(ahead, func(b byte) bool { return b >= utf8.RuneSelf }); {
	case n < 0:
		return g.raw.Read(p[:len(ahead)])
	case n > 0:
		return g.raw.Read(p[:n])
	}
	if err := g.choose(); err != nil {
		return 0, err
	}
	return g.decoded.Read(p)
}

func (g *lateGuesser) choose() error {
	ahead, err := peek(g.raw)
	if err != nil {
		return err
	}
	var valid, invalid, run, inLongRuns int
	for rest := ahead; len(rest) > 0; {
		r, size := utf8.DecodeRune(rest)
		switch {
		case r < utf8.RuneSelf:
			run = 0
		case size > 1:
			valid++
			run += size
		default:
			invalid++
			if run++; run > 2 {
				inLongRuns++
			}
		}
		rest = rest[size:]
	}
	if valid >= invalid {
		g.decoded = g.raw
		return nil
	}
	// Western text has an accent here and there. Whole words of high bytes are another script.
	if inLongRuns*8 > invalid {
		return invalidf("the file is neither UTF-8 nor Western European text: name its --encoding, such as windows-1251, shift_jis or gbk")
	}
	sample, _ := charmap.Windows1252.NewDecoder().Bytes(ahead[:min(len(ahead), 12)])
	word, _, _ := strings.Cut(strings.ReplaceAll(string(sample), "\r", "\n"), "\n")
	g.opts.notef("the file is not UTF-8, so it is read as windows-1252; if %q looks wrong, name its --encoding", word)
	g.decoded = charmap.Windows1252.NewDecoder().Reader(g.raw)
	return nil
}

// lineEnds turns \r\n and \r into \n.
type lineEnds struct{ afterCR bool }

func (l *lineEnds) Reset() { l.afterCR = false }

func (l *lineEnds) Transform(dst, src []byte, _ bool) (nDst, nSrc int, err error) {
	for i, b := range src {
		if nDst == len(dst) {
			return nDst, i, transform.ErrShortDst
		}
		secondHalf := l.afterCR && b == '\n'
		if l.afterCR = b == '\r'; l.afterCR {
			b = '\n'
		}
		if !secondHalf {
			dst[nDst] = b
			nDst++
		}
	}
	return nDst, len(src), nil
}
