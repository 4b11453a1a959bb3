package api

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"regexp"
	"strings"
	"testing"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"

	"github.com/trans-net/transnet/cmd/transnet/internal/httpguard"
	"github.com/trans-net/transnet/cmd/transnet/internal/jsonform"
	"github.com/trans-net/transnet/internal/testnet"
	"github.com/trans-net/transnet/node"
)

// serve puts the API in front of a ring of three, and returns its address.
func serve(t *testing.T, token string) string {
	network, err := testnet.Start(t.Context(), testnet.Options{Nodes: 3, InMemory: true})
	if err != nil {
		t.Fatal(err)
	}
	server, err := httpguard.Listen("127.0.0.1:0", token)
	if err != nil {
		t.Fatal(err)
	}
	metrics := prometheus.NewRegistry()
	metrics.MustRegister(collectors.NewGoCollector())
	page := http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "the page") })
	served := make(chan error)
	go func() {
		served <- Serve(t.Context(), server, Config{Node: network.Nodes[0], Metrics: metrics, Page: page})
	}()
	t.Cleanup(func() {
		if err := <-served; err != nil {
			t.Error(err)
		}
		network.Close()
	})
	return server.Addr()
}

func connect(t *testing.T, addr, token string) *Client {
	client, err := NewClient(addr, token)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(client.Close)
	return client
}

func TestRoutesAsCurlUsesThem(t *testing.T) {
	addr := serve(t, "")
	for _, step := range []struct {
		request, body string
		status        int
		want          string // a regular expression
	}{
		{"GET /healthz", "", 200, `ok`},
		{"GET /readyz", "", 200, `ready`},
		{"GET /metrics", "", 200, `go_goroutines`},
		{"GET /", "", 200, `the page`},
		{"GET /v1/status", "", 200, `"permutation":\[\d+,.*"ready":true`},
		{"GET /v1/ring", "", 200, `^({"peer_id".*"permutation".*"records".*\n){3}{"complete":true,"count":3}\n$`},
		{"GET /v1/range", "", 404, `^{"complete":false,.*"code":"unknown_collection"`},

		{"PUT /v1/keys/a/b%20c", "<hi>", 200, `"copies":[23]`},
		{"PUT /v1/keys?key=%FF", "\x00\xfe", 200, `"copies":[23]`},
		{"PUT /v1/keys/empty?ttl=1h", "", 200, `"copies":[23]`},
		{"GET /v1/keys?key=a/b+c", "", 200, `^<hi>$`},
		{"GET /v1/keys/empty", "", 200, `^$`},
		{"GET /v1/keys/empty?json", "", 200, `^{"key":"empty","value":"","expires":"`},
		{"GET /v1/range?from=f", "", 200, `^{"key_base64":"/w==","value_base64":"AP4=","version":"\w+"}\n{"complete":true,"count":1,"hops":\d+,"visited":\["`},
		{"GET /v1/range?keys_only&limit=1", "", 200, `^{"key":"a/b c","version":"\w+"}\n{"complete":true`},
		{"GET /v1/lookup?key=empty&routing=greedy", "", 200, `"steps":\[{"peer_id".*"target":{"position":"\d+","permutation":\[`},
		{"DELETE /v1/keys/empty", "", 200, `"copies":[23]`},
		{"GET /v1/keys/empty", "", 404, `"code":"not_found"`},

		{"POST /v1/records", `{"key":"x","value":"1"}` + "\n" + `{"key":"y"}`, 400, `record 2: .*value`},
		{"POST /v1/records", `{"key":"x","value":"1","ttl":5}`, 400, `unknown field`},
		{"POST /v1/records", `{"key":"x","value":"` + "\xff" + `"}`, 400, `not UTF-8`},
		{"POST /v1/records", strings.Repeat(`{"key":"x","value":""}`, MaxBatchRecords+1), 413, `over 10000 records`},
		{"PUT /v1/keys/x", strings.Repeat("v", node.MaxValueSize+1), 413, `limit of 1.0 MiB`},
		{"PUT /v1/keys/x?colection=other", "1", 400, `unknown parameter \\"colection`},
		{"PUT /v1/keys/x?ttl=-1s", "1", 400, `positive duration`},
		{"PUT /v1/keys/x?key=y", "1", 400, `given once`},
		{"PUT /v1/keys/x//y", "1", 400, `a path cannot hold`},
		{"PUT /v1/keys?key=x;y", "1", 400, `percent-encoding`},
		{"POST /v1/import?key=id", "id,n\nx,1\ny\n", 400, `line 3`},
		{"GET /v1/range?count_only", "", 200, `^{"complete":true,"count":2,`},
		{"POST /v1/keys/x", "1", 405, `use GET, PUT, DELETE`},
		{"GET /v1/leave", "", 405, `use POST`},
		{"GET /v1/nothing", "", 404, `no_route`},

		{"PUT /v1/collection?collection=p", `{"geo":true}`, 200, `"dims":2,"geo":true`},
		{"PUT /v1/collection?collection=p", `{"dims":3}`, 409, `"code":"exists"`},
		{"GET /v1/export?collection=p", "", 200, `^{"transnet_export":1,"schema":{.*}}\n{"complete":true,"count":0`},
		{"POST /v1/import?collection=p&key=id&point=y,x&skip_bad_rows", "id,x,y\na,179,0\nb,0,91\nc,-179,1\n", 200, `"records":2,.*"skipped":1.*line 3`},
		{"PUT /v1/keys/d?collection=p&at=0,10", "", 200, `"copies":[23]`},
		{"GET /v1/box?collection=p&min=*,170&max=*,-170&count_only", "", 200, `"count":2`},
		{"GET /v1/near?collection=p&at=0,11&k=1", "", 200, `^{"key":"d","value":"","point":\[0,10\],"distance":111\.`},
		{"GET /v1/near?collection=p&at=NaN,0", "", 400, `NaN`},
		{"POST /v1/rebalance?collection=p", "", 200, `"records":3,"loads":\[{`},
		{"GET /v1/collections", "", 200, `^{"name":"default".*\n{"name":"p".*\n{"complete":true`},
	} {
		method, path, _ := strings.Cut(step.request, " ")
		req, err := http.NewRequestWithContext(t.Context(), method, "http://"+addr+path, strings.NewReader(step.body))
		if err != nil {
			t.Fatal(err)
		}
		resp, err := http.DefaultClient.Do(req)
		if err != nil {
			t.Fatalf("%s: %v", step.request, err)
		}
		body, err := io.ReadAll(resp.Body)
		resp.Body.Close()
		if err != nil || resp.StatusCode != step.status || !regexp.MustCompile(step.want).Match(body) {
			t.Errorf("%s gave %d %.400s (%v), want %d %s", step.request, resp.StatusCode, body, err, step.status, step.want)
		}
	}
}

