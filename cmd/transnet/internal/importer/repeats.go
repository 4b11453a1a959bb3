package importer

import (
	"bufio"
	"cmp"
	"container/heap"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
)

// runSize is about how much memory a repeatCounter fills before it spills to disk.
const runSize = 8 << 20

// Repeats counts the rows whose key an earlier row had.
type Repeats struct {
	Rows int64

	// The earliest such row, and the row that it repeats.
	Key         string
	First, Next Place
}

type sighting struct {
	key string
	Place
}

func (a sighting) compare(b sighting) int {
	return cmp.Or(strings.Compare(a.key, b.key), a.Place.compare(b.Place))
}

func (p Place) compare(q Place) int { return cmp.Or(p.Line-q.Line, p.Item-q.Item) }

// A repeatCounter counts exactly and in bounded memory, by sorting keys in runs on disk.
type repeatCounter struct {
	limit  int
	recent []sighting
	size   int
	spill  *ScratchFile
	ends   []int64 // of the runs in spill
}

func (c *repeatCounter) add(key string, at Place) error {
	const overhead = 32
	c.recent = append(c.recent, sighting{key, at})
	if c.size += len(key) + overhead; c.size < c.limit {
		return nil
	}
	if err := c.spillRun(); err != nil {
		return fmt.Errorf("counting repeated keys needs room in the temporary folder: %w", err)
	}
	return nil
}

func (c *repeatCounter) spillRun() (err error) {
	if c.spill == nil {
		if c.spill, err = NewScratchFile(); err != nil {
			return err
		}
	}
	slices.SortFunc(c.recent, sighting.compare)
	var encoded []byte
	for _, s := range c.recent {
		for _, n := range []int{s.Line, s.Item, len(s.key)} {
			encoded = binary.AppendUvarint(encoded, uint64(n))
		}
		encoded = append(encoded, s.key...)
	}
	if _, err := c.spill.Write(encoded); err != nil {
		return err
	}
	end, err := c.spill.Seek(0, io.SeekCurrent)
	c.recent, c.size, c.ends = c.recent[:0], 0, append(c.ends, end)
	return err
}

func (c *repeatCounter) count() (Repeats, error) {
	var total Repeats
	var previous *sighting
	visit := func(s sighting) {
		if previous != nil && previous.key == s.key {
			if total.Rows++; total.Rows == 1 || s.Place.compare(total.Next) < 0 {
				total.Key, total.First, total.Next = s.key, previous.Place, s.Place
			}
		}
		previous = &s
	}
	if c.spill == nil {
		slices.SortFunc(c.recent, sighting.compare)
		for _, s := range c.recent {
			visit(s)
		}
		return total, nil
	}
	err := c.spillRun()
	if err == nil {
		err = c.merge(visit)
	}
	return total, err
}

func (c *repeatCounter) merge(visit func(sighting)) error {
	var open runHeap
	var start int64
	for _, end := range c.ends {
		if end > start {
			r := &run{source: bufio.NewReader(io.NewSectionReader(c.spill, start, end-start))}
			if err := r.advance(); err != nil {
				return err
			}
			heap.Push(&open, r)
		}
		start = end
	}
	for len(open) > 0 {
		visit(open[0].head)
		switch err := open[0].advance(); {
		case errors.Is(err, io.EOF):
			heap.Pop(&open)
		case err != nil:
			return err
		default:
			heap.Fix(&open, 0)
		}
	}
	return nil
}

func (c *repeatCounter) close() {
	if c.spill != nil {
		c.spill.Remove()
	}
}

// A run is a sorted stretch of the spill file.
type run struct {
	source *bufio.Reader
	head   sighting
}

func (r *run) advance() error {
	var fields [3]int
	for i := range fields {
		n, err := binary.ReadUvarint(r.source)
		if err != nil {
			return err
		}
		fields[i] = int(n)
	}
	key := make([]byte, fields[2])
	_, err := io.ReadFull(r.source, key)
	r.head = sighting{string(key), Place{fields[0], fields[1]}}
	return err
}

type runHeap []*run

func (h runHeap) Len() int           { return len(h) }
func (h runHeap) Less(i, j int) bool { return h[i].head.compare(h[j].head) < 0 }
func (h runHeap) Swap(i, j int)      { h[i], h[j] = h[j], h[i] }
func (h *runHeap) Push(r any)        { *h = append(*h, r.(*run)) }
func (h *runHeap) Pop() any {
	last := (*h)[len(*h)-1]
	*h = (*h)[:len(*h)-1]
	return last
}

// A ScratchFile is unlinked at once where the system allows it, so a killed import leaves nothing.
type ScratchFile struct {
	*os.File
	unlinked bool
}

// NewScratchFile makes an empty file in the temporary folder.
func NewScratchFile() (*ScratchFile, error) {
	f, err := os.CreateTemp("", "transnet-import-")
	if err != nil {
		return nil, err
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
