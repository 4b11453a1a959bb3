package wanbench

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
)

const apiAddress = "127.0.0.1:4710"

// These are the parts of the API's answers that the benchmarks look at.
type (
	status struct {
		PeerID        string `json:"peer_id"`
		Ready, Member bool
		Successor     string
		Records       int64
		Bytes         int64
		Backlog       int   `json:"repair_backlog"`
		ShortOfCopies int   `json:"short_of_copies"`
		RepairedBytes int64 `json:"repaired_bytes"`
	}
	streamEnd struct {
		Complete bool
		Count    int
		Error    string
	}
)

// A client calls the API on one host's loopback, over connections that it keeps alive.
type client struct{ http *http.Client }

func newClient(h *host) client {
	return client{&http.Client{Transport: &http.Transport{
		MaxIdleConnsPerHost: 256,
		DialContext: func(ctx context.Context, _, address string) (net.Conn, error) {
			return h.dial(ctx, net.Dialer{}, address)
		},
	}}}
}

// call returns the body of a successful answer.
func (c client) call(ctx context.Context, method, path string, body []byte) ([]byte, error) {
	return c.callAt(ctx, apiAddress, method, path, body)
}

func (c client) callAt(ctx context.Context, address, method, path string, body []byte) ([]byte, error) {
	request, err := http.NewRequestWithContext(ctx, method, "http://"+address+path, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	response, err := c.http.Do(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	answer, err := io.ReadAll(response.Body)
	if err == nil && response.StatusCode/100 != 2 {
		err = fmt.Errorf("%s %s: %s", method, path, bytes.TrimSpace(answer))
	}
	return answer, err
}

func (c client) status(ctx context.Context) (status, error) {
	var s status
	answer, err := c.call(ctx, http.MethodGet, "/v1/status", nil)
	if err != nil {
		return s, err
	}
	err = json.Unmarshal(answer, &s)
	return s, err
}

// A write is one put. Its strings need no escaping in a URL.
type write struct {
	collection, key string
	point           string // as "X,Y", or empty
	value           []byte
}

func (c client) put(ctx context.Context, w write) error {
	path := "/v1/keys/" + w.key + "?collection=" + w.collection
	if w.point != "" {
		path += "&at=" + w.point
	}
	_, err := c.call(ctx, http.MethodPut, path, w.value)
	return err
}

// scan reads a whole collection, and fails unless it has the given number of records.
func (c client) scan(ctx context.Context, collection string, records int) error {
	answer, err := c.call(ctx, http.MethodGet, "/v1/range?collection="+collection, nil)
	if err != nil {
		return fmt.Errorf("after %d records: %w", bytes.Count(answer, []byte("\n")), err)
	}
	answer = bytes.TrimSpace(answer)
	var end streamEnd
	err = json.Unmarshal(answer[bytes.LastIndexByte(answer, '\n')+1:], &end)
	if err == nil && (!end.Complete || end.Count != records) {
		err = fmt.Errorf("a scan of %d records ended with %+v", records, end)
	}
	return err
}
