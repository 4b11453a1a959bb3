package syncsvc

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"sync"
	"time"

	"github.com/coder/websocket"
)

const (
	writeTimeout = 10 * time.Second

	// maxResponse allows for an item in which every byte has been escaped.
	maxResponse = 8 * MaxRequest
)

// A Client is one connection to the sync service. It is safe for concurrent use.
type Client struct {
	conn   *websocket.Conn
	closed chan struct{}
	err    error // why the connection ended; set before closed is

	mu     sync.Mutex // held while a handler runs, so that no handler runs after its call has returned
	lastID int
	calls  map[string]*call
}

// A call is a request whose responses are still wanted.
type call struct {
	id     string
	handle func(response) (more bool, err error)
	done   chan error
}

// Dial connects to the service at host:port.
func Dial(ctx context.Context, addr string) (*Client, error) {
	conn, _, err := websocket.Dial(ctx, "ws://"+addr, nil) //nolint:bodyclose // the library closes it
	if err != nil {
		return nil, fmt.Errorf("connect to the sync service at %s: %w", addr, err)
	}
	conn.SetReadLimit(maxResponse)
	c := &Client{conn: conn, closed: make(chan struct{}), calls: map[string]*call{}}
	go func() {
		defer close(c.closed)
		c.err = fmt.Errorf("lost the sync service: %w", c.dispatch())
	}()
	return c, nil
}

// Close ends the connection and every call in progress.
func (c *Client) Close() {
	_ = c.conn.Close(websocket.StatusNormalClosure, "")
	<-c.closed
}

// Barrier waits until state has been signalled target times.
func (c *Client) Barrier(ctx context.Context, state string, target int) error {
	return c.do(ctx, request{Barrier: &barrierRequest{state, target}}, once)
}

// SignalAndWait signals state, waits until it has been signalled target times, and returns the
// caller's place among the signallers, from 1.
func (c *Client) SignalAndWait(ctx context.Context, state string, target int) (int, error) {
	// The barrier goes first, because the service sweeps away counters that nobody waits on.
	barrier, err := c.start(request{Barrier: &barrierRequest{state, target}}, once)
	if err != nil {
		return 0, err
	}
	defer c.forget(barrier)

	var seq int
	err = c.do(ctx, request{SignalEntry: &signalRequest{state}}, func(r response) (bool, error) {
		if r.SignalEntry == nil {
			return false, errors.New("the sync service answered a signal without a number")
		}
		seq = r.SignalEntry.Seq
		return false, nil
	})
	if err != nil {
		return 0, err
	}
	return seq, c.wait(ctx, barrier)
}

// Publish appends the JSON form of payload to a topic.
func (c *Client) Publish(ctx context.Context, topic string, payload any) error {
	item, err := json.Marshal(payload)
	if err != nil {
		return err
	}
	return c.do(ctx, request{Publish: &publishRequest{topic, item}}, once)
}

// Subscribe passes a topic's items, from the first, to the function each until that returns false. The function must be
// quick and must not use the client, since a slow subscriber stalls the whole service.
func Subscribe[T any](ctx context.Context, c *Client, topic string, each func(T) (more bool)) error {
	return c.do(ctx, request{Subscribe: &topicRequest{topic}}, func(r response) (bool, error) {
		if r.Subscribe == "" { // sent when a topic is removed
			return true, nil
		}
		var item T
		if err := json.Unmarshal([]byte(r.Subscribe), &item); err != nil {
			return false, fmt.Errorf("item of topic %s: %w", topic, err)
		}
		return each(item), nil
	})
}

func once(response) (bool, error) { return false, nil }

func (c *Client) do(ctx context.Context, req request, handle func(response) (bool, error)) error {
	call, err := c.start(req, handle)
	if err != nil {
		return err
	}
	defer c.forget(call)
	return c.wait(ctx, call)
}

func (c *Client) start(req request, handle func(response) (bool, error)) (*call, error) {
	c.mu.Lock()
	c.lastID++
	req.ID = strconv.Itoa(c.lastID)
	call := &call{id: req.ID, handle: handle, done: make(chan error, 1)}
	c.calls[call.id] = call
	c.mu.Unlock()

	if err := c.send(req); err != nil {
		c.forget(call)
		return nil, err
	}
	return call, nil
}

func (c *Client) send(req request) error {
	text, err := json.Marshal(req)
	if err != nil {
		return err
	}
	if len(text) > MaxRequest {
		return fmt.Errorf("a request of %d bytes is over the sync service's limit of %d", len(text), MaxRequest)
	}
	// The write ignores the caller's context: cancelling it would close the socket, which must still carry the outcome.
	ctx, cancel := context.WithTimeout(context.Background(), writeTimeout)
	defer cancel()
	if err := c.conn.Write(ctx, websocket.MessageText, text); err != nil {
		return fmt.Errorf("write to the sync service: %w", err)
	}
	return nil
}

func (c *Client) wait(ctx context.Context, call *call) error {
	select {
	case err := <-call.done:
		return err
	case <-ctx.Done():
		return context.Cause(ctx)
	case <-c.closed:
		return c.err
	}
}

// forget drops further responses to a call. It sends no cancel message, since that has no effect on the service.
func (c *Client) forget(call *call) {
	c.mu.Lock()
	defer c.mu.Unlock()
	delete(c.calls, call.id)
}

func (c *Client) dispatch() error {
	for {
		_, text, err := c.conn.Read(context.Background())
		if err != nil {
			return err
		}
		var r response
		if err := json.Unmarshal(text, &r); err != nil {
			return err
		}
		c.deliver(r)
	}
}

func (c *Client) deliver(r response) {
	c.mu.Lock()
	defer c.mu.Unlock()
	call := c.calls[r.ID]
	if call == nil {
		return
	}
	var more bool
	var err error
	if r.Error != "" {
		err = fmt.Errorf("sync service: %s", r.Error)
	} else {
		more, err = call.handle(r)
	}
	if !more {
		delete(c.calls, r.ID)
		call.done <- err
	}
}
