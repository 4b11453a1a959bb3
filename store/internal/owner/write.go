package owner

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/clock"
	"github.com/trans-net/transnet/store/internal/keylock"
	"github.com/trans-net/transnet/store/internal/mark"
	"github.com/trans-net/transnet/store/internal/peers"
	"github.com/trans-net/transnet/store/internal/record"
	"github.com/trans-net/transnet/store/internal/replica"
	"github.com/trans-net/transnet/store/internal/rules"
	"github.com/trans-net/transnet/store/internal/storeerr"
	"github.com/trans-net/transnet/store/internal/task"
)

// A Writer takes writes as their owner, and as one of the other holders.
type Writer struct {
	life      *task.Life
	ring      *peers.Ring
	clock     *clock.Clock
	caller    *peers.Caller
	replica   *replica.Replica
	locks     *keylock.Set
	index     *Indexer
	rooms     rooms
	doubts    doubts
	confirmer *confirmer
}

// NewWriter returns a writer that keeps the keys of its writes in flight under the given locks.
func NewWriter(
	life *task.Life, ring *peers.Ring, clk *clock.Clock, caller *peers.Caller,
	local *replica.Replica, locks *keylock.Set, index *Indexer,
) *Writer {
	wr := &Writer{life: life, ring: ring, clock: clk, caller: caller, replica: local, locks: locks, index: index}
	wr.confirmer = &confirmer{life: life, caller: caller, disputes: local.Disputes, next: map[holdingKey]*confirmation{}}
	return wr
}

// ServeWrite stores those of w's records that share the first one's holders.
// knownTerm is that of the holders as the sender knows them.
func (wr *Writer) ServeWrite(
	ctx context.Context, c *replica.Copy, w *storepb.Write, knownTerm uint64,
) *storepb.Response {
	if err := checkKind(c, w); err != nil {
		return storepb.Refuse(storepb.Code_INVALID, "%v", err)
	}
	h, refusal := Owned(wr.ring.Self, c, string(w.Records[0].Key))
	if refusal != nil {
		return refusal
	}
	keys, size := ownedPart(h, w.Records)
	if refusal := wr.CheckCopies(h, w.MinCopies); refusal != nil {
		return refusal
	}
	if refusal := wr.checkRoom(ctx, c, h, size); refusal != nil {
		return refusal
	}
	if c.Strict() {
		return h.Sign(wr.writeStrictly(ctx, c, h, w, keys), knownTerm)
	}
	records, refusal := wr.write(ctx, c, h, w, keys)
	if refusal != nil {
		return refusal
	}
	if w.Points {
		ctx, cancel := wr.life.WithTimeout(ctx, peers.CallTimeout)
		defer cancel()
		owing := slices.DeleteFunc(records, func(r *storepb.Record) bool { return !r.Owes() })
		if err := wr.index.pay(ctx, c, owing, h.Holders, w.MinCopies); err != nil {
			return unindexed(h, err)
		}
	}
	return h.Sign(&storepb.Response{Written: uint32(len(keys)), Copies: uint32(len(h.Holders))}, knownTerm)
}

// checkKind says why a write does not suit its collection, if it does not.
func checkKind(c *replica.Copy, w *storepb.Write) error {
	conditional := w.CallOff || w.IfAbsent || len(w.IfRevision) > 0
	switch {
	case conditional && !c.Strict():
		return fmt.Errorf("%v is not a strict collection, and so takes no conditions", c)
	case conditional && len(w.Records) > 1:
		return errors.New("a condition is for a write of one key")
	case c.Strict() && (w.Session == 0 || w.Versioned):
		return fmt.Errorf("a write to the strict collection %v needs a session, and cannot choose versions", c)
	}
	return nil
}

// ownedPart returns the keys of the first records that lie in a holding, and the room that they need.
func ownedPart(h mark.Holding, records []*storepb.Record) (keys []string, size int64) {
	for _, r := range records[:min(len(records), record.MaxPerWrite)] {
		if !h.Contains(string(r.Key)) {
			break
		}
		keys = append(keys, string(r.Key))
		if !r.Deleted {
			size += r.StoredSize()
		}
	}
	return keys, size
}

func unindexed(h mark.Holding, err error) *storepb.Response {
	code := storepb.Code_BUSY
	if errors.Is(err, storeerr.ErrFull) {
		code = storepb.Code_FULL
	}
	resp := h.Refuse(code, "the point is stored, but its index is not up to date: %v", err)
	resp.Uncertain = true
	return resp
}

// CheckCopies refuses a write that would be on too few disks. Asking for 0 copies asks for the default.
func (wr *Writer) CheckCopies(h mark.Holding, asked uint32) *storepb.Response {
	possible := wr.ring.PossibleCopies()
	need := 2
	switch {
	case asked > 0:
		need = int(asked)
	case h.Alone && possible == 1:
		need = 1
	}
	if len(h.Holders) >= need {
		return nil
	}
	resp := h.Refuse(storepb.Code_TOO_FEW_COPIES,
		"the write needs %d copies and only %d can be made now", need, len(h.Holders))
	resp.Final = possible < need
	if !resp.Final {
		wr.replica.Demands.Add(h.Term)
	}
	if resp.Final && asked == 0 {
		resp.Detail += ", as the other nodes are gone: bring one back, run accept-loss, or ask for a single copy"
	}
	return resp
}

