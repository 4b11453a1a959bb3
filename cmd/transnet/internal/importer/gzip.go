package importer

import (
	"bufio"
	"compress/flate"
	"compress/gzip"
	"errors"
	"fmt"
	"io"

	"github.com/dustin/go-humanize"
)

const gzipMark = "\x1f\x8b"

// ErrTooLarge is returned for a compressed file that expands past [Options.MaxExpanded].
var ErrTooLarge = errors.New("the file expands past the limit")

// An expander decompresses the members of a gzip file, and rewords its errors for the user.
type expander struct {
	packed   *bufio.Reader
	opts     Options
	member   gzip.Reader
	inMember bool
	read     int64
}

func (e *expander) Read(p []byte) (n int, err error) {
	for n == 0 && err == nil && len(p) > 0 {
		if !e.inMember {
			err = e.nextMember()
		} else if n, err = e.member.Read(p); errors.Is(err, io.EOF) {
			e.inMember, err = false, nil
		}
	}
	e.read += int64(n)
	switch _, corrupt := errors.AsType[flate.CorruptInputError](err); {
	case e.opts.MaxExpanded > 0 && e.read > e.opts.MaxExpanded:
		return 0, fmt.Errorf("%w of %s", ErrTooLarge, humanize.IBytes(uint64(e.opts.MaxExpanded)))
	case errors.Is(err, io.ErrUnexpectedEOF) && e.opts.Fragment:
		return n, io.EOF
	case errors.Is(err, io.ErrUnexpectedEOF):
		return n, invalidf("the gzip file ends too soon, so it was cut short; if it is an export, %s", passFragment)
	case corrupt, errors.Is(err, gzip.ErrHeader), errors.Is(err, gzip.ErrChecksum):
		return n, invalidf("the gzip file is damaged: %v", err)
	}
	return n, err
}

// nextMember passes over the zeros with which tapes and block devices pad a file.
func (e *expander) nextMember() error {
	for b, err := e.packed.ReadByte(); b == 0; b, err = e.packed.ReadByte() {
		if err != nil {
			return err
		}
	}
	_ = e.packed.UnreadByte() // cannot fail right after ReadByte
	err := e.member.Reset(e.packed)
	e.member.Multistream(false)
	e.inMember = err == nil
	return err
}
