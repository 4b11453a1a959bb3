// Package spool buffers output, so that a stalled reader cannot block the writers. It calls back to report drops.
package spool

import (
	"bytes"
	"io"
	"sync"
	"time"
)

// Limit is how many bytes may wait for the reader. Further writes are dropped, each as a whole.
const Limit = 1 << 20

// A Writer never blocks. It has a goroutine only while something waits to be written.
type Writer struct {
	to        io.Writer
	onDropped func(writes int)

	mu      sync.Mutex
	waiting [][]byte
	size    int
	dropped int
	drained chan struct{} // nil while there is no goroutine
}

// New returns a writer that passes writes on in order. It calls onDropped once it has caught up after dropping some.
func New(to io.Writer, onDropped func(writes int)) *Writer {
	return &Writer{to: to, onDropped: onDropped}
}

func (w *Writer) Write(p []byte) (int, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.size > 0 && w.size+len(p) > Limit {
		w.dropped++
		return len(p), nil
	}
	w.waiting, w.size = append(w.waiting, bytes.Clone(p)), w.size+len(p)
	if w.drained == nil {
		w.drained = make(chan struct{})
		go w.drain()
	}
	return len(p), nil
}

func (w *Writer) drain() {
	w.mu.Lock()
	defer w.mu.Unlock()
	for len(w.waiting) > 0 || w.dropped > 0 {
		if len(w.waiting) == 0 {
			dropped := w.dropped
			w.dropped = 0
			w.mu.Unlock()
			w.onDropped(dropped)
			w.mu.Lock()
			continue
		}
		next := w.waiting[0]
		w.waiting = w.waiting[1:]
		w.mu.Unlock()
		_, _ = w.to.Write(next) // there is nowhere to report that output has failed
		w.mu.Lock()
		w.size -= len(next)
	}
	close(w.drained)
	w.drained = nil
}

// Flush returns when all has been written, or after patience.
func (w *Writer) Flush(patience time.Duration) {
	w.mu.Lock()
	drained := w.drained
	w.mu.Unlock()
	if drained == nil {
		return
	}
	select {
	case <-drained:
	case <-time.After(patience):
	}
}
