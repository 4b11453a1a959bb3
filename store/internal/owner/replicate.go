package owner

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"runtime"
	"sync/atomic"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/assign"
	"github.com/trans-net/transnet/store/internal/disk"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/peers"
	"github.com/trans-net/transnet/store/internal/recent"
	"github.com/trans-net/transnet/store/internal/record"
	"github.com/trans-net/transnet/store/internal/replica"
	"github.com/trans-net/transnet/store/internal/rules"
	"github.com/trans-net/transnet/store/internal/storeerr"
)

const (
	// maxLag bounds the bytes of acknowledged writes on their way to one holder. Anti-entropy sends what is dropped.
	maxLag = 8 << 20
	// lagFloor is the least that one write counts for, since it also takes a goroutine.
	lagFloor = 16 << 10
)

// store puts records on the disks of a majority, and of as many holders as are wanted if it can.
// It returns how many that is, or else the refusal. The caller holds the records' locks.
func (wr *Writer) store(
	c *replica.Copy, h assign.Holding, records []*storepb.Record, before *disk.Lookup, wanted int,
) (copies int, refusal *storepb.Response) {
	own, err := c.Stage(h.Term, records)
	if err != nil {
		return 0, notTaken(h, err, false)
	}
	f := wr.send(c, h, records, wanted)
	defer f.detach(wr.lags, int64(max(record.SizeOnTheWay(records), lagFloor)))
	runtime.Gosched() // let the sends start first, since they take longer than the local sync
	err = own.Sync()
	if f.await(wanted-1, c, record.Span(records), h.Term); err != nil || f.took < h.Majority()-1 {
		abandoned := own.Abandon() == nil
		return 0, notTaken(h, cmp.Or(err, f.failure, storeerr.ErrTooFewCopies), f.mayHaveLanded || !abandoned)
	}
	// The owner shows the write last, so that all that it shows is on a majority.
	if err := own.Store(before); err != nil {
		return 0, notTaken(h, err, true)
	}
	return f.took + 1, nil
}

func notTaken(h assign.Holding, cause error, uncertain bool) *storepb.Response {
	return refuseWrite(h, "too few holders took the write", cause, uncertain)
}

// refuseWrite has the sender try again, unless the cause is a full disk.
func refuseWrite(h assign.Holding, what string, cause error, uncertain bool) *storepb.Response {
	code := storepb.Code_BUSY
	if errors.Is(cause, storeerr.ErrFull) {
		code = storepb.Code_FULL
	}
	resp := h.Refuse(code, "%s: %v", what, cause)
	resp.Uncertain = uncertain
	return resp
}

// A fanOut is one write on its way to the owner's other holders.
type fanOut struct {
	pending map[overlay.ID]call
	results chan result

	took          int
	failure       error
	mayHaveLanded bool
}

// A call is the request to one holder. Its context ends when the request has.
type call struct {
	ctx    context.Context
	cancel context.CancelFunc
}

type result struct {
	from overlay.ID
	err  error
}

func (wr *Writer) send(c *replica.Copy, h assign.Holding, records []*storepb.Record, wanted int) *fanOut {
	otherHolders := wr.ring.Present(h.Active()[1:], wanted-1)
	f := &fanOut{pending: make(map[overlay.ID]call, len(otherHolders)), results: make(chan result, len(otherHolders))}
	for _, id := range otherHolders {
		ctx, cancel := context.WithCancel(wr.life.Context())
		f.pending[id] = call{ctx, cancel}
		started := wr.life.Go(func() {
			defer cancel()
			f.results <- result{id, wr.replicate(ctx, c, id, h.Term, records)}
		})
		if !started {
			cancel()
			f.results <- result{id, fmt.Errorf("%w: %w", storeerr.ErrNotSent, wr.life.Err())}
		}
	}
	return f
}

// await returns once enough other holders have taken the write, or all have answered, and counts every answer so far.
// It also returns when the owner is fenced, since a slow holder would then keep the keys locked for nothing.
func (f *fanOut) await(enough int, c *replica.Copy, keys keyspace.Interval, term uint64) {
	for len(f.pending) > 0 && (f.took < enough || len(f.results) > 0) {
		changed := c.AssignmentsChanged()
		if !c.Stands(keys, term) {
			f.failure, f.mayHaveLanded = rules.ErrStaleTerm, true
			return
		}
		select {
		case <-changed:
		case r := <-f.results:
			delete(f.pending, r.from)
			f.failure = cmp.Or(f.failure, r.err)
			f.mayHaveLanded = f.mayHaveLanded || !errors.Is(r.err, storeerr.ErrNotSent)
			if r.err == nil {
				f.took++
			}
		}
	}
}

// detach lets the calls that are left go on by themselves, unless their holder lags too far.
func (f *fanOut) detach(lags recent.Map[overlay.ID, *atomic.Int64], size int64) {
	for id, left := range f.pending {
		behind := lags.Ensure(id, func() *atomic.Int64 { return new(atomic.Int64) })
		if behind.Add(size) > maxLag {
			left.cancel()
		}
		context.AfterFunc(left.ctx, func() { behind.Add(-size) })
	}
}

func (wr *Writer) replicate(
	ctx context.Context, c *replica.Copy, to overlay.ID, term uint64, records []*storepb.Record,
) error {
	req := &storepb.Request{Term: term, Replicate: &storepb.Records{Records: records}}
	patience := peers.Normal
	if record.Bulky(records) {
		patience = peers.Long
	}
	resp, err := wr.caller.CallWithRetries(ctx, to, c.Collection, req, patience)
	switch {
	case resp.GetCode() == storepb.Code_STALE:
		wr.replica.Needs.Add(term, replica.Disputed)
		return rules.ErrStaleTerm
	case resp.GetCode() == storepb.Code_FULL:
		wr.rooms.Add(to, resp.Room)
		return fmt.Errorf("node %s: %w", to, storeerr.ErrFull)
	case err == nil:
		wr.rooms.Add(to, resp.Room)
	}
	return err
}

// ServeReplicate stores a write from the owner in the given term.
func (wr *Writer) ServeReplicate(c *replica.Copy, term uint64, records []*storepb.Record) *storepb.Response {
	err := c.Write(term, records)
	if errors.Is(err, rules.ErrStaleTerm) {
		return &storepb.Response{Code: storepb.Code_STALE}
	}
	resp := storepb.Outcome(err)
	if errors.Is(err, storeerr.ErrFull) {
		resp.Code = storepb.Code_FULL
	}
	resp.Room = wr.replica.Storage.RoomIfLittle()
	return resp
}
