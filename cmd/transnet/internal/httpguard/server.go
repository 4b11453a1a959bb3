package httpguard

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"os"
	"sync"
	"time"

	logging "github.com/ipfs/go-log/v2"
	"go.uber.org/zap"
)

var log = logging.Logger("transnet/http")

// Limits on connections.
const (
	MaxConnections = 2048 // half of them for watches
	MaxHeaderSize  = 32 << 10

	// ReadTimeout and WriteTimeout cover a whole request, unless its handler extends them.
	ReadTimeout  = 30 * time.Second
	WriteTimeout = 2 * time.Minute

	headerTimeout = 10 * time.Second
	idleTimeout   = time.Minute
	shutdownGrace = 2 * time.Second
)

// ErrNeedsToken is why Listen refuses an address that other machines could reach.
var ErrNeedsToken = errors.New("an address other than loopback needs a token")

// A Server is a bound address and the guard that suits it.
type Server struct {
	Guard Guard

	listener       net.Listener
	maxConnections int
}

// Listen binds addr, a HOST:PORT. The token may be empty only on loopback.
func Listen(addr, token string) (*Server, error) {
	tcp, err := net.ResolveTCPAddr("tcp", addr)
	if err != nil {
		return nil, err
	}
	exposed := !tcp.IP.IsLoopback()
	if exposed && token == "" {
		return nil, fmt.Errorf("%s: %w", addr, ErrNeedsToken)
	}
	listener, err := net.ListenTCP("tcp", tcp)
	if err != nil {
		return nil, err
	}
	return &Server{Guard{Token: token, Exposed: exposed}, listener, MaxConnections}, nil
}

// Addr returns the bound HOST:PORT.
func (s *Server) Addr() string { return s.listener.Addr().String() }

// AdmitOwnUser lets this process's user call a loopback server without being told a token. Where the system cannot
// identify callers, it writes a token to a file for [FindToken].
func (s *Server) AdmitOwnUser() error {
	if s.Guard.Exposed || knowsCallers(s.listener) {
		return nil
	}
	return s.writeToken()
}

// Close removes the token's file, and frees the address of a server that is not serving.
func (s *Server) Close() error {
	return errors.Join(os.RemoveAll(s.Guard.TokenFile), s.listener.Close())
}

// Serve answers requests until ctx ends, and then gives those under way a moment to finish.
func (s *Server) Serve(ctx context.Context, handler http.Handler) error {
	conns := connections{limit: s.maxConnections, idleSince: map[net.Conn]time.Time{}}
	errorLog, err := zap.NewStdLogAt(log.Desugar(), zap.ErrorLevel)
	if err != nil {
		return err
	}
	server := &http.Server{
		Handler:           discardingBodies(s.Guard.Wrap(handler)),
		MaxHeaderBytes:    MaxHeaderSize,
		ReadHeaderTimeout: headerTimeout,
		ReadTimeout:       ReadTimeout,
		WriteTimeout:      WriteTimeout,
		IdleTimeout:       idleTimeout,
		ConnState:         conns.track,
		ConnContext:       withCaller,
		ErrorLog:          errorLog,
	}
	failed := make(chan error, 1)
	go func() { failed <- server.Serve(s.listener) }()
	select {
	case err := <-failed:
		return err
	case <-ctx.Done():
	}
	grace, cancel := context.WithTimeout(context.WithoutCancel(ctx), shutdownGrace)
	defer cancel()
	if server.Shutdown(grace) != nil {
		server.Close()
	}
	if err := <-failed; !errors.Is(err, http.ErrServerClosed) {
		return err
	}
	return nil
}

// connections keeps the count within its limit by closing whichever has been without a request
// for longest, so that silent clients cannot lock others out.
type connections struct {
	limit int

	mu        sync.Mutex
	open      int
	idleSince map[net.Conn]time.Time
}

func (c *connections) track(conn net.Conn, state http.ConnState) {
	c.mu.Lock()
	defer c.mu.Unlock()
	delete(c.idleSince, conn)
	switch state {
	case http.StateNew:
		c.idleSince[conn] = time.Now()
		if c.open++; c.open > c.limit {
			c.closeIdlest(conn)
		}
	case http.StateIdle:
		c.idleSince[conn] = time.Now()
	case http.StateClosed, http.StateHijacked:
		c.open--
	}
}

func (c *connections) closeIdlest(idlest net.Conn) {
	for conn, since := range c.idleSince {
		if since.Before(c.idleSince[idlest]) {
			idlest = conn
		}
	}
	delete(c.idleSince, idlest)
	idlest.Close()
}
