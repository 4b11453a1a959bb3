package importer

import (
	"bytes"
	"cmp"
	"container/heap"

	"github.com/trans-net/transnet/node"
)

// sorterSize is about how much memory a sorter fills. Sorting the whole file instead would need as much disk space
// again, and would load only one owner at a time.
const sorterSize = 32 << 20

// A sorter passes rows on in sweeps of rising keys, which cost a node far less to store than keys in no order. It uses
// replacement selection: once it is full, each new row pushes out the least row of the current sweep.
type sorter struct {
	limit int
	out   func(node.Record) error

	held minHeap[*heldRow]
	size int
	last heldRow // the row that was passed on last
}

type heldRow struct {
	sweep int
	node.Record
}

func (r *heldRow) Compare(other *heldRow) int {
	return cmp.Or(r.sweep-other.sweep, bytes.Compare(r.Key, other.Key))
}

func (r *heldRow) size() int {
	const overhead = 160
	return sizeInBatch(r.Record) + overhead
}

func (s *sorter) add(r node.Record) error {
	row := &heldRow{s.last.sweep, r}
	if bytes.Compare(r.Key, s.last.Key) < 0 {
		row.sweep++
	}
	heap.Push(&s.held, row)
	s.size += row.size()
	return s.shrinkTo(s.limit)
}

func (s *sorter) shrinkTo(size int) (err error) {
	for s.size > size && err == nil {
		s.last = *heap.Pop(&s.held).(*heldRow)
		s.size -= s.last.size()
		err = s.out(s.last.Record)
	}
	return err
}

type minHeap[T interface{ Compare(T) int }] []T

func (h minHeap[T]) Len() int           { return len(h) }
func (h minHeap[T]) Less(i, j int) bool { return h[i].Compare(h[j]) < 0 }
func (h minHeap[T]) Swap(i, j int)      { h[i], h[j] = h[j], h[i] }
func (h *minHeap[T]) Push(item any)     { *h = append(*h, item.(T)) }
func (h *minHeap[T]) Pop() any {
	var last T
	end := len(*h) - 1
	last, (*h)[end] = (*h)[end], last
	*h = (*h)[:end]
	return last
}
