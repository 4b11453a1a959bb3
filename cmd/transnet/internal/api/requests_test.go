package api

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"net/http"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/trans-net/transnet/node"
)

// A plainClient has one connection, and sends all of a request before it reads, as Python's http.client does.
type plainClient struct {
	t       *testing.T
	conn    net.Conn
	answers *bufio.Reader
}

func dial(t *testing.T, addr string) plainClient {
	conn, err := net.Dial("tcp", addr)
	if err == nil {
		t.Cleanup(func() { conn.Close() })
		err = conn.SetDeadline(time.Now().Add(time.Minute))
	}
	if err != nil {
		t.Fatal(err)
	}
	return plainClient{t, conn, bufio.NewReader(conn)}
}

// want takes a request's line with any headers on lines below it, and a regular expression for the answer's body.
func (c plainClient) want(request, body string, status int, pattern string) http.Header {
	c.t.Helper()
	lines := append(strings.Split(request, "\n"), "Host: localhost")
	lines[0] += " HTTP/1.1"
	if !strings.Contains(request, "Transfer-Encoding") && !strings.Contains(request, "Content-Length") {
		lines = append(lines, fmt.Sprint("Content-Length: ", len(body)))
	}
	if _, err := io.WriteString(c.conn, strings.Join(lines, "\r\n")+"\r\n\r\n"+body); err != nil {
		c.t.Fatalf("%q: %v", request, err)
	}
	method, _, _ := strings.Cut(request, " ")
	resp, err := http.ReadResponse(c.answers, &http.Request{Method: method})
	if err != nil {
		c.t.Fatalf("%q: %v", request, err)
	}
	defer resp.Body.Close()
	answer, err := io.ReadAll(resp.Body)
	if err != nil || resp.StatusCode != status || !regexp.MustCompile(pattern).Match(answer) {
		c.t.Errorf("%q gave %d %.400s (%v), want %d %s", request, resp.StatusCode, answer, err, status, pattern)
	}
	return resp.Header
}

func TestRequestsThatWouldLoseDataAreRefused(t *testing.T) {
	c := dial(t, serve(t, ""))
	c.want("POST /v1/records", `{"key":"a","value":"1"} {"key":"b","value":"2"} {"key":"c","value":"3"}`, 200, `"records":3`)
	for query, bound := range map[string]string{
		"from=b&to=": "to", "from=b&to": "to", "prefix=&to=c": "prefix", "from=&to=c": "from", "prefix=a&from=": "from",
	} {
		c.want("DELETE /v1/range?"+query, "", 400, bound+`\\" is empty`)
	}
	c.want("DELETE /v1/range", "", 400, `no bounds`)
	c.want("DELETE /v1/range?from=b", "to=c", 400, `takes no body`)
	c.want("DELETE /v1/keys/a\nTransfer-Encoding: chunked", "c\r\ncollection=x\r\n0\r\n\r\n", 400, `takes no body`)
	c.want("DELETE /v1/keys/a?min_copies=0", "", 400, `from 1 to 7`)
	for _, request := range []string{"PUT /v1/keys/a", "PUT /v1/keys?key=a", "PUT /v1/collection", "POST /v1/records"} {
		c.want(request+"\nContent-Range: bytes 0-1/9", "{}", 400, `Content-Range`)
	}
	c.want("PUT /v1/keys/a\nContent-Encoding: gzip", "x", 400, `Content-Encoding`)
	for _, request := range []string{"DELETE /v1/range?from=a", "DELETE /v1/set-aside", "POST /v1/leave", "POST /v1/records"} {
		c.want(request+"\nIf-None-Match: *", "", 400, `a condition`)
	}
	c.want("GET /v1/range?from=&to=", "", 200, `^{"key":"a","value":"1","version":"\w+"}\n.*\n.*\n{"complete":true,"count":3`)
	c.want("DELETE /v1/range?from=b", "", 200, `"deleted":2`)
}

