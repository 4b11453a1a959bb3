package syncsvc

import (
	"context"
	"encoding/json"
	"net"
	"net/http"
	"sync"

	"github.com/coder/websocket"
)

// A Server is a sync service for one local run. Unlike Testground's, it never forgets a counter
// or a topic.
type Server struct {
	addr     string
	http     *http.Server
	stop     context.CancelFunc
	handlers sync.WaitGroup

	mu      sync.Mutex
	counts  map[string]int
	topics  map[string][]string
	changed chan struct{} // closed and replaced at each signal and publication
}

// Listen starts a server on a free port of an IP address.
func Listen(ip string) (*Server, error) {
	listener, err := net.Listen("tcp", net.JoinHostPort(ip, "0"))
	if err != nil {
		return nil, err
	}
	ctx, stop := context.WithCancel(context.Background())
	s := &Server{
		addr:    listener.Addr().String(),
		stop:    stop,
		counts:  map[string]int{},
		topics:  map[string][]string{},
		changed: make(chan struct{}),
	}
	s.http = &http.Server{
		Handler:           http.HandlerFunc(s.serve),
		BaseContext:       func(net.Listener) context.Context { return ctx },
		ReadHeaderTimeout: writeTimeout,
	}
	s.handlers.Go(func() { _ = s.http.Serve(listener) })
	return s, nil
}

// Addr returns the server's host:port.
func (s *Server) Addr() string { return s.addr }

// Close drops every client.
func (s *Server) Close() {
	s.stop()
	_ = s.http.Shutdown(context.Background())
	s.handlers.Wait()
}

// Items returns what has been published on a topic so far, as JSON texts.
func (s *Server) Items(topic string) []string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.topics[topic]
}

func (s *Server) serve(w http.ResponseWriter, r *http.Request) {
	s.handlers.Add(1)
	defer s.handlers.Done()
	conn, err := websocket.Accept(w, r, nil)
	if err != nil {
		return
	}
	defer conn.CloseNow() //nolint:errcheck // usually closed already
	conn.SetReadLimit(MaxRequest)

	ctx, cancel := context.WithCancel(r.Context())
	defer cancel()
	for {
		_, text, err := conn.Read(ctx)
		if err != nil {
			return
		}
		var req request
		if err := json.Unmarshal(text, &req); err != nil {
			_ = conn.Close(websocket.StatusInvalidFramePayloadData, "bad JSON")
			return
		}
		s.handlers.Go(func() {
			s.answer(ctx, req, func(r response) {
				r.ID = req.ID
				text, _ := json.Marshal(r) // strings and integers cannot fail
				ctx, cancel := context.WithTimeout(ctx, writeTimeout)
				defer cancel()
				_ = conn.Write(ctx, websocket.MessageText, text) // a failure ends the read loop too
			})
		})
	}
}

func (s *Server) answer(ctx context.Context, req request, reply func(response)) {
	switch {
	case req.SignalEntry != nil:
		state := req.SignalEntry.State
		reply(response{SignalEntry: s.change(func() int {
			s.counts[state]++
			return s.counts[state]
		})})
	case req.Publish != nil:
		topic := req.Publish.Topic
		reply(response{Publish: s.change(func() int {
			s.topics[topic] = append(s.topics[topic], string(req.Publish.Payload))
			return len(s.topics[topic])
		})})
	case req.Barrier != nil:
		if s.await(ctx, func() bool { return s.counts[req.Barrier.State] >= req.Barrier.Target }) {
			reply(response{})
		}
	case req.Subscribe != nil:
		topic := req.Subscribe.Topic
		for sent := 0; s.await(ctx, func() bool { return len(s.topics[topic]) > sent }); sent++ {
			reply(response{Subscribe: s.Items(topic)[sent]})
		}
	}
}

// change runs apply under the lock and wakes whoever waits.
func (s *Server) change(apply func() int) *sequence {
	s.mu.Lock()
	defer s.mu.Unlock()
	close(s.changed)
	s.changed = make(chan struct{})
	return &sequence{apply()}
}

// await waits until ready, which runs under the lock, is true. It returns false if ctx ends first.
func (s *Server) await(ctx context.Context, ready func() bool) bool {
	for {
		s.mu.Lock()
		ok, changed := ready(), s.changed
		s.mu.Unlock()
		if ok {
			return true
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return false
		}
	}
}
