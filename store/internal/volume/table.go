package volume

import (
	"context"
	"errors"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/bloom"
	"github.com/cockroachdb/pebble/v2/sstable"
	"github.com/cockroachdb/pebble/v2/vfs"
)

// FormatOptions returns the Pebble options that determine the format of the files.
func FormatOptions() *pebble.Options {
	opts := &pebble.Options{FormatMajorVersion: pebble.FormatValueSeparation}
	opts.Levels[0].FilterPolicy = bloom.FilterPolicy(14) // every write first reads its key
	opts.Levels[0].BlockSize = 16 << 10
	return opts
}

// ReadTable opens an sstable by itself, without a database, and passes it to use.
func ReadTable(files vfs.FS, path string, use func(*sstable.Reader) error) error {
	f, err := files.Open(path)
	if err != nil {
		return wrapReadError(err)
	}
	readable, err := sstable.NewSimpleReadable(f)
	if err != nil {
		return wrapReadError(errors.Join(err, f.Close()))
	}
	opts := FormatOptions()
	opts.EnsureDefaults()
	return wrapReadError(Try(func() error {
		reader, err := sstable.NewReader(context.Background(), readable, opts.MakeReaderOptions())
		if err != nil {
			_ = readable.Close()
			return err
		}
		defer reader.Close()
		return use(reader)
	}))
}
