package volume

import (
	"bytes"
	"io"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
)

func TestFewSmallWritesLengthenALog(t *testing.T) {
	files := vfs.NewMem()
	plain, err := files.Create("1.log", vfs.WriteCategoryUnspecified)
	must(t, err)
	padded := newPaddedLog(plain)
	var want []byte
	sizes := map[int64]bool{}
	for i := range 2000 {
		entry := bytes.Repeat([]byte{byte(1 + i%255)}, 500)
		want = append(want, entry...)
		_, err := padded.Write(entry)
		must(t, err)
		info, err := plain.Stat()
		must(t, err)
		sizes[info.Size()] = true
	}
	must(t, padded.Close())

	written, err := files.Open("1.log")
	must(t, err)
	defer written.Close()
	got, err := io.ReadAll(written)
	must(t, err)
	if !bytes.Equal(bytes.TrimRight(got, "\x00"), want) || len(got) > len(want)+maxPadding {
		t.Errorf("the log's %d bytes are not the %d that were written, and padding", len(got), len(want))
	}
	if len(sizes) > 20 {
		t.Errorf("the log has had %d sizes", len(sizes))
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
