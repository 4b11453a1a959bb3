package api

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"iter"
	"math"
	"slices"
	"sync"
	"time"

	"github.com/trans-net/transnet/cmd/transnet/internal/jsonform"
	"github.com/trans-net/transnet/node"
)

// MaxWatches is how many watches the API serves at once. One more is refused, since none is about to end.
const MaxWatches = 1024

// flushDelay lets the events that come together go in one write.
const flushDelay = 200 * time.Microsecond

var errStopping = fmt.Errorf("%w: the node is stopping", node.ErrUnavailable)

// An Event is one line of a watch.
type Event struct {
	Event node.EventKind `json:"event"`
	jsonform.Record
}

func eventOf(e node.Event) Event {
	line := Event{Event: e.Kind}
	if e.Kind == node.EventPut || e.Kind == node.EventDelete {
		line.Record = jsonform.FromRecord(e.Record, e.Kind == node.EventDelete)
	}
	return line
}

func (h *handler) watch(c *call) error {
	ctx, cancel := context.WithCancelCause(c.ctx)
	defer cancel(nil)
	unwatch := context.AfterFunc(h.serving, func() { cancel(errStopping) })
	defer unwatch()
	events, err := h.eventsFor(ctx, c)
	if err != nil {
		return err
	}
	_ = c.control.SetReadDeadline(time.Time{}) // its passing would end the request
	c.w.Header().Set("Content-Type", "application/x-ndjson")
	c.w.Header().Set("X-Accel-Buffering", "no") // for a proxy
	out := newLiveLines(c)
	defer out.close()
	var end End
	for e, err := range events {
		if end.Count == 0 {
			if err == nil {
				err = c.beginStream()
			}
			if err != nil {
				return err
			}
		}
		if err != nil {
			end.Error, _ = errorOf(err)
			return writeLive(out, end)
		}
		end.Count++
		if err := writeLive(out, eventOf(e)); err != nil {
			return err
		}
	}
	return nil
}

func (h *handler) eventsFor(ctx context.Context, c *call) (iter.Seq2[node.Event, error], error) {
	collection, span := c.collection(), c.span()
	key, ofKey := c.lookup("key")
	low, high := c.point("min", math.Inf(-1)), c.point("max", math.Inf(1))
	ofSpan, ofBox := len(span.From)+len(span.To)+len(span.Prefix) > 0, low != nil || high != nil
	kinds := slices.DeleteFunc([]bool{ofKey, ofSpan, ofBox}, func(given bool) bool { return !given })
	switch err := c.done(); {
	case err != nil:
		return nil, err
	case len(kinds) > 1:
		return nil, invalidf("a watch is on a key, a span or a box: give only one")
	case ofBox && (low == nil || high == nil):
		return nil, errHalfABox
	case ofBox:
		return h.node.WatchBox(ctx, collection, low, high), nil
	case ofKey:
		return h.node.WatchKey(ctx, collection, []byte(key)), nil
	}
	return h.node.Watch(ctx, collection, span), nil
}

// liveLines sends each line at once, but for a moment in which more may follow.
type liveLines struct {
	call  *call
	timer *time.Timer

	mu      sync.Mutex
	buffer  *bufio.Writer // keeps its first error
	pending bool
}

func newLiveLines(c *call) *liveLines {
	l := &liveLines{call: c, buffer: bufio.NewWriter(c)}
	l.timer = time.AfterFunc(time.Hour, l.flush)
	return l
}

func writeLive[T Event | End](l *liveLines, line T) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if !l.pending {
		l.pending = true
		l.timer.Reset(flushDelay)
	}
	return jsonform.NewEncoder(l.buffer).Encode(line)
}

func (l *liveLines) flush() {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.pending {
		l.pending = false
		_ = errors.Join(l.buffer.Flush(), l.call.control.Flush()) // a client that has gone ends the request
	}
}

func (l *liveLines) close() {
	l.timer.Stop()
	l.flush()
}

// A Watched is what a watch is on: a key, a box, or else a span.
type Watched struct {
	Key      []byte
	Min, Max []float64
	Span     node.Span
}

// Watch visits events until ctx ends or the watch fails.
func (c *Client) Watch(ctx context.Context, collection string, on Watched, visit func(Event) error) error {
	r := get("watch").in(collection).over(on.Span).when(on.Key != nil, "key", string(on.Key)).
		when(on.Min != nil, "min", FormatPoint(on.Min)).when(on.Max != nil, "max", FormatPoint(on.Max))
	_, err := follow(ctx, c, r, visit)
	return err
}
