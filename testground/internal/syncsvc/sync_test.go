package syncsvc

import (
	"context"
	"errors"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/coder/websocket"
	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// dialogue is the protocol on the wire: ">" from the client, "<" from the service. The client and
// the server are each held to it, so that they cannot agree on a mistake.
var dialogue = []string{
	`> {"id":"1","barrier":{"state":"joined","target":1}}`,
	`> {"id":"2","signal_entry":{"state":"joined"}}`,
	`< {"id":"1","error":"","publish":null,"subscribe":"","signal_entry":null}`,
	`< {"id":"2","error":"","publish":null,"subscribe":"","signal_entry":{"seq":1}}`,
	`> {"id":"3","publish":{"topic":"rings","payload":{"size":7}}}`,
	`< {"id":"3","error":"","publish":{"seq":1},"subscribe":"","signal_entry":null}`,
	`> {"id":"4","subscribe":{"topic":"rings"}}`,
	`< {"id":"4","error":"","publish":null,"subscribe":"{\"size\":7}","signal_entry":null}`,
}

type ring struct {
	Size int `json:"size"`
}

func testContext(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	t.Cleanup(cancel)
	return ctx
}

func dial(t *testing.T, addr string) *Client {
	c, err := Dial(testContext(t), addr)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(c.Close)
	return c
}

func listen(t *testing.T) *Server {
	s, err := Listen("127.0.0.1")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(s.Close)
	return s
}

func dialRaw(t *testing.T, s *Server) *websocket.Conn {
	conn, _, err := websocket.Dial(testContext(t), "ws://"+s.Addr(), nil) //nolint:bodyclose // the library closes it
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = conn.CloseNow() })
	return conn
}

// scripted returns a client of a service that plays its side of a dialogue and checks the client's.
func scripted(t *testing.T, script ...string) *Client {
	done := make(chan struct{})
	service := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		defer close(done)
		conn, err := websocket.Accept(w, r, nil)
		if err != nil {
			t.Error(err)
			return
		}
		defer conn.CloseNow() //nolint:errcheck // usually closed already
		for _, line := range script {
			if line[0] == '<' {
				_ = conn.Write(r.Context(), websocket.MessageText, []byte(line[2:]))
			} else if kind, got, err := conn.Read(r.Context()); kind != websocket.MessageText || string(got) != line[2:] {
				t.Errorf("client sent %s (%v), want %s", got, err, line[2:])
				return
			}
		}
		if _, extra, err := conn.Read(r.Context()); err == nil {
			t.Errorf("client also sent %s", extra)
		}
	}))
	t.Cleanup(func() {
		<-done
		service.Close()
	})
	return dial(t, service.Listener.Addr().String())
}

func TestClientFollowsTheDialogue(t *testing.T) {
	ctx, c := testContext(t), scripted(t, dialogue...)
	if seq, err := c.SignalAndWait(ctx, "joined", 1); seq != 1 || err != nil {
		t.Fatalf("signal gave %d, %v", seq, err)
	}
	if err := c.Publish(ctx, "rings", ring{7}); err != nil {
		t.Fatal(err)
	}
	var got ring
	if err := Subscribe(ctx, c, "rings", func(r ring) bool { got = r; return false }); err != nil || got.Size != 7 {
		t.Fatalf("subscription gave %v, %v", got, err)
	}
}

func TestServerFollowsTheDialogue(t *testing.T) {
	ctx, conn := testContext(t), dialRaw(t, listen(t))
	var got, want []string
	for _, line := range dialogue {
		if line[0] == '>' {
			_ = conn.Write(ctx, websocket.MessageText, []byte(line[2:]))
			continue
		}
		_, text, err := conn.Read(ctx)
		if err != nil {
			t.Fatal(err)
		}
		got, want = append(got, string(text)), append(want, line[2:])
	}
	if slices.Sort(got); !slices.Equal(got, want) { // requests run concurrently
		t.Errorf("server sent\n%s", strings.Join(got, "\n"))
	}
}

func TestClientSkipsEmptyAndStrayItemsAndReportsErrors(t *testing.T) {
	c := scripted(t,
		`> {"id":"1","subscribe":{"topic":"rings"}}`,
		`< {"id":"1","error":"","subscribe":""}`,
		`< {"id":"8","error":"","subscribe":"{\"size\":8}"}`,
		`< {"id":"1","error":"","subscribe":"{\"size\":2}"}`,
		`< {"id":"1","error":"out of memory"}`,
	)
	var got []ring
	err := Subscribe(testContext(t), c, "rings", func(r ring) bool { got = append(got, r); return true })
	if !slices.Equal(got, []ring{{2}}) || err == nil || !strings.Contains(err.Error(), "out of memory") {
		t.Errorf("got %v, %v", got, err)
	}
}

func TestServerClosesOnWhatTestgroundRefuses(t *testing.T) {
	s := listen(t)
	for text, want := range map[string]websocket.StatusCode{
		`{"id":1}`: websocket.StatusInvalidFramePayloadData,
		`{"id":"` + strings.Repeat("1", MaxRequest) + `"}`: websocket.StatusMessageTooBig,
	} {
		ctx, conn := testContext(t), dialRaw(t, s)
		_ = conn.Write(ctx, websocket.MessageText, []byte(text))
		if _, _, err := conn.Read(ctx); websocket.CloseStatus(err) != want {
			t.Errorf("%.10s… gave %v, want %v", text, err, want)
		}
	}
}

func TestConnectionOutlivesRefusedAndAbandonedCalls(t *testing.T) {
	ctx, c := testContext(t), dial(t, listen(t).Addr())
	if err := c.Publish(ctx, "rings", strings.Repeat("x", MaxRequest)); err == nil || !strings.Contains(err.Error(), "limit") {
		t.Errorf("oversized item gave %v", err)
	}
	brief, cancel := context.WithTimeout(ctx, 20*time.Millisecond)
	defer cancel()
	if _, err := c.SignalAndWait(brief, "joined", 2); !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("a barrier for two let one through: %v", err)
	}
	if _, err := c.SignalAndWait(ctx, "joined", 2); err != nil {
		t.Error(err)
	}
}

func TestLosingTheServiceEndsAWait(t *testing.T) {
	s := listen(t)
	c := dial(t, s.Addr())
	go s.Close()
	if err := c.Barrier(testContext(t), "never", 1); err == nil || !strings.Contains(err.Error(), "sync service") {
		t.Errorf("got %v", err)
	}
}
