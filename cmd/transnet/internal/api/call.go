package api

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"iter"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/trans-net/transnet/cmd/transnet/internal/httpguard"
	"github.com/trans-net/transnet/cmd/transnet/internal/jsonform"
)

const streamBuffer = 32 << 10

// A call is one request being served. Handlers read the body and write the answer through the call, which sets
// deadlines and charges the client's delays to its ticket.
type call struct {
	params
	ctx     context.Context
	w       http.ResponseWriter
	r       *http.Request
	control *http.ResponseController
	ticket  *ticket
	started bool // the answer has begun
	drained bool // the body has ended
	end     End  // the last line of a stream, which the handler may adjust

	conditional bool // the handler has read the conditional headers, so done need not refuse them
}

func (c *call) reads() bool { return c.r.Method == http.MethodGet || c.r.Method == http.MethodHead }

// done extends params.done: it also refuses headers and bodies that the handler would silently ignore.
func (c *call) done() error {
	if !c.reads() && !c.conditional && c.preconditions().given() {
		c.refuse("a condition", errors.New("is for a put or a delete of one key or one collection"))
	}
	if !c.reads() && len(c.r.Header.Values("Content-Range")) > 0 { // RFC 9110, 14.5
		c.refuse("Content-Range", errors.New("asks for a part to be written, and a write is always whole"))
	}
	// curl's -d puts parameters in the body. Ignoring a bound or a collection there would delete the wrong keys.
	if c.r.Method == http.MethodDelete && c.r.ContentLength != 0 {
		if n, _ := io.ReadFull(c, make([]byte, 1)); n > 0 {
			c.refuse("a DELETE", errors.New("takes no body: give its parameters in the query string"))
		}
	}
	return c.params.done()
}

// refuseEncodedBody refuses a Content-Encoding, since the body is used as it arrives and is never decoded.
func (c *call) refuseEncodedBody() {
	coding := strings.Join(c.r.Header.Values("Content-Encoding"), ", ")
	if coding != "" && !strings.EqualFold(coding, "identity") {
		c.refuse("Content-Encoding", fmt.Errorf("is %.80q, and a value is stored as it is sent: leave the header out", coding))
	}
}

// begin starts a successful answer. A read's conditions are evaluated here, since they do not apply to a request that
// fails anyway (RFC 9110, 13.2.1).
func (c *call) begin() error {
	if !c.started && c.reads() {
		conditions, current := c.preconditions(), c.w.Header().Get("ETag")
		if err := conditions.checkMatch(current); err != nil {
			return err
		}
		if conditions.excludes(current) {
			return errNotModified
		}
	}
	c.started = true
	return nil
}

// beginStream is begin for a long or endless answer. For a HEAD it returns errHeadersOnly, which stops the handler.
func (c *call) beginStream() error {
	if err := c.begin(); err != nil || c.r.Method != http.MethodHead {
		return err
	}
	return errHeadersOnly
}

func (c *call) Read(p []byte) (int, error) {
	if c.drained {
		return 0, io.EOF // a deadline set now would cancel the request when it passed
	}
	_ = c.control.SetReadDeadline(time.Now().Add(httpguard.ReadTimeout))
	if err := c.ctx.Err(); err != nil {
		return 0, err
	}
	n, err := c.ticket.transfer(c.r.Body.Read, p)
	c.drained = errors.Is(err, io.EOF)
	return n, err
}

func (c *call) Write(p []byte) (int, error) {
	if err := c.begin(); err != nil {
		return 0, err
	}
	_ = c.control.SetWriteDeadline(time.Now().Add(httpguard.WriteTimeout))
	if err := c.ctx.Err(); err != nil {
		return 0, err
	}
	return c.ticket.transfer(c.w.Write, p)
}

// copyBody copies the request's body, which may have at most limit bytes.
func (c *call) copyBody(dst io.Writer, what string, limit int64) error {
	size := c.r.ContentLength
	if size <= limit {
		var err error
		if size, err = io.Copy(dst, io.LimitReader(c, limit+1)); err != nil {
			return fmt.Errorf("reading %s: %w", what, err)
		}
	}
	if size > limit {
		return fmt.Errorf("%w: %s is over the limit of %s", errTooLarge, what, humanize.IBytes(uint64(limit)))
	}
	return nil
}

// body calls done, and then reads the request's body, which may have at most limit bytes.
func (c *call) body(what string, limit int64) ([]byte, error) {
	if err := c.done(); err != nil {
		return nil, err
	}
	var body bytes.Buffer
	err := c.copyBody(&body, what, limit)
	return body.Bytes(), err
}

// reply answers with one JSON object.
func reply(c *call, body any) error {
	c.w.Header().Set("Content-Type", "application/json")
	return jsonform.NewEncoder(c).Encode(body)
}

func fail(w http.ResponseWriter, err error) {
	if errors.Is(err, errNotModified) {
		w.WriteHeader(http.StatusNotModified)
		return
	}
	failure, status := errorOf(err)
	if errors.Is(err, errBusy) {
		w.Header().Set("Retry-After", "1")
	}
	_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(httpguard.WriteTimeout))
	w.Header().Set("Content-Type", "application/json")
	// Content-Length lets the client see the answer as complete while the server still discards the request's body.
	var body bytes.Buffer
	_ = jsonform.NewEncoder(&body).Encode(End{Error: failure})
	w.Header().Set("Content-Length", strconv.Itoa(body.Len()))
	w.WriteHeader(status)
	_, _ = body.WriteTo(w)
}

// stream answers with a line for each item that produce emits, and then c.end. A failure before the first item is
// returned, so that it gets its own HTTP status.
func stream[T any](c *call, produce func(emit func(T) error) error) error {
	c.w.Header().Set("Content-Type", "application/x-ndjson")
	out := bufio.NewWriterSize(c, streamBuffer)
	lines := jsonform.NewEncoder(out)
	emitted := false
	err := produce(func(item T) error {
		if err := c.beginStream(); err != nil {
			return err
		}
		emitted = true
		c.end.Count++
		return lines.Encode(item)
	})
	if err != nil && !emitted {
		return err
	}
	if err != nil {
		c.end.Complete = false
		c.end.Error, _ = errorOf(err)
	}
	if err := lines.Encode(c.end); err != nil {
		return err
	}
	return out.Flush()
}

// list streams items that are already at hand.
func list[From, To any](c *call, items []From, convert func(From) To) error {
	return stream(c, func(emit func(To) error) error {
		for _, item := range items {
			if err := emit(convert(item)); err != nil {
				return err
			}
		}
		return nil
	})
}

// noParams makes the handler of a route that takes no parameters.
func noParams(serve func(*call) error) func(*call) error {
	return func(c *call) error {
		if err := c.done(); err != nil {
			return err
		}
		return serve(c)
	}
}

// listing is noParams for a route that streams the items that find returns.
func listing[From, To any](find func(context.Context) ([]From, error), convert func(From) To) func(*call) error {
	return noParams(func(c *call) error {
		items, err := find(c.ctx)
		if err != nil {
			return err
		}
		return list(c, items, convert)
	})
}

// forEach visits items until the sequence or visit fails.
func forEach[T any](items iter.Seq2[T, error], visit func(T) error) error {
	for item, err := range items {
		if err != nil {
			return err
		}
		if err := visit(item); err != nil {
			return err
		}
	}
	return nil
}
