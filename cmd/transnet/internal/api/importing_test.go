package api

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/trans-net/transnet/cmd/transnet/internal/importer"
	"github.com/trans-net/transnet/node"
)

func TestBackupsAndFilesOverHTTP(t *testing.T) {
	addr := serve(t, "")
	call := func(request, contentType, body string, status int, want string) string {
		t.Helper()
		method, path, _ := strings.Cut(request, " ")
		req, err := http.NewRequestWithContext(t.Context(), method, "http://"+addr+path, strings.NewReader(body))
		if err != nil {
			t.Fatal(err)
		}
		if contentType != "" {
			req.Header.Set("Content-Type", contentType)
		}
		resp, err := http.DefaultClient.Do(req)
		if err != nil {
			t.Fatalf("%s: %v", request, err)
		}
		defer resp.Body.Close()
		answer, err := io.ReadAll(resp.Body)
		if err != nil || resp.StatusCode != status || !regexp.MustCompile(want).Match(answer) {
			t.Errorf("%s gave %d %.400s (%v), want %d %s", request, resp.StatusCode, answer, err, status, want)
		}
		return string(answer)
	}
	const form = "application/x-www-form-urlencoded"
	call("POST /v1/import?key=n", form, "id,na,1b,2", 400, `--data-binary`)
	call("POST /v1/import?row_keys", "multipart/form-data; boundary=b", "--b\r\n\r\nid\r\n--b--\r\n", 400, `--data-binary`)
	call("POST /v1/import?key=id", form, "id,n\na,1\na,2\n", 400, `--repeated first`)
	call("POST /v1/records", "", `{"key":"a","value":"\\udead"} {"key":"b\udead","value":""}`, 400, `record 2: .*lone surrogate`)
	call("POST /v1/records", "", `{"key":"a","value":"","point":[0`+strings.Repeat(",0", 20)+`]}`, 400, `limit of 20 coordinates`)
	call("GET /v1/export", "", "", 404, `unknown_collection`)

	call("POST /v1/import?key=id&repeated=first", form, "id,n\na,1\na,2\nb,\u0085\n", 200, `"records":2,.*"created":{"name":"default","placement":"balanced"`)
	call("GET /v1/range?from=b", "", "", 200, `\\u0085`)
	one := call("GET /v1/export", "", "", 200, `^{"transnet_export":1,.*\n{"key":"a".*\n{"key":"b".*\\u0085.*\n{"complete":true,"count":2,`)
	all := call("GET /v1/export?all", "", "", 200, `^{"collections":1}\n`)
	call("POST /v1/import", "", one, 200, `"unchanged":2`)
	call("PUT /v1/keys/a", "", "newer", 200, ``)
	call("POST /v1/import", "", one, 400, `--overwrite`)
	call("POST /v1/import?collection=default&as=before", "", all, 200, `"records":2,.*"created":{"name":"before"`)
	call("GET /v1/keys/a", "", "", 200, `^newer$`)
	call("POST /v1/import?overwrite", "", all, 200, `"records":2`)
	call("GET /v1/keys/a", "", "", 200, `"n":"1"`)

	cut, _, _ := strings.Cut(one, `{"key":"b"`)
	call("POST /v1/import?collection=part", "", cut, 400, `--fragment`)
	call("POST /v1/import?collection=part", "", "", 400, `empty`)
	call("POST /v1/import?collection=part&fragment", "", cut, 200, `"records":1,.*"created"`)
}

func TestAnImportFitsThroughAProxyWithASmallLimit(t *testing.T) {
	const limit, rows = 40_000, 600
	backend := httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: serve(t, "")})
	var refused atomic.Int64
	proxy := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.ContentLength > limit {
			refused.Add(1)
			http.Error(w, "<html>Request Entity Too Large</html>", http.StatusRequestEntityTooLarge)
			return
		}
		backend.ServeHTTP(w, r)
	}))
	defer proxy.Close()
	client := connect(t, proxy.URL, "")
	job := importer.Job{Collection: "c", Options: importer.Options{Key: []string{"id"}}}
	file := bytes.NewBufferString("id,text\n")
	for i := range rows {
		fmt.Fprintf(file, "%d,%s\n", i, strings.Repeat("x", 1000))
	}
	summary, err := importer.Load(t.Context(), file, client.Target(WriteOptions{}), job)
	if err != nil || summary.Written != rows || summary.Copies < 2 || refused.Load() == 0 || refused.Load() > 8 {
		t.Fatalf("got %+v and %v, after %d refusals", summary, err, refused.Load())
	}
	if end, err := client.Range(t.Context(), Query{Collection: "c"}, node.Span{}, ignore); err != nil || end.Count != rows {
		t.Errorf("the collection has %d records; error %v", end.Count, err)
	}
	_, err = importer.Load(t.Context(), strings.NewReader("id,text\nbig,"+strings.Repeat("x", limit)), client.Target(WriteOptions{}), job)
	if !errors.Is(err, errProxyLimit) || !strings.Contains(err.Error(), `"big"`) {
		t.Errorf("one record over the limit gave %v", err)
	}
}
