package httpguard

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"testing"
	"time"
)

var welcome = http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "welcome") })

func TestGuard(t *testing.T) {
	const local = "http://127.0.0.1:4710"
	open := Guard{AllPublic: true}
	private, shared := Guard{Public: []string{"/healthz"}}, Guard{Token: "secret"}
	exposed := Guard{Token: "secret", Exposed: true, Public: []string{"/healthz"}}
	for _, c := range []struct {
		guard   Guard
		url     string
		headers string
		want    int
	}{
		{open, local + "/v1/x", "", 200},
		{open, "http://LocalHost/v1/x", "", 200},
		{open, "http://[::1]:4710/v1/x", "", 200},
		{open, "http://evil.example:4710/v1/x", "", 403},
		{open, "http://localhost.evil.example/v1/x", "", 403},
		{open, "http://192.0.2.1:4710/v1/x", "", 403},
		{open, local + "/v1/x", "Origin=" + local, 200},
		{open, local + "/v1/x", "Origin=http://127.0.0.1:8080", 403},
		{open, local + "/v1/x", "Origin=null", 403},
		{open, local + "/v1/x", "Sec-Fetch-Site=cross-site", 403},
		{open, local + "/v1/x", "Sec-Fetch-Site=cross-site,Sec-Fetch-Mode=navigate", 403},
		{open, local + "/", "Sec-Fetch-Site=cross-site,Sec-Fetch-Mode=navigate", 200},
		{exposed, "http://node.example/v1/x", "", 401},
		{exposed, "http://node.example/v1/x", "Authorization=Bearer wrong", 401},
		{exposed, "http://node.example/v1/x", "Authorization=Bearer secret", 200},
		{exposed, "http://node.example/v1/x", "Authorization=Basic dTpzZWNyZXQ=", 200},
		{exposed, "http://node.example/v1/x", "Authorization=Bearer secret,Origin=http://evil.example", 403},
		{exposed, "http://node.example/healthz", "", 200},
		{exposed, local + "/v1/x", "User=own", 401},
		{private, local + "/v1/x", "", 401},
		{private, local + "/v1/x", "Authorization=Bearer ", 401},
		{private, local + "/healthz", "", 200},
		{private, local + "/v1/x", "User=own", 200},
		{private, local + "/v1/x", "User=own,X-Forwarded-For=192.0.2.1", 200},
		{shared, local + "/v1/x", "User=own,X-Forwarded-For=192.0.2.1", 401},
		{private, local + "/v1/x", "User=own,Origin=http://evil.example", 403},
		{shared, local + "/v1/x", "", 401},
		{shared, local + "/v1/x", "Authorization=Bearer secret", 200},
		{shared, local + "/v1/x", "User=own", 200},
		{shared, local + "/v1/x", "User=own,Authorization=Bearer wrong", 401},
	} {
		r := httptest.NewRequest(http.MethodGet, c.url, nil)
		for header := range strings.SplitSeq(c.headers, ",") {
			name, value, _ := strings.Cut(header, "=")
			r.Header.Set(name, value)
		}
		r = r.WithContext(context.WithValue(r.Context(), callerKey{}, func() bool { return r.Header.Get("User") == "own" }))
		w := httptest.NewRecorder()
		c.guard.Wrap(welcome).ServeHTTP(w, r)
		if w.Code != c.want || (w.Body.String() == "welcome") != (c.want == 200) {
			t.Errorf("%s with %q gave %d %s, want %d", c.url, c.headers, w.Code, w.Body, c.want)
		}
	}
}

func TestOnlyLoopbackGoesWithoutAToken(t *testing.T) {
	for _, addr := range []string{":0", "0.0.0.0:0", "[::]:0", "192.0.2.1:0"} {
		if _, err := Listen(addr, ""); !errors.Is(err, ErrNeedsToken) {
			t.Errorf("%s gave %v", addr, err)
		}
	}
}