func TestToken(t *testing.T) {
	addr := serve(t, "secret")
	stranger := connect(t, addr, "guess")
	if _, err := stranger.Status(t.Context()); err == nil || !strings.Contains(err.Error(), "token") {
		t.Errorf("with a wrong token: %v", err)
	}
	if err := stranger.Ping(t.Context()); err != nil {
		t.Errorf("a health check needs no token, but gave %v", err)
	}
	if _, err := connect(t, addr, "secret").Status(t.Context()); err != nil {
		t.Error(err)
	}
}

func TestStalledClientsDoNotStarveOthers(t *testing.T) {
	addr := serve(t, "")
	client := connect(t, addr, "")
	// The scans must be larger than a socket's buffers to stall.
	big := node.Record{Value: bytes.Repeat([]byte{0}, node.MaxValueSize)}
	for _, key := range []string{"a", "b"} {
		big.Key = []byte(key)
		if _, err := client.Put(t.Context(), "big", big, WriteOptions{}); err != nil {
			t.Fatal(err)
		}
	}
	for request, clients := range map[string]int{
		"PUT /v1/keys/stalled HTTP/1.1\r\nHost: localhost\r\nExpect: 100-continue\r\nContent-Length: 100\r\n\r\n": maxWrites,
		"GET /v1/range?collection=big HTTP/1.1\r\nHost: localhost\r\n\r\n":                                        maxScans,
	} {
		for range clients {
			conn, err := net.Dial("tcp", addr)
			if err != nil {
				t.Fatal(err)
			}
			defer conn.Close()
			fmt.Fprint(conn, request)
			if _, err := conn.Read(make([]byte, 1)); err != nil { // the request now holds a place
				t.Fatal(err)
			}
		}
	}
	if _, err := client.Put(t.Context(), "c", node.Record{Key: []byte("k")}, WriteOptions{}); err != nil {
		t.Errorf("put: %v", err)
	}
	if end, err := client.Range(t.Context(), Query{Collection: "c"}, node.Span{}, ignore); err != nil || end.Count != 1 {
		t.Errorf("range gave %d records and %v", end.Count, err)
	}
}

func ignore(jsonform.Record) error { return nil }

func TestAStreamThatFailsSaysSo(t *testing.T) {
	server := httptest.NewServer(route{pool: newPool(1), serve: func(c *call) error {
		return stream(c, func(emit func(jsonform.Record) error) error {
			return errors.Join(emit(jsonform.Record{Key: new("a")}), node.ErrIncomplete)
		})
	}})
	defer server.Close()
	end, err := connect(t, server.URL, "").Range(t.Context(), Query{}, node.Span{}, ignore)
	if !errors.Is(err, node.ErrIncomplete) || end.Complete || end.Count != 1 {
		t.Errorf("got %+v and %v", end, err)
	}
}

func TestTheClientTrustsOnlyWholeAnswers(t *testing.T) {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch r.URL.Path {
		case "/v1/range":
			fmt.Fprintln(w, `{"key":"a","value":"1"}`)
		case "/v1/keys":
			panic(http.ErrAbortHandler)
		default:
			http.NotFound(w, r)
		}
	}))
	defer server.Close()
	client, ctx := connect(t, server.URL, ""), context.Background()
	if _, err := client.Range(ctx, Query{}, node.Span{}, ignore); !errors.Is(err, io.ErrUnexpectedEOF) {
		t.Errorf("a stream with no last line gave %v", err)
	}
	if _, err := client.Put(ctx, "c", node.Record{}, WriteOptions{}); !errors.Is(err, node.ErrUncertain) {
		t.Errorf("a write with no answer gave %v", err)
	}
	if _, err := client.Collection(ctx, "c"); err == nil || errors.Is(err, node.ErrUnknownCollection) {
		t.Errorf("another program's 404 gave %v", err)
	}
}
