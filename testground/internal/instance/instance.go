// Package instance is this plan's side of Testground's instance contract: the environment, events and outcome, output
// files, coordination with the other instances, and the sidecar. It calls the sync service, and runs a [Case].
package instance

import (
	"bufio"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"runtime/debug"
	"sync"
	"time"

	"github.com/trans-net/transnet/testground/internal/syncsvc"
)

// Files that an instance leaves in its outputs directory.
const (
	EventsFile  = "run.out"
	ResultsFile = "results.out"
)

// syncTimeout bounds the two steps that happen outside a case and its deadline: connecting to the
// sync service and publishing the outcome.
const syncTimeout = 30 * time.Second

// ErrElsewhere stops an instance when another has failed, since it would otherwise wait at a barrier for ever.
var ErrElsewhere = errors.New("another instance failed")

// An Instance is one process of a run. It is safe for concurrent use.
type Instance struct {
	Env
	sync *syncsvc.Client

	mu      sync.Mutex
	events  io.Writer
	results *bufio.Writer
}

// A Case is the work of an instance. An error fails the run.
type Case func(context.Context, *Instance) error

// Invoke runs a case and reports exactly one outcome, both on stdout and to the sync service,
// because runners differ in which they read. It returns an error unless the outcome was success.
func Invoke(ctx context.Context, env Env, stdout io.Writer, run Case) error {
	in := &Instance{Env: env, events: stdout}
	copied, err := os.Create(filepath.Join(env.OutputsPath, EventsFile))
	if err == nil {
		defer copied.Close()
		in.events = io.MultiWriter(stdout, copied)
	}
	in.print(Event{Start: &Start{env}})

	dialCtx, cancel := context.WithTimeout(ctx, syncTimeout)
	defer cancel()
	client, dialErr := syncsvc.Dial(dialCtx, env.SyncAddr)
	if dialErr != nil {
		in.print(in.outcome(dialErr))
		return dialErr
	}
	defer client.Close()
	in.sync = client

	if err == nil {
		err = in.run(ctx, run)
	}
	publishCtx, cancel := context.WithTimeout(context.WithoutCancel(ctx), syncTimeout)
	defer cancel()
	err = errors.Join(err, client.Publish(publishCtx, env.EventsTopic(), in.outcome(err)))
	in.print(in.outcome(err))
	return err
}

func (in *Instance) run(ctx context.Context, run Case) (err error) {
	results, err := os.Create(filepath.Join(in.OutputsPath, ResultsFile))
	if err != nil {
		return err
	}
	in.results = bufio.NewWriter(results)
	defer func() { err = errors.Join(err, in.results.Flush(), results.Close()) }()

	var watcher sync.WaitGroup
	defer watcher.Wait()
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	watcher.Go(func() {
		err := syncsvc.Subscribe(ctx, in.sync, in.EventsTopic(), func(e Event) bool { return e.Fault() == nil })
		cancel(cmp.Or(err, ErrElsewhere))
	})

	defer func() {
		if value := recover(); value != nil {
			err = &crash{fmt.Sprint(value), string(debug.Stack())}
		}
	}()
	if err = run(ctx, in); err != nil && ctx.Err() != nil {
		return context.Cause(ctx) // what the case saw was only the symptom
	}
	return err
}

type crash struct{ message, stack string }

func (c *crash) Error() string { return "panic: " + c.message }

func (in *Instance) outcome(err error) Event {
	outcome := &Outcome{Group: in.Group}
	if err == nil {
		return Event{Success: outcome}
	}
	outcome.Error = clip(err.Error())
	if c, ok := errors.AsType[*crash](err); ok {
		outcome.Stacktrace = clip(c.stack)
		return Event{Crash: outcome}
	}
	return Event{Failure: outcome}
}

// A Point is a line of the results file.
type Point struct {
	Time     int64  `json:"ts"`
	Type     string `json:"type"`
	Name     string `json:"name"` // may end in ",tag=value" pairs
	Measures struct {
		Value float64 `json:"value"`
	} `json:"measures"`
}

// Record adds a measurement to the results file.
func (in *Instance) Record(name string, value float64) {
	p := Point{Time: time.Now().UnixNano(), Type: "point", Name: name}
	p.Measures.Value = value
	in.mu.Lock()
	defer in.mu.Unlock()
	_ = json.NewEncoder(in.results).Encode(p) // a write error stays in the buffer until Flush
}
