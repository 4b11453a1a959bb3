package repair

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/assign"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/peers"
	"github.com/trans-net/transnet/store/internal/recent"
	"github.com/trans-net/transnet/store/internal/record"
	"github.com/trans-net/transnet/store/internal/replica"
	"github.com/trans-net/transnet/store/internal/task"
)

const (
	// fillTime is how long one Fill request goes on starting fetches.
	fillTime = 10 * time.Second
	// unclaimedTime replaces fillTime when the driver's claim is gone: it has given up, or is late in renewing.
	unclaimedTime = 200 * time.Millisecond
	// A fill moves to another source if that is this many times as fast.
	worthSwitching = 2
	maxSources     = 1024
)

var (
	errTimeUp       = errors.New("the fill has had its time")
	errFasterSource = errors.New("another source is faster")
)

// A Filler fetches the intervals that this node is about to hold. All its fills share one window for each source,
// so that however many hand-overs bring data here, together they leave room on the link for users' requests.
type Filler struct {
	life    *task.Life
	caller  *peers.Caller
	sources recent.Map[overlay.ID, *source]
}

// NewFiller returns a filler that has measured no source yet.
func NewFiller(life *task.Life, caller *peers.Caller) *Filler {
	return &Filler{life: life, caller: caller, sources: recent.New[overlay.ID, *source](maxSources)}
}

// ServeFill fetches for a while, and says where to go on unless it got to the end.
func (f *Filler) ServeFill(ctx context.Context, c *replica.Copy, req *storepb.Request) *storepb.Response {
	fill := req.Fill
	ctx, cancel := f.life.WithTimeout(ctx, peers.CallTimeout)
	defer cancel()
	started, sources := time.Now(), assign.IDsFromProto(fill.Sources)
	for rest := keyspace.FromProto(fill.Interval); ; {
		x := Exchange{Caller: f.caller, Copy: c, Peer: f.fastest(sources), Pull: true, Copying: copyingOf(req)}
		x.pace = func(ctx context.Context, fetch *storepb.Fetch) (*storepb.Fetched, error) {
			if _, claimed := c.Claimant(rest); !claimed && time.Since(started) > unclaimedTime {
				return nil, errTimeUp
			}
			return f.fetch(ctx, &x, fetch, sources, started.Add(fillTime))
		}
		err := x.Run(ctx, rest)
		if stopped, ok := errors.AsType[*stoppedError](err); ok {
			rest.From = stopped.at
		}
		switch {
		case err == nil:
			return &storepb.Response{Filled: &storepb.Filled{Done: true}}
		case errors.Is(err, errTimeUp):
			return &storepb.Response{Filled: &storepb.Filled{Next: []byte(rest.From)}}
		case !errors.Is(err, errFasterSource):
			f.source(x.Peer).fail()
			return storepb.Outcome(err)
		}
	}
}

func (f *Filler) source(id overlay.ID) *source { return f.sources.Ensure(id, newSource) }

func (f *Filler) fastest(ids []overlay.ID) overlay.ID {
	return slices.MaxFunc(ids, func(a, b overlay.ID) int { return cmp.Compare(f.source(a).speed(), f.source(b).speed()) })
}

// fetch asks x.Peer for a page once that source's window has room. It gives up at until, or if another is much faster.
func (f *Filler) fetch(
	ctx context.Context, x *Exchange, fetch *storepb.Fetch, sources []overlay.ID, until time.Time,
) (*storepb.Fetched, error) {
	waiting, cancel := context.WithDeadlineCause(ctx, until, errTimeUp)
	defer cancel()
	src := f.source(x.Peer)
	g, err := src.window.Admit(waiting, int(fetch.PageSize))
	if err != nil {
		return nil, err
	}
	defer src.window.Release(g)
	if f.source(f.fastest(sources)).speed() > worthSwitching*src.speed() {
		return nil, errFasterSource
	}
	fetch.PageSize = uint32(g.Size)
	resp, err := x.call(ctx, &storepb.Request{Fetch: fetch})
	if err == nil {
		bytes := fetch.SizeVT() + resp.SizeVT() + len(resp.Fetched.Records)*record.Overhead
		src.measure(g, bytes, f.caller.RoundTrip(x.Peer))
	}
	return resp.GetFetched(), err
}