func TestConditionalRequests(t *testing.T) {
	c := dial(t, serve(t, ""))
	const locks, key = " /v1/collection?collection=locks", " /v1/keys/k?collection=locks"
	c.want("PUT"+locks+"\nIf-Match: *", "", 412, `does not exist`)
	c.want("PUT"+locks+"\nIf-None-Match: *", `{"strict":true}`, 200, `"strict":true`)
	c.want("PUT"+locks+"\nIf-None-Match: *", `{"strict":true}`, 412, `"condition_failed"`)
	c.want("PUT"+locks+"\nIf-None-Match: *", `{"dims":2}`, 412, `exists`)
	c.want("PUT"+locks+"\nIf-Match: \"x\"", `{"strict":true}`, 412, `lists tags`)
	c.want("PUT"+locks+"\nIf-Match: *\nIf-None-Match: \"x\"", `{"strict":true}`, 200, `"strict":true`)
	c.want("GET"+locks+"\nIf-None-Match: *", "", 304, `^$`)
	c.want("GET"+locks+"\nIf-Match: \"x\"", "", 412, `lists tags`)

	old := c.want("PUT"+key, "old", 200, ``).Get("ETag")
	tag := c.want("PUT"+key, "new", 200, ``).Get("ETag")
	for headers, status := range map[string]int{
		"If-None-Match: " + tag:                             304,
		"If-None-Match: W/" + tag:                           304,
		"If-None-Match: " + old + ", " + tag:                304,
		"If-None-Match: " + old + "\nIf-None-Match: " + tag: 304,
		"If-None-Match: *":                                  304,
		"If-None-Match: " + old:                             200,
		"If-Match: " + old + "," + tag:                      200,
		"If-Match: " + strings.Trim(tag, `"`):               200,
		"If-Match: *":                                       200,
		"If-Match: " + old:                                  412,
		"If-Match:":                                         412,
		"If-Match: " + old + "\nIf-None-Match: " + tag:      412,
	} {
		for _, request := range []string{"GET" + key, "HEAD" + key, "GET" + key + "&json", "HEAD" + key + "&json"} {
			if got := c.want(request+"\n"+headers, "", status, ``).Get("ETag"); got != tag {
				t.Errorf("%q with %q has the tag %s, want %s", request, headers, got, tag)
			}
		}
	}
	c.want("GET"+key+"\nIf-Match: W/"+tag, "", 412, `weak tag.*proxy`)
	c.want("PUT"+key+"\nIf-Match: W/"+tag, "lost", 400, `weak tag.*proxy`)
	c.want("DELETE"+key+"\nIf-Match: W/"+tag, "", 400, `weak tag.*proxy`)
	c.want("GET /v1/keys/none?collection=locks\nIf-Match: *", "", 404, `not_found`)

	c.want("PUT /v1/keys/untagged", "v", 200, ``)
	c.want("GET /v1/keys/untagged\nIf-None-Match: "+tag, "", 200, `^v$`)
	c.want("GET /v1/keys/untagged\nIf-Match: "+tag, "", 412, `does not list the present tag`)
	c.want("GET /v1/range\nIf-Match: "+tag, "", 412, `only keys have one`)
	c.want("GET /v1/watch\nIf-None-Match: *", "", 304, `^$`)

	c.want("DELETE"+locks+"&yes\nIf-None-Match: *", "", 412, `exists`)
	c.want("DELETE"+locks+"&yes\nIf-Match: "+tag, "", 412, `lists tags`)
	c.want("GET"+key+"\nIf-Match: "+tag, "", 200, `^new$`)
	c.want("DELETE"+locks+"&yes\nIf-Match: *", "", 200, `dropped`)
	c.want("DELETE"+locks+"&yes\nIf-Match: *", "", 404, `unknown_collection`)
}

func TestIfMatchComparesSchemasAsACreateDoes(t *testing.T) {
	c := dial(t, serve(t, ""))
	for i, schema := range []string{
		``, `{"strict":true}`, `{"available":true}`, `{"owned":true}`, `{"copies":3}`, `{"integer_keys":true}`,
		`{"placement":"ring"}`, `{"placement":"ring","scheme":"a"}`, `{"placement":"ring","keys_per_permutation":9}`,
		`{"geo":true}`, `{"geo":true,"dims":3}`, `{"geo":true,"placement":"ring"}`, `{"bounds":[[-0,1]],"placement":"ring"}`,
	} {
		put := fmt.Sprint("PUT /v1/collection?collection=c", i)
		c.want(put, schema, 200, ``)
		c.want(put+"\nIf-Match: *", schema, 200, fmt.Sprintf(`^{"name":"c%d"`, i))
		c.want(put+"\nIf-Match: *", `{"dims":4}`, 409, `"exists"`)
		c.want(put+"\nIf-Match: *", `{"copies":4}`, 400, `3, 5 or 7`)
	}
}

