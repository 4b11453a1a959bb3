package api

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"net"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/trans-net/transnet/cmd/transnet/internal/httpguard"
	"github.com/trans-net/transnet/internal/wait"
	"github.com/trans-net/transnet/node"
)

const (
	dialTimeout = 5 * time.Second
	busyRetries = 2

	// A request may rightly take hours, as a leave can. So it has no deadline of its own,
	// and fails instead when the node stops answering health checks.
	healthInterval = 5 * time.Second
	healthTimeout  = 10 * time.Second
)

var errProxyLimit = errors.New("a proxy finds the request too large (HTTP status 413): raise its limit, which nginx calls client_max_body_size")

// A Client calls one node's API. It is safe for concurrent use.
type Client struct {
	base  url.URL
	token string
	http  *http.Client
}

// NewClient returns a client of the node at addr, which is HOST:PORT or an http(s) URL.
func NewClient(addr, token string) (*Client, error) {
	spelled := addr
	if strings.HasPrefix(addr, ":") {
		spelled = "127.0.0.1" + addr
	}
	if !strings.Contains(spelled, "://") {
		spelled = "http://" + spelled
	}
	base, err := url.Parse(strings.TrimSuffix(spelled, "/"))
	if err != nil || base.Hostname() == "" || base.Path != "" || !validEndpoint(base) {
		return nil, invalidf("--api is %q, not a HOST:PORT such as %s", addr, DefaultAddr)
	}
	token = cmp.Or(token, httpguard.FindToken(base.Host))
	transport := &http.Transport{
		DialContext:         (&net.Dialer{Timeout: dialTimeout}).DialContext,
		MaxIdleConnsPerHost: maxWrites,
	}
	return &Client{base: *base, token: token, http: &http.Client{
		Transport:     transport,
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}}, nil
}

func validEndpoint(u *url.URL) bool {
	_, err := strconv.ParseUint(u.Port(), 10, 16)
	return u.Scheme == "http" && err == nil || u.Scheme == "https"
}

// Close drops the client's idle connections.
func (c *Client) Close() { c.http.CloseIdleConnections() }

type request struct {
	method, path string
	query        url.Values
	header       http.Header
	body         []byte
	writes       bool // losing the answer leaves the outcome uncertain
}

// do sends a request and hands the body of a successful answer to use.
func (c *Client) do(ctx context.Context, r request, use func(io.Reader) error) error {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	checks := time.AfterFunc(healthInterval, func() { c.checkHealth(ctx, cancel) })
	defer checks.Stop()
	for attempt := 0; ; attempt++ {
		err := c.attempt(ctx, r, use)
		if !errors.Is(err, errBusy) || attempt == busyRetries {
			return err
		}
	}
}

func (c *Client) checkHealth(ctx context.Context, cancel context.CancelCauseFunc) {
	for ctx.Err() == nil {
		if errors.Is(c.Ping(ctx), context.DeadlineExceeded) {
			cancel(fmt.Errorf("it has been silent for %v", healthTimeout))
		}
		_ = wait.For(ctx, healthInterval) // the loop's condition checks ctx
	}
}

// Ping reports whether the node's process answers at all.
func (c *Client) Ping(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, healthTimeout)
	defer cancel()
	return c.attempt(ctx, request{method: http.MethodGet, path: "/healthz"}, func(body io.Reader) error {
		_, err := io.Copy(io.Discard, body)
		return err
	})
}

func (c *Client) attempt(ctx context.Context, r request, use func(io.Reader) error) error {
	target := c.base
	target.Path, target.RawQuery = r.path, r.query.Encode()
	req, err := http.NewRequestWithContext(ctx, r.method, target.String(), bytes.NewReader(r.body))
	if err != nil {
		return err
	}
	maps.Copy(req.Header, r.header)
	if c.token != "" {
		req.Header.Set("Authorization", "Bearer "+c.token)
	}
	resp, err := c.http.Do(req)
	if err != nil {
		return c.lost(ctx, r, err)
	}
	defer resp.Body.Close()
	if resp.StatusCode != http.StatusOK {
		var failure Error
		err := json.NewDecoder(io.LimitReader(resp.Body, 1<<20)).Decode(&failure)
		if resp.StatusCode == http.StatusRequestEntityTooLarge && !errors.Is(&failure, errTooLarge) {
			return fmt.Errorf("%s: %w", c.base.Host, errProxyLimit)
		}
		if err != nil || failure.Code == "" {
			return fmt.Errorf("%s answered with HTTP status %d, and may not be a TRANS-Net node: check --api", c.base.Host, resp.StatusCode)
		}
		return &failure
	}
	err = use(resp.Body)
	if broken, ok := errors.AsType[brokenAnswer](err); ok {
		return c.lost(ctx, r, broken.error)
	}
	return err
}

// A brokenAnswer is a body that was cut short or is not the API's.
type brokenAnswer struct{ error }

func (c *Client) lost(ctx context.Context, r request, err error) error {
	if dial, ok := errors.AsType[*net.OpError](err); ok && dial.Op == "dial" && ctx.Err() == nil {
		return fmt.Errorf("%w at %s (%w): start one with `transnet run`, or point --api at one", ErrNoNode, c.base.Host, dial.Err)
	}
	if wrapped, ok := errors.AsType[*url.Error](err); ok {
		err = wrapped.Err // the wrapper repeats the URL, with the key in it
	}
	if ctx.Err() != nil {
		err = context.Cause(ctx)
	}
	err = fmt.Errorf("no whole answer from the node at %s: %w", c.base.Host, err)
	if r.writes {
		return fmt.Errorf("%w; %w", err, node.ErrUncertain)
	}
	return err
}

// fetch sends a request, and decodes an answer of one JSON object.
func fetch[T any](ctx context.Context, c *Client, r request) (answer T, err error) {
	err = c.do(ctx, r, func(body io.Reader) error {
		raw, err := io.ReadAll(io.LimitReader(body, MaxBatchSize))
		if err == nil {
			err = json.Unmarshal(raw, &answer)
		}
		if err != nil {
			return brokenAnswer{err}
		}
		return nil
	})
	return answer, err
}

// follow hands each line of a stream to visit. A stream without its last line is an error.
func follow[T any](ctx context.Context, c *Client, r request, visit func(T) error) (end End, err error) {
	err = c.do(ctx, r, func(body io.Reader) error {
		lines := bufio.NewScanner(body)
		lines.Buffer(make([]byte, 2*streamBuffer), MaxBatchSize)
		for lines.Scan() {
			if bytes.HasPrefix(bytes.TrimSpace(lines.Bytes()), []byte(`{"complete":`)) {
				return readEnd(lines, &end)
			}
			var item T
			if err := json.Unmarshal(lines.Bytes(), &item); err != nil {
				return brokenAnswer{err}
			}
			if err := visit(item); err != nil {
				return err
			}
		}
		return brokenAnswer{io.ErrUnexpectedEOF}
	})
	return end, err
}

func readEnd(lines *bufio.Scanner, end *End) error {
	if err := json.Unmarshal(lines.Bytes(), end); err != nil {
		return brokenAnswer{err}
	}
	lines.Scan() // reading to the end frees the connection for another request
	if end.Error != nil {
		return end.Error
	}
	return nil
}

// collect gathers the items of a stream that is known to be short.
func collect[T any](ctx context.Context, c *Client, r request) (items []T, end End, err error) {
	end, err = follow(ctx, c, r, func(item T) error {
		items = append(items, item)
		return nil
	})
	return items, end, err
}