// write gives the first of w's records their versions and puts them on every holder's disk.
func (wr *Writer) write(
	ctx context.Context, c *replica.Copy, h mark.Holding, w *storepb.Write, keys []string,
) ([]*storepb.Record, *storepb.Response) {
	unlock, refusal := wr.lock(ctx, c, h, keys)
	if refusal != nil {
		return nil, refusal
	}
	defer unlock()

	records, during := w.Records[:len(keys)], tenure{c, h.Term}
	if w.Versioned {
		return records, wr.store(c, h, records)
	}
	v := versioner{clock: wr.clock, mark: h.Mark, write: w, doubts: &wr.doubts, during: during}
	records, err := v.all(c.Records(), records)
	if err != nil {
		return nil, undrafted(h, err)
	}
	refusal = wr.store(c, h, records)
	if refusal.GetUncertain() && !wr.doubts.add(during, records) {
		c.Suspend(h)
	}
	return records, refusal
}

// lock takes the locks of some keys in a holding, unless the write that had them has left it suspended.
func (wr *Writer) lock(
	ctx context.Context, c *replica.Copy, h mark.Holding, keys []string,
) (unlock func(), refusal *storepb.Response) {
	unlock, err := wr.locks.Lock(ctx, c.ID, keys, peers.Normal)
	if err != nil {
		return nil, h.Refuse(storepb.Code_BUSY, "%v", err)
	}
	if !stillSteady(c, h) {
		unlock()
		return nil, refusalFor(wr.ring.Self, c, keys[0], h, rules.Fenced)
	}
	return unlock, nil
}

// undrafted refuses a write whose records could not be given their versions.
func undrafted(h mark.Holding, err error) *storepb.Response {
	resp := h.Refuse(storepb.Code_FAILED, "%v", err)
	resp.Final = errors.Is(err, errForgotten)
	return resp
}

// store puts records on every holder's disk, or else returns the refusal. The caller holds their locks.
func (wr *Writer) store(c *replica.Copy, h mark.Holding, records []*storepb.Record) *storepb.Response {
	// The owner goes last, so that it does not show a write that may yet fail. One that has failed can
	// still show later, if another holder took it and an audit spreads it: hence Uncertain.
	outcomes := task.InParallel(h.Holders[1:], func(id overlay.ID) error { return wr.replicate(c, id, h.Term, records) })
	err := cmp.Or(outcomes...)
	if err == nil {
		err = c.Write(h.Term, records)
		if !errors.Is(err, storeerr.ErrFull) {
			outcomes = append(outcomes, err)
		}
	}
	if err == nil {
		return nil
	}
	return notTaken(h, err, outcomes)
}

// notTaken refuses a write, given what came of it on each holder that may have it.
func notTaken(h mark.Holding, cause error, outcomes []error) *storepb.Response {
	code := storepb.Code_BUSY
	if errors.Is(cause, storeerr.ErrFull) {
		code = storepb.Code_FULL
	}
	resp := h.Refuse(code, "a holder did not take the write: %v", cause)
	resp.Uncertain = slices.ContainsFunc(outcomes, func(err error) bool { return !errors.Is(err, storeerr.ErrNotSent) })
	return resp
}

func (wr *Writer) replicate(c *replica.Copy, to overlay.ID, term uint64, records []*storepb.Record) error {
	req := &storepb.Request{Term: term, Replicate: &storepb.Records{Records: records}}
	patience := peers.Normal
	if record.Bulky(records) {
		patience = peers.Long
	}
	resp, err := wr.caller.CallWithRetries(wr.life.Context(), to, c.Collection, req, patience)
	switch {
	case resp.GetCode() == storepb.Code_STALE:
		wr.replica.Disputes.Add(term)
		return rules.ErrStaleTerm
	case resp.GetCode() == storepb.Code_FULL:
		wr.rooms.note(to, resp.Room)
		return fmt.Errorf("node %s: %w", to, storeerr.ErrFull)
	case err == nil:
		wr.rooms.note(to, resp.Room)
	}
	return err
}

// Vouch follows a watcher's look at the records of a holding. It returns a refusal unless what was seen is
// on disk, and was this node's to show. Changes need no majority of a strict collection: they have just had one.
func (wr *Writer) Vouch(ctx context.Context, c *replica.Copy, h mark.Holding, onlyChanges bool) *storepb.Response {
	// With fellows it is on their disks already, since the owner stores a write last.
	if len(h.Holders) == 1 {
		if err := c.Sync(); err != nil {
			return storepb.Outcome(err)
		}
	}
	switch {
	case c.Strict() && !onlyChanges:
		return wr.confirmed(ctx, c, h)
	case c.Strict() && !stillSteady(c, h), !stillHeld(wr.ring.Self, c, h.From, h):
		return refusalFor(wr.ring.Self, c, h.From, h, rules.Fenced)
	}
	return nil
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