func TestWrittenTokenIsFoundAndThenRemoved(t *testing.T) {
	for _, name := range []string{"XDG_CACHE_HOME", "HOME", "LocalAppData"} {
		t.Setenv(name, t.TempDir())
	}
	server, err := Listen("127.0.0.1:0", "")
	if err == nil {
		err = server.writeToken()
	}
	if err != nil {
		t.Fatal(err)
	}
	r := httptest.NewRequest(http.MethodGet, "http://"+server.Addr(), nil)
	if server.Guard.knows(r) || !strings.Contains(server.Guard.whoMayCall(), server.Guard.TokenFile) {
		t.Error("a caller without the token is let in, or is not told where it is")
	}
	if r.Header.Set("Authorization", "Bearer "+FindToken(server.Addr())); !server.Guard.knows(r) {
		t.Error("the token that was found is refused")
	}
	if info, err := os.Stat(server.Guard.TokenFile); err != nil || info.Mode().Perm() != 0o600 {
		t.Errorf("the token's file is %v, %v", info, err)
	}
	if FindToken(strings.Replace(server.Addr(), "127.0.0.1", "192.0.2.1", 1)) != "" {
		t.Error("the token would go to another machine")
	}
	if err := server.Close(); err != nil || FindToken(server.Addr()) != "" {
		t.Errorf("the token outlasts the server, or %v", err)
	}
}

func TestSilentConnectionsMakeRoom(t *testing.T) {
	server, err := Listen("127.0.0.1:0", "")
	if err != nil {
		t.Fatal(err)
	}
	server.maxConnections = 8
	ctx, stop := context.WithCancel(t.Context())
	served := make(chan error)
	go func() { served <- server.Serve(ctx, welcome) }()

	var silent []net.Conn
	for range 3 * server.maxConnections {
		conn, err := net.Dial("tcp", server.Addr())
		if err != nil {
			t.Fatal(err)
		}
		defer conn.Close()
		silent = append(silent, conn)
	}
	resp, err := http.Get("http://" + server.Addr())
	if err != nil {
		t.Fatalf("a real request was locked out: %v", err)
	}
	resp.Body.Close()
	_ = silent[0].SetReadDeadline(time.Now().Add(headerTimeout / 2))
	if _, err := silent[0].Read(make([]byte, 1)); !errors.Is(err, io.EOF) {
		t.Errorf("the oldest silent connection gave %v, and should be closed", err)
	}
	for _, conn := range silent {
		conn.Close()
	}
	stop()
	if err := <-served; err != nil {
		t.Error(err)
	}
}

func TestNamedOriginsMayCallWithTheToken(t *testing.T) {
	const site = "https://fleet.example.org"
	for text, want := range map[string]string{
		"HTTPS://Fleet.example.org:443/": site, "http://localhost:5173": "http://localhost:5173",
		"*": "", "null": "", "fleet.example.org": "", "https://*.example.org": "", site + "/app": "", "https://me@example.org": "",
	} {
		if got, err := ParseOrigin(text); got != want || (err == nil) == (want == "") {
			t.Errorf("%q gives %q, %v", text, got, err)
		}
	}
	guarded := Guard{Token: "t", Exposed: true, Origins: []string{site}}.Wrap(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}))
	for _, c := range []struct {
		method, query, origin, header, value string
		status                               int
	}{
		{"OPTIONS", "", site, "Access-Control-Request-Method", "PUT", 204},
		{"OPTIONS", "", site + ".evil.test", "Access-Control-Request-Method", "PUT", 403},
		{"PUT", "", site, "Authorization", "Bearer t", 200},
		{"PUT", "", site, "Authorization", "Bearer x", 401},
		{"PUT", "", "null", "Authorization", "Bearer t", 403},
		{"GET", "access_token=t", site, "Accept", "text/event-stream", 200},
		{"GET", "access_token=x", site, "Accept", "text/event-stream", 401},
		{"GET", "access_token=t", site, "Accept", "*/*", 401},
	} {
		r, w := httptest.NewRequest(c.method, "/v1/watch?"+c.query, nil), httptest.NewRecorder()
		r.Header.Set("Origin", c.origin)
		r.Header.Set(c.header, c.value)
		if guarded.ServeHTTP(w, r); w.Code != c.status || (w.Header().Get("Access-Control-Allow-Origin") != "") != (c.origin == site) {
			t.Errorf("%+v gives %d with %v", c, w.Code, w.Header())
		}
	}
}
