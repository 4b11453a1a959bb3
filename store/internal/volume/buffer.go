package volume

import (
	"bufio"
	"cmp"

	"github.com/cockroachdb/pebble/v2/vfs"
)

const tableBuffer = 256 << 10

// A bufferedTable buffers the writes to an sstable. Pebble makes two writes for each block, and a few large ones cost
// the operating system far less time.
type bufferedTable struct {
	vfs.File
	buffer *bufio.Writer
}

func newBufferedTable(f vfs.File) bufferedTable {
	return bufferedTable{f, bufio.NewWriterSize(f, tableBuffer)}
}

func (f bufferedTable) Write(p []byte) (int, error) { return f.buffer.Write(p) }
func (f bufferedTable) Sync() error                 { return cmp.Or(f.buffer.Flush(), f.File.Sync()) }
func (f bufferedTable) SyncData() error             { return cmp.Or(f.buffer.Flush(), f.File.SyncData()) }
func (f bufferedTable) Close() error                { return cmp.Or(f.buffer.Flush(), f.File.Close()) }
