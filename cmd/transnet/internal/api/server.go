package api

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/trans-net/transnet/cmd/transnet/internal/httpguard"
	"github.com/trans-net/transnet/node"
)

// Limits on request bodies. A put's limit is [node.MaxValueSize].
const (
	MaxBatchSize  = 8 << 20
	MaxImportSize = 256 << 20
	maxSchemaSize = 16 << 10
)

// How many requests of each kind are served at once. The kinds do not compete, so a flood of
// scans leaves room for gets, and neither hides the node's status.
const (
	maxReads   = 64
	maxWrites  = 64
	maxScans   = 16
	maxBatches = 8
	maxImports = 2
	maxAdmin   = 8
	maxLocal   = 16
	maxScrapes = 4
)

const joinWait = 5 * time.Second

// whileJoining lists the routes that do not need a node that is ready.
var whileJoining = []string{"/v1/status", "/v1/peers", "/v1/doctor", "/v1/leave", "/v1/grants", "/v1/orders"}

// whileCopied lists further routes that work while the node waits because its data directory is a copy.
var whileCopied = []string{"/v1/losses", "/v1/accept-loss"}

// Config says what a server offers.
type Config struct {
	Node    *node.Node
	Version string
	Metrics prometheus.Gatherer // behind /metrics, if set
	Page    http.Handler        // behind / and every path that the API does not use, if set
}

// Serve runs the API on server until ctx ends.
func Serve(ctx context.Context, server *httpguard.Server, cfg Config) error {
	server.Guard.Public = []string{"/healthz", "/readyz"}
	if !server.Guard.Exposed {
		server.Guard.Public = append(server.Guard.Public, "/metrics")
	}
	return server.Serve(ctx, newHandler(ctx, cfg))
}

type handler struct {
	node    *node.Node
	version string
	serving context.Context // ends when the server begins to stop
}

type route struct {
	pattern string
	pool    *pool
	serve   func(*call) error
}

func (h *handler) routes() []route {
	reads, writes, scans := newPool(maxReads), newPool(maxWrites), newPool(maxScans)
	batches, admin, local := newPool(maxBatches), newPool(maxAdmin), newPool(maxLocal)
	watches := newPool(MaxWatches)
	watches.full = fmt.Errorf("%w watches: this node's API serves %d at once", errTooMany, MaxWatches)
	return []route{
		{"GET /v1/keys/{key...}", reads, h.get},
		{"PUT /v1/keys/{key...}", writes, h.put},
		{"DELETE /v1/keys/{key...}", writes, h.delete},
		{"GET /v1/keys", reads, h.get},
		{"PUT /v1/keys", writes, h.put},
		{"DELETE /v1/keys", writes, h.delete},
		{"POST /v1/touch", writes, h.touch},
		{"POST /v1/records", batches, h.putBatch},
		{"POST /v1/import", newPool(maxImports), h.importFile},

		{"GET /v1/range", scans, h.scanRange},
		{"DELETE /v1/range", batches, h.deleteSpan},
		{"GET /v1/box", scans, h.scanBox},
		{"POST /v1/box", scans, h.scanBox},
		{"GET /v1/near", scans, h.near},
		{"GET /v1/watch", watches, h.watch},
		{"POST /v1/watch", watches, h.watch},
		{"GET /v1/export", scans, h.export},
		{"GET /v1/conflicts", scans, h.conflicts},
		{"DELETE /v1/set-aside", admin, h.discardSetAside},

		{"GET /v1/collections", reads, h.collections},
		{"GET /v1/collection", reads, h.describeCollection},
		{"PUT /v1/collection", writes, h.createCollection},
		{"DELETE /v1/collection", admin, h.dropCollection},
		{"GET /v1/dropped", reads, h.droppedSchema},
		{"GET /v1/loads", admin, h.loads},
		{"GET /v1/sample", admin, h.sample},
		{"POST /v1/rebalance", admin, h.rebalance},

		{"GET /v1/status", local, noParams(h.status)},
		{"GET /v1/peers", local, noParams(h.peers)},
		{"GET /v1/ring", admin, listing(h.node.Roll, memberOf)},
		{"GET /v1/lookup", reads, h.lookup},
		{"GET /v1/doctor", admin, noParams(h.doctor)},
		{"GET /v1/losses", admin, listing(h.node.Losses, lossOf)},
		{"POST /v1/accept-loss", admin, listing(h.node.AcceptLoss, lossOf)},
		{"POST /v1/identify", admin, noParams(h.identify)},
		{"POST /v1/leave", admin, noParams(h.leave)},
		{"GET /v1/grants", admin, noParams(h.grants)},
		{"GET /v1/waiting", admin, h.waiting},
		{"POST /v1/orders", admin, h.publish},
	}
}

