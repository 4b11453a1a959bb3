package protocol

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"sort"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/network"

	"github.com/trans-net/transnet/internal/addrscope"
	"github.com/trans-net/transnet/protocol/internal/wirepb"
)

// A window says how many bytes may be on their way to a peer in the bulk lane.
//
// The transports fill whatever buffer the path has, and TCP queues more in the sender. On a thin link, heartbeats and
// small requests would wait behind all that for seconds. So the window is sized to keep a round trip close to the
// quickest one seen.
type window struct {
	mu           sync.Mutex
	size         int
	usedAt       time.Time
	quickest     time.Duration
	aboveLeastAt time.Time // when size was last above leastWindow, or quickest was last set
}

// bytes returns the window's size. It starts small again after a pause, since the path may have changed or filled up.
func (w *window) bytes() int {
	w.mu.Lock()
	defer w.mu.Unlock()
	if time.Since(w.usedAt) > windowLife {
		w.size = min(cmp.Or(w.size, firstWindow), firstWindow)
	}
	w.usedAt = time.Now()
	return w.size
}

// adjust resizes the window, given the round trip that some bytes took. A whole window of bytes at most triples or
// halves it. A window that was not in full use does not grow, since nothing shows that the path could carry more.
func (w *window) adjust(bytes int, trip time.Duration, inFullUse bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	now := time.Now()
	w.usedAt = now
	if w.size > leastWindow {
		w.aboveLeastAt = now
	}
	// A delay that persists at the smallest window has another cause: the path is longer now, or others fill it.
	unavoidable := now.Sub(w.aboveLeastAt) > windowLife
	if w.quickest == 0 || trip < w.quickest || unavoidable {
		w.quickest, w.aboveLeastAt = max(trip, 1), now
	}
	// On a long link a lost packet holds up reading for a round trip, which is no sign of a queue.
	allowed := w.quickest + queueSlack + min(w.quickest, queueSlack)
	factor := float64(allowed) / float64(max(trip, 1))
	if factor > 1 && !inFullUse {
		return
	}
	change := int(float64(bytes) * (min(max(factor, 0.5), 3) - 1))
	w.size = min(max(w.size+change, leastWindow), mostWindow)
}

// A flow tracks the bytes that were written to one stream and that the peer has not yet reported as read.
type flow struct {
	window   *window
	reported chan struct{}

	mu            sync.Mutex
	written, read uint64
	writes        []flowWrite // the writes that the peer has not read to their end, oldest first
}

type flowWrite struct {
	end       uint64
	at        time.Time
	inFullUse bool
}

func newFlow(w *window) *flow { return &flow{window: w, reported: make(chan struct{}, 1)} }

// admit waits for room in the window, and returns how many of the wanted bytes may be written now. Progress reports are
// lost when a main stream breaks, so after reportTimeout it admits a few bytes regardless.
func (f *flow) admit(wanted int, ended <-chan struct{}) int {
	bytes := f.take(wanted, false)
	if bytes > 0 {
		return bytes
	}
	overdue := time.After(reportTimeout)
	for bytes == 0 {
		select {
		case <-f.reported:
			bytes = f.take(wanted, false)
		case <-overdue:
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
	// Writes stay small: the peer reads none of a write until all has arrived, and that delay looks like queueing.
	bytes := min(wanted, room, max(size/writesPerWindow, reportEvery))
	f.written += uint64(bytes)
	if len(f.writes) < maxFlowWrites {
		f.writes = append(f.writes, flowWrite{end: f.written, at: time.Now(), inFullUse: 2*(unread+wanted) >= size})
	}
	return bytes
}

// report records how many bytes the peer says that it has read.
func (f *flow) report(read uint64) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if read <= f.read || read > f.written {
		return
	}
	// The write that contains the last byte read gives the round trip. It stays listed, since it may have more bytes.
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

// streamNumberFor returns the number for the opener's hello, or 0 if the stream needs no flow control. Only a bulk
// stream between two machines needs it.
func streamNumberFor(conn network.Conn, lane wirepb.Lane) uint64 {
	sameMachine := isDirect(conn) && addrscope.Of(conn.RemoteMultiaddr()) == addrscope.Machine
	if lane != wirepb.Lane_BULK || sameMachine {
		return 0
	}
	return rand.Uint64() | 1
}

// startReporting turns on flow control in both directions, if the opener's hello had a stream number.
func (st *stream) startReporting(number uint64) {
	if number != 0 && st.lane == wirepb.Lane_BULK {
		st.number, st.flow = number, newFlow(&st.link.bulkWindow)
		st.read = uint64(st.in.Buffered())
	}
}

// reportRead counts the bytes read, and reports progress on the main lane, where no large frame can delay it. Only the
// stream's reader calls it.
func (st *stream) reportRead(bytes int) {
	st.read += uint64(bytes)
	if st.read-st.readReported < reportEvery {
		return
	}
	st.readReported = st.read
	progress := &wirepb.Progress{Stream: st.number, Bytes: st.read}
	st.link.sendUrgent(outgoing{buf: encodeFrame(wirepb.Kind_PROGRESS, progress)})
}

func (l *link) receiveProgress(body []byte) error {
	var progress wirepb.Progress
	if err := progress.UnmarshalVTUnsafe(body); err != nil {
		return fmt.Errorf("%w: %w", errMalformed, err)
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, st := range l.streams {
		if st.flow != nil && st.number == progress.Stream {
			st.flow.report(progress.Bytes)
		}
	}
	return nil
}
