package importer

import (
	"bufio"
	"bytes"
	"cmp"
	"container/heap"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
)

// runSize is about how much memory a keySort fills before it spills to disk.
const runSize = 8 << 20

// An occurrence is one appearance of a key: in a row of the file, or in a record that the collection already has.
type occurrence struct {
	key    string
	row    int64 // counts the good rows from 1
	digest uint64
	Place
}

func (a occurrence) compare(b occurrence) int {
	return cmp.Or(strings.Compare(a.key, b.key), cmp.Compare(a.row, b.row))
}

func (p Place) compare(q Place) int { return cmp.Or(p.Line-q.Line, p.Item-q.Item) }

// A keySort is an external merge sort of occurrences, whose runs share one unlinked file. Pebble would be no faster,
// and needs a folder, in which a killed import would leave the user's keys behind.
type keySort struct {
	limit  int
	folder string // see NewScratchFile
	recent []occurrence
	size   int
	spill  *ScratchFile
	runs   []*bufio.Reader
	end    int64 // the offset in spill at which the last run ends
}

func (k *keySort) add(s occurrence) (err error) {
	const overhead = 48
	k.recent = append(k.recent, s)
	if k.size += len(s.key) + overhead; k.size < k.limit {
		return nil
	}
	if k.spill == nil {
		if k.spill, err = NewScratchFile(k.folder); err != nil {
			return err
		}
	}
	n, err := k.spill.Write(k.takeRun())
	k.runs = append(k.runs, bufio.NewReader(io.NewSectionReader(k.spill, k.end, int64(n))))
	k.end += int64(n)
	return err
}

// takeRun returns the recent occurrences, sorted and encoded.
func (k *keySort) takeRun() (encoded []byte) {
	slices.SortFunc(k.recent, occurrence.compare)
	for _, s := range k.recent {
		for _, n := range []uint64{uint64(s.row), s.digest, uint64(s.Line), uint64(s.Item), uint64(len(s.key))} {
			encoded = binary.AppendUvarint(encoded, n)
		}
		encoded = append(encoded, s.key...)
	}
	k.recent, k.size = k.recent[:0], 0
	return encoded
}

// each visits the occurrences by key, and those of one key by row.
func (k *keySort) each(ctx context.Context, visit func(occurrence)) (err error) {
	var heads minHeap[runHead]
	for _, run := range append(k.runs, bufio.NewReader(bytes.NewReader(k.takeRun()))) {
		err = cmp.Or(err, pushHead(&heads, run))
	}
	for len(heads) > 0 && err == nil {
		least := heap.Pop(&heads).(runHead)
		visit(least.occurrence)
		err = cmp.Or(pushHead(&heads, least.rest), context.Cause(ctx))
	}
	return err
}

// close removes the runs and frees the memory, since the loader lives on while further collections are checked.
func (k *keySort) close() {
	if k.spill != nil {
		k.spill.Remove()
	}
	*k = keySort{}
}

// A runHead is the least occurrence that is left of a run.
type runHead struct {
	occurrence
	rest *bufio.Reader
}

func (a runHead) Compare(b runHead) int { return a.compare(b.occurrence) }

func pushHead(heads *minHeap[runHead], run *bufio.Reader) (err error) {
	var n [5]uint64
	for i := range n {
		if n[i], err = binary.ReadUvarint(run); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
	}
	key := make([]byte, n[4])
	_, err = io.ReadFull(run, key)
	heap.Push(heads, runHead{occurrence{string(key), int64(n[0]), n[1], Place{int(n[2]), int(n[3])}}, run})
	return err
}

// A ScratchFile is unlinked at once where the system allows it, so a killed import leaves nothing.
type ScratchFile struct {
	*os.File
	unlinked bool
}

// NewScratchFile makes an empty file in folder, or in the system's temporary folder if folder is "".
func NewScratchFile(folder string) (*ScratchFile, error) {
	f, err := os.CreateTemp(folder, "transnet-import-")
	if err != nil && folder != "" {
		return nil, fmt.Errorf("the import cannot keep its working files: %w", err)
	} else if err != nil {
		return nil, fmt.Errorf("the import needs a temporary folder, which TMPDIR names: %w", err)
	}
	return &ScratchFile{f, os.Remove(f.Name()) == nil}, nil
}

// Remove closes the file and deletes it.
func (f *ScratchFile) Remove() {
	f.Close()
	if !f.unlinked {
		os.Remove(f.Name())
	}
}