func newHandler(serving context.Context, cfg Config) http.Handler {
	h := &handler{node: cfg.Node, version: cfg.Version, serving: serving}
	mux := http.NewServeMux()
	methods := map[string][]string{}
	for _, r := range h.routes() {
		method, path, _ := strings.Cut(r.pattern, " ")
		if slices.Contains(whileJoining, path) {
			mux.Handle(r.pattern, r)
		} else {
			mux.Handle(r.pattern, h.onceReady(r))
		}
		methods[path] = append(methods[path], method)
	}
	for path, allowed := range methods {
		mux.HandleFunc(path, func(w http.ResponseWriter, r *http.Request) {
			allow := strings.Join(allowed, ", ")
			w.Header().Set("Allow", allow)
			fail(w, fmt.Errorf("%w: use %s", errMethod, allow))
		})
	}
	mux.HandleFunc("/v1/", func(w http.ResponseWriter, r *http.Request) {
		fail(w, fmt.Errorf("%w: %q", errNoRoute, r.URL.Path))
	})
	mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprintln(w, "ok") })
	mux.HandleFunc("GET /readyz", h.readyz)
	if cfg.Metrics != nil {
		mux.Handle("GET /metrics", promhttp.HandlerFor(cfg.Metrics, promhttp.HandlerOpts{MaxRequestsInFlight: maxScrapes}))
	}
	if cfg.Page != nil {
		mux.Handle("/", cfg.Page)
	}
	return withoutRedirects(mux)
}

// withoutRedirects refuses a key such as a//b in the path, since the mux would clean it and redirect to another key.
func withoutRedirects(mux *http.ServeMux) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		spelled := strings.TrimSuffix(r.URL.EscapedPath(), "/")
		if strings.HasPrefix(spelled, "/v1/keys/") && path.Clean(spelled) != spelled {
			fail(w, invalidf("a path cannot hold this key: percent-encode it as /v1/keys?key=KEY"))
			return
		}
		mux.ServeHTTP(w, r)
	})
}

// onceReady holds a request for up to joinWait while the node joins, and then fails it with the reason for the delay.
func (h *handler) onceReady(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if !h.node.Ready() && (!slices.Contains(whileCopied, r.URL.Path) || !h.node.Status().Copied) {
			ctx, cancel := context.WithTimeout(r.Context(), joinWait)
			defer cancel()
			err := h.node.WaitReady(ctx)
			if err != nil && !errors.Is(err, node.ErrDenied) {
				err = fmt.Errorf("%w: the node is not ready: %s", node.ErrUnavailable, cmp.Or(h.node.Status().Reason, "it is stopping"))
			}
			if err != nil {
				fail(w, err)
				return
			}
		}
		next.ServeHTTP(w, r)
	})
}

func (h *handler) readyz(w http.ResponseWriter, _ *http.Request) {
	if !h.node.Ready() {
		http.Error(w, "not ready", http.StatusServiceUnavailable)
		return
	}
	fmt.Fprintln(w, "ready")
}

func (rt route) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Cache-Control", "no-store")
	values, err := url.ParseQuery(r.URL.RawQuery)
	if err != nil {
		fail(w, invalidf("the query string needs percent-encoding: %v", err))
		return
	}
	ctx, cancel := context.WithCancel(r.Context())
	defer cancel()
	c := &call{params: params{values: values}, ctx: ctx, w: w, r: r, control: http.NewResponseController(w), end: End{Complete: true}}
	c.ticket, err = rt.pool.enter(ctx, func() {
		cancel()
		_ = c.control.SetReadDeadline(time.Now())
		_ = c.control.SetWriteDeadline(time.Now())
	})
	if err != nil {
		fail(w, err)
		return
	}
	defer c.ticket.leave()
	if err := rt.serve(c); ctx.Err() != nil {
		panic(http.ErrAbortHandler) // evicted or hung up: abort, so that the answer cannot look complete
	} else if err != nil && !c.started {
		fail(w, err)
	}
}
