package volume

import "github.com/cockroachdb/pebble/v2/vfs"

const (
	// Writes larger than smallWrite get no padding, since writing their space twice would cost more than it saves.
	smallWrite = 4 << 10
	maxPadding = 256 << 10
)

var zeros [maxPadding]byte

// A paddedLog keeps zeros ahead of small writes. A sync within a file writes only the data,
// while one that lengthens it waits for the file system's journal too. Pebble takes the zeros for the log's end.
type paddedLog struct {
	vfs.File
	written int64
	size    int64 // above 0 from the start if the log is recycled
}

func newPaddedLog(f vfs.File) *paddedLog {
	padded := &paddedLog{File: f}
	if info, err := f.Stat(); err == nil {
		padded.size = info.Size()
	}
	return padded
}

func (f *paddedLog) Write(p []byte) (int, error) {
	n, err := f.File.Write(p)
	f.written += int64(n)
	if err == nil && f.written > f.size && n <= smallWrite {
		padding := zeros[:min(f.written, maxPadding)]
		f.size = f.written + int64(len(padding))
		_, _ = f.WriteAt(padding, f.written) // the padding is only an optimisation
	}
	return n, err
}
