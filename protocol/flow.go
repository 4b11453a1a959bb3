package protocol

import (
	"sort"
	"sync"
	"time"
)

// A flow follows what has been written to one stream, and has not been reported as read.
type flow struct {
	window   *window
	reported chan struct{}

	mu            sync.Mutex
	written, read uint64
	writes        []flowWrite // those not read to their end, oldest first
}

type flowWrite struct {
	end       uint64
	at        time.Time
	inFullUse bool
}

func newFlow(w *window) *flow { return &flow{window: w, reported: make(chan struct{}, 1)} }

// admit waits for room, and returns how many of the wanted bytes may be written now.
// Reports can be lost with a main stream, so in the end it lets some through regardless.
func (f *flow) admit(wanted int, ended <-chan struct{}) int {
	bytes := f.take(wanted, false)
	if bytes > 0 {
		return bytes
	}
	overdue := time.NewTimer(reportTimeout)
	defer overdue.Stop()
	for bytes == 0 {
		select {
		case <-f.reported:
			bytes = f.take(wanted, false)
		case <-overdue.C:
			bytes = f.take(wanted, true)
		case <-ended:
			return wanted // the write will fail
		}
	}
	return bytes
}

func (f *flow) take(wanted int, regardless bool) int {
	size := f.window.bytes()
	f.mu.Lock()
	defer f.mu.Unlock()
	unread := int(f.written - f.read)
	room := size - unread
	if regardless {
		room = max(room, reportEvery)
	}
	if room < min(wanted, reportEvery) {
		return 0
	}
	// The peer can read nothing of a write until all of it has arrived, which must not pass for a queue.
	bytes := min(wanted, room, max(size/writesPerWindow, reportEvery))
	f.written += uint64(bytes)
	if len(f.writes) < maxFlowWrites {
		f.writes = append(f.writes, flowWrite{end: f.written, at: time.Now(), inFullUse: 2*(unread+wanted) >= size})
	}
	return bytes
}

// report takes the peer's word on how much it has read.
func (f *flow) report(read uint64) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if read <= f.read || read > f.written {
		return
	}
	// The write that has the last byte read gives the round trip. It stays listed if it has more.
	last := sort.Search(len(f.writes), func(i int) bool { return f.writes[i].end >= read })
	if last < len(f.writes) {
		f.window.adjust(int(read-f.read), time.Since(f.writes[last].at), f.writes[last].inFullUse)
	}
	f.read, f.writes = read, f.writes[last:]
	select {
	case f.reported <- struct{}{}:
	default:
	}
}
