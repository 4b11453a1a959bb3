package owner

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/clock"
	"github.com/trans-net/transnet/store/internal/group"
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
	queue     *group.Queue[changeKind, *change]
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
	wr := &Writer{life: life, ring: ring, clock: clk, caller: caller, replica: local, index: index}
	wr.queue = group.NewQueue[changeKind, *change](life, locks, record.BulkSize, peers.Normal)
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
	sent := ownedPart(h, w.Records)
	if refusal := wr.CheckCopies(h, w.MinCopies); refusal != nil {
		return refusal
	}
	if refusal := wr.checkRoom(ctx, c, h, record.LiveSize(sent)); refusal != nil {
		return refusal
	}
	if c.Strict() {
		return h.Sign(wr.writeStrictly(ctx, c, h, w, sent), knownTerm)
	}
	records, refusal := wr.write(ctx, c, h, w, sent)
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
	written := &storepb.Written{Count: uint32(len(sent)), Copies: uint32(len(h.Holders))}
	return h.Sign(&storepb.Response{Written: written}, knownTerm)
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

// ownedPart returns the first records that lie in a holding, as many as one write can take.
func ownedPart(h mark.Holding, records []*storepb.Record) []*storepb.Record {
	records = records[:min(len(records), record.MaxPerWrite)]
	if end := slices.IndexFunc(records, func(r *storepb.Record) bool { return !h.Contains(string(r.Key)) }); end >= 0 {
		return records[:end]
	}
	return records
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

// write gives records of w their versions, and puts them on every holder's disk.
func (wr *Writer) write(
	ctx context.Context, c *replica.Copy, h mark.Holding, w *storepb.Write, sent []*storepb.Record,
) ([]*storepb.Record, *storepb.Response) {
	var errVersions error
	stored, refusal := wr.commit(ctx, c, h, sent, func(d *draft) (records []*storepb.Record, _ error) {
		if w.Versioned {
			return sent, nil
		}
		v := versioner{clock: wr.clock, mark: h.Mark, write: w}
		records, errVersions = v.all(d, sent)
		return records, errVersions
	})
	if errors.Is(errVersions, errIndebted) && w.Points {
		ctx, cancel := wr.life.WithTimeout(ctx, peers.CallTimeout)
		defer cancel()
		_ = wr.index.payStored(ctx, c, record.Span(sent), h.Holders, indebted) // the retry shows how that went
	}
	return stored, refusal
}

// Vouch follows a watcher's look at the records of a holding. It returns a refusal unless what was seen is
// on disk, and was this node's to show. Changes need no majority of a strict collection: they have just had one.
func (wr *Writer) Vouch(ctx context.Context, c *replica.Copy, h mark.Holding, onlyChanges bool) *storepb.Response {
	// With fellows it is on their disks already, since the owner shows a write last.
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