func TestIfMatchDoesNotUndoADrop(t *testing.T) {
	addr := serve(t, "")
	c := dial(t, addr)
	for i := range 5 {
		target := fmt.Sprint("/v1/collection?collection=c", i)
		c.want("PUT "+target, "", 200, ``)
		client, put := connect(t, addr, ""), send(http.MethodPut, "collection", nil).in(fmt.Sprint("c", i))
		put.header = http.Header{ifMatch: {anyTag}}
		var dropped atomic.Bool
		var putters sync.WaitGroup
		for range 4 {
			putters.Go(func() {
				for !dropped.Load() && t.Context().Err() == nil {
					_, _ = fetch[Collection](t.Context(), client, put) // it may come before the drop or after it
				}
			})
		}
		c.want("DELETE "+target+"&yes", "", 200, `dropped`)
		dropped.Store(true)
		putters.Wait()
		c.want("GET "+target, "", 404, `unknown_collection`)
	}
}

func TestHeadOfAStreamLeavesTheConnectionFree(t *testing.T) {
	c := dial(t, serve(t, ""))
	c.want("HEAD /v1/watch", "", 404, `^$`)
	c.want("PUT /v1/keys/k?at=1", "v", 200, ``)
	for _, route := range []string{"watch", "watch?key=none", "watch?min=0&max=2", "range", "export?all", "ring"} {
		if kind := c.want("HEAD /v1/"+route, "", 200, `^$`).Get("Content-Type"); kind != "application/x-ndjson" {
			t.Errorf("HEAD of %s has the type %q", route, kind)
		}
		c.want("GET /v1/keys/k", "", 200, `^v$`)
	}
}

func TestAClientThatSendsAllBeforeItReadsGetsItsAnswer(t *testing.T) {
	addr := serve(t, "")
	body := strings.Repeat("x", 2*MaxBatchSize) // more than the buffers of a socket take
	for _, request := range []string{"PUT /v1/keys/k", "POST /v1/records", "PUT /v1/collection", "POST /v1/orders"} {
		dial(t, addr).want(request, body, 413, `over the limit`)
	}
	dial(t, addr).want("PUT /v1/keys/k\nTransfer-Encoding: chunked", fmt.Sprintf("%x\r\n%s\r\n0\r\n\r\n", len(body), body), 413, `over the limit`)
	dial(t, addr).want("POST /v1/import?typo", body, 400, `unknown parameter`)
	dial(t, addr).want("POST /v1/nothing", body, 404, `no_route`)
	// Nor does the answer wait for a body that is held back.
	dial(t, addr).want(fmt.Sprint("POST /v1/import\nContent-Length: ", MaxImportSize+1), "", 413, `over the limit`)
	dial(t, addr).want(fmt.Sprint("PUT /v1/keys/k\nExpect: 100-continue\nContent-Length: ", node.MaxValueSize+1), "", 413, `over the limit`)
}

func TestAFirstWriteSaysWhatItCreated(t *testing.T) {
	addr := serve(t, "")
	c, client := dial(t, addr), connect(t, addr, "")
	c.want("PUT /v1/keys/k", "", 200, `"created":{"name":"default","placement":"balanced",`)
	c.want("PUT /v1/keys/k", "", 200, `^{"records":1,"copies":[23],"version":"\w+"}\n$`)
	c.want("POST /v1/records?collection=p", `{"key":"k","value":"","point":[1,2,3]}`, 200, `"created":{"name":"p",.*"dims":3`)

	c.want("PUT /v1/collection?collection=n", `{"integer_keys":true}`, 200, ``)
	c.want("GET /v1/dropped?collection=n", "", 404, `unknown_collection`)
	c.want("DELETE /v1/collection?collection=n&yes", "", 200, ``)
	if schema, err := client.DroppedSchema(t.Context(), "n"); err != nil || !schema.IntegerKeys {
		t.Errorf("the dropped schema is %+v, %v", schema, err)
	}
	c.want("POST /v1/records?collection=n", `{"key":"7","value":""}`, 200, `"integer_keys":true,.*"inherited":true`)
}

func TestStaleAnswersAreMarked(t *testing.T) {
	c := dial(t, serve(t, ""))
	c.want("PUT /v1/keys/k?min_copies=3", "v", 200, ``) // any of the copies may answer
	for request, body := range map[string]string{
		"GET /v1/keys/k?stale": `^v$`, "GET /v1/range?stale": `"count":1,"stale":true`, "GET /v1/export?all&stale": `"stale":true`,
		"GET /v1/keys/k": `^v$`, "GET /v1/range?partial": `"count":1,"hops"`,
	} {
		if marked := c.want(request, "", 200, body).Get("Transnet-Stale") == "true"; marked != strings.Contains(request, "stale") {
			t.Errorf("%s is marked as stale: %v", request, marked)
		}
	}
}
