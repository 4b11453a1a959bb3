package importer

import (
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

// An expander reads gzip data, and words its faults for the user.
type expander struct {
	source *gzip.Reader
	limit  int64
	read   int64
}

func expand(r io.Reader, limit int64) (*expander, error) {
	source, err := gzip.NewReader(r)
	if err != nil {
		return nil, explainGzip(err)
	}
	return &expander{source: source, limit: limit}, nil
}

func (e *expander) Read(p []byte) (int, error) {
	n, err := e.source.Read(p)
	e.read += int64(n)
	if e.limit > 0 && e.read > e.limit {
		return 0, fmt.Errorf("%w of %s", ErrTooLarge, humanize.IBytes(uint64(e.limit)))
	}
	return n, explainGzip(err)
}

func explainGzip(err error) error {
	_, corrupt := errors.AsType[flate.CorruptInputError](err)
	switch {
	case errors.Is(err, io.ErrUnexpectedEOF):
		return invalidf("the gzip file ends too soon; it may have been cut short")
	case corrupt, errors.Is(err, gzip.ErrHeader), errors.Is(err, gzip.ErrChecksum):
		return invalidf("the gzip file is damaged: %v", err)
	}
	return err
}
