package api

import (
	"bufio"
	"io"
	"net/http"
	"net/http/httptest"
	"regexp"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/trans-net/transnet/node"
)

func do(t *testing.T, method, url, body string, header ...string) *http.Response {
	t.Helper()
	req, err := http.NewRequestWithContext(t.Context(), method, url, strings.NewReader(body))
	if err != nil {
		t.Fatal(err)
	}
	for i := 0; i < len(header); i += 2 {
		req.Header.Add(header[i], header[i+1])
	}
	resp, err := http.DefaultClient.Do(req)
	if err != nil {
		t.Fatal(err)
	}
	return resp
}

// wantStatus returns the answer's ETag.
func wantStatus(t *testing.T, status int, method, url, body string, header ...string) string {
	t.Helper()
	resp := do(t, method, url, body, header...)
	defer resp.Body.Close()
	if text, _ := io.ReadAll(resp.Body); resp.StatusCode != status {
		t.Errorf("%s %s with %q gave %d %s, want %d", method, url, header, resp.StatusCode, text, status)
	}
	return resp.Header.Get("ETag")
}

func TestConditionsInHeaders(t *testing.T) {
	base := "http://" + serve(t, "") + "/v1/"
	key := base + "keys/k?collection=locks"
	wantStatus(t, 200, "PUT", base+"collection?collection=locks", `{"strict":true}`)
	first := wantStatus(t, 200, "PUT", key, "1", ifNoneMatch, "*")
	wantStatus(t, 412, "PUT", key, "no", ifNoneMatch, "*")
	second := wantStatus(t, 200, "PUT", key, "2", ifMatch, first)
	wantStatus(t, 412, "PUT", key, "no", ifMatch, first)
	wantStatus(t, 412, "DELETE", key, "", ifMatch, first)
	for _, header := range [][]string{
		{ifMatch, ""}, {ifMatch, "*"}, {ifMatch, "W/" + second}, {ifMatch, second, ifMatch, first}, {ifNoneMatch, second},
		{ifMatch, second, ifNoneMatch, "*"},
	} {
		wantStatus(t, 400, "PUT", key, "no", header...)
	}
	wantStatus(t, 400, "POST", base+"records?collection=locks", `{"key":"k","value":"no"}`, ifMatch, second)
	wantStatus(t, 400, "POST", base+"import?collection=locks", `{"key":"k","value":"no"}`, ifNoneMatch, "*")
	wantStatus(t, 400, "DELETE", base+"range?collection=locks&prefix=k", "", ifMatch, second)
	wantStatus(t, 400, "DELETE", base+"collection?collection=locks", "")
	wantStatus(t, 400, "DELETE", base+"collection?yes", "")
	if now := wantStatus(t, 200, "GET", key, ""); now != second || second <= first {
		t.Errorf("the ETags were %s, %s and %s", first, second, now)
	}
	wantStatus(t, 200, "DELETE", key, "", ifMatch, second)
	wantStatus(t, 200, "DELETE", base+"collection?collection=locks&yes", "")
	wantStatus(t, 404, "GET", base+"watch?collection=locks", "")
}

func TestWatchesHaveTheirOwnPlaces(t *testing.T) {
	addr := serve(t, "")
	client, url := connect(t, addr, ""), "http://"+addr+"/v1/watch?key=k"
	put := func(value string) {
		if _, err := client.Put(t.Context(), DefaultCollection, node.Record{Key: []byte("k"), Value: []byte(value)}, WriteOptions{}); err != nil {
			t.Fatal(err)
		}
	}
	wantLine := func(lines *bufio.Scanner, want string) {
		if !lines.Scan() || regexp.MustCompile(`,"version":"\w+"`).ReplaceAllString(lines.Text(), "") != want {
			t.Fatalf("got %q and %v, want %s", lines.Text(), lines.Err(), want)
		}
	}
	put("1")
	var streams []*bufio.Scanner
	for range MaxWatches {
		resp := do(t, "GET", url, "")
		defer resp.Body.Close()
		lines := bufio.NewScanner(resp.Body)
		wantLine(lines, `{"event":"put","key":"k","value":"1"}`)
		wantLine(lines, `{"event":"synced"}`)
		streams = append(streams, lines)
	}
	wantStatus(t, 429, "GET", url, "")
	wantStatus(t, 200, "GET", "http://"+addr+"/v1/range", "")
	put("2")
	for _, lines := range streams {
		wantLine(lines, `{"event":"put","key":"k","value":"2"}`)
	}
}

func TestAQuietWatchHasAHeartbeatThatClientsPassOver(t *testing.T) {
	for form, want := range map[framing]string{
		jsonLines:        `^ +{"event":"synced"}\n *$`,
		serverSentEvents: `^(:\n\n)+id: 1\ndata: {"event":"synced"}\n\n(:\n\n)*$`,
	} {
		synctest.Test(t, func(t *testing.T) {
			w := httptest.NewRecorder()
			c := &call{ctx: t.Context(), w: w, r: httptest.NewRequest("GET", "/", nil), control: http.NewResponseController(w)}
			c.ticket, _ = newPool(1).enter(c.ctx, func() {})
			out := newLiveLines(c, form)
			time.Sleep(50 * time.Second)
			_ = writeLive(out, Event{Event: node.EventSynced})
			out.close()
			if !regexp.MustCompile(want).Match(w.Body.Bytes()) {
				t.Errorf("got %q, want %s", w.Body, want)
			}
		})
	}
}
