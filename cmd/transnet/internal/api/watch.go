package api

import (
	"cmp"
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/trans-net/transnet/cmd/transnet/internal/jsonform"
	"github.com/trans-net/transnet/node"
)

// MaxWatches is how many watches the API serves at once. One more is refused, not queued, since watches seldom end.
const MaxWatches = 1024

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

func (h *handler) watch(c *call) (err error) {
	ctx, cancel := context.WithCancelCause(c.ctx)
	defer cancel(nil)
	unwatch := context.AfterFunc(h.serving, func() { cancel(cmp.Or(h.node.Err(), errStopping)) })
	defer unwatch()
	collection := c.collection()
	selection := node.Selection{Span: c.span(), Key: c.bound("key"), Where: c.list("where")}
	if selection.Area, _, err = c.area(); err != nil {
		return err
	}
	_ = c.control.SetReadDeadline(time.Time{}) // a watch must outlive the server's read timeout
	var out *liveLines
	var end End
	for e, err := range h.node.WatchSelection(ctx, collection, selection) {
		if out == nil {
			if err == nil {
				out, err = c.beginWatch()
			}
			if err != nil {
				return err
			}
			defer out.close()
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

// beginWatch starts the answer in the form that the client asks for.
func (c *call) beginWatch() (*liveLines, error) {
	form := jsonLines
	if strings.Contains(c.r.Header.Get("Accept"), serverSentEvents.contentType) {
		form = serverSentEvents
	}
	c.w.Header().Set("Content-Type", form.contentType)
	c.w.Header().Set("X-Accel-Buffering", "no") // stops nginx from holding events back
	if err := c.beginStream(); err != nil {
		return nil, err
	}
	out := newLiveLines(c, form)
	if c.r.Header.Get("Last-Event-ID") != "" { // a browser has reconnected, and must forget its old events
		_ = writeLive(out, Event{Event: node.EventResync}) // an error recurs on the next write
	}
	return out, nil
}

// A Watched is what a watch is on: a key, an area, or else a span.
type Watched struct {
	Key []byte
	Area
	Span  node.Span
	Where []string
}

// Watch visits events until ctx ends or the watch fails.
func (c *Client) Watch(ctx context.Context, collection string, on Watched, visit func(Event) error) error {
	r := get("watch").in(collection).over(on.Span).when(on.Key != nil, "key", string(on.Key)).inside(on.Area).where(on.Where)
	_, err := follow(ctx, c, r, visit)
	return err
}
