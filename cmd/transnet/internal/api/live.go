package api

import (
	"bufio"
	"errors"
	"sync"
	"time"

	"github.com/trans-net/transnet/cmd/transnet/internal/jsonform"
)

const (
	// flushDelay lets the events that come together go in one write.
	flushDelay = 200 * time.Microsecond
	// heartbeat is well within the minute after which proxies cut a quiet answer.
	heartbeat = 15 * time.Second
)

// A framing is the text that surrounds each line of a watch, and the text of its heartbeat.
type framing struct{ contentType, before, after, heartbeat string }

var (
	// The heartbeat is a space, which becomes leading white space of the next line and so disturbs no JSON parser.
	jsonLines = framing{contentType: "application/x-ndjson", heartbeat: " "}
	// An event ID makes a browser send Last-Event-ID when it reconnects, which is how beginWatch knows.
	serverSentEvents = framing{contentType: "text/event-stream", before: "id: 1\ndata: ", after: "\n", heartbeat: ":\n\n"}
)

// liveLines writes the lines of a watch. It flushes them after flushDelay, and sends heartbeats while there are none.
type liveLines struct {
	call *call
	form framing

	mu              sync.Mutex
	timer           *time.Timer
	buffer          *bufio.Writer // keeps its first error
	pending, closed bool
}

func newLiveLines(c *call, form framing) *liveLines {
	l := &liveLines{call: c, form: form, buffer: bufio.NewWriter(c)}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.timer = time.AfterFunc(heartbeat, l.tick)
	return l
}

func writeLive[T Event | End](l *liveLines, line T) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if !l.pending {
		l.pending = true
		l.timer.Reset(flushDelay)
	}
	_, _ = l.buffer.WriteString(l.form.before)
	err := jsonform.NewEncoder(l.buffer).Encode(line)
	_, _ = l.buffer.WriteString(l.form.after)
	return err
}

func (l *liveLines) tick() {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.closed {
		return
	}
	if !l.pending {
		_, _ = l.buffer.WriteString(l.form.heartbeat)
	}
	l.flush()
	l.timer.Reset(heartbeat)
}

// flush is called with l.mu held.
func (l *liveLines) flush() {
	l.pending = false
	_ = errors.Join(l.buffer.Flush(), l.call.control.Flush()) // a client that has gone ends the request
}

func (l *liveLines) close() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.closed = true
	l.timer.Stop()
	l.flush()
}
