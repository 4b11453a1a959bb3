package web

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/trans-net/transnet/cmd/transnet/internal/api"
	"github.com/trans-net/transnet/cmd/transnet/internal/jsonform"
	"github.com/trans-net/transnet/overlay/sim"
)

const (
	maxRequestSize = 128 << 10
	requestTimeout = time.Minute // including the wait for a slot

	// Experiments have slots of their own, so that questions about the ring stay quick while they run.
	questionsAtOnce   = 4
	experimentsAtOnce = 2
)

// simulator returns the simulator's page with its routes. It keeps no state:
// each request describes its whole network, so every tab has one of its own.
func simulator() http.Handler {
	questions, experiments := semaphore.NewWeighted(questionsAtOnce), semaphore.NewWeighted(experimentsAtOnce)
	mux := page("sim.html")
	mux.Handle("POST /sim/ring", route(questions, describeRing))
	mux.Handle("POST /sim/links", route(questions, listLinks))
	mux.Handle("POST /sim/lookup", route(questions, traceLookup))
	mux.Handle("POST /sim/experiment", route(experiments, runExperiment))
	return mux
}

// route answers JSON with JSON, and reports errors in the form that the node's API does.
func route[Request, Answer any](
	slots *semaphore.Weighted, answer func(context.Context, Request) (Answer, error),
) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		var request Request
		if err := jsonform.NewDecoder(http.MaxBytesReader(w, r.Body, maxRequestSize)).Decode(&request); err != nil {
			fail(w, invalidf("%v", jsonform.Explain(err)))
			return
		}
		ctx, cancel := context.WithTimeout(r.Context(), requestTimeout)
		defer cancel()
		if err := slots.Acquire(ctx, 1); err != nil {
			fail(w, err)
			return
		}
		defer slots.Release(1)
		if result, err := answer(ctx, request); err != nil {
			fail(w, err)
		} else {
			reply(w, http.StatusOK, result)
		}
	})
}

func invalidf(format string, args ...any) error {
	return fmt.Errorf("%w: %s", sim.ErrConfig, fmt.Sprintf(format, args...))
}

func fail(w http.ResponseWriter, err error) {
	status, failure := http.StatusServiceUnavailable, api.Error{Message: err.Error(), Code: "unavailable"}
	switch {
	case errors.Is(err, sim.ErrConfig):
		status, failure.Code = http.StatusBadRequest, "invalid"
	case errors.Is(err, context.DeadlineExceeded):
		failure.Message = "the simulator gave up after a minute: ask for fewer lookups, or use the `transnet sim` commands"
	}
	reply(w, status, failure)
}

func reply(w http.ResponseWriter, status int, body any) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(body) // fails only if the page has gone
}
