package owner

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/assign"
	"github.com/trans-net/transnet/store/internal/client"
	"github.com/trans-net/transnet/store/internal/clock"
	"github.com/trans-net/transnet/store/internal/group"
	"github.com/trans-net/transnet/store/internal/peers"
	"github.com/trans-net/transnet/store/internal/recent"
	"github.com/trans-net/transnet/store/internal/record"
	"github.com/trans-net/transnet/store/internal/replica"
	"github.com/trans-net/transnet/store/internal/storeerr"
	"github.com/trans-net/transnet/store/internal/task"
)

// maxOtherHolders bounds the holders whose room and lag a writer remembers.
const maxOtherHolders = 1024

// A Writer takes writes as their owner, and as one of the other holders.
type Writer struct {
	*Confirmer
	Index *Indexer

	queue *group.Queue[changeKind, *change]
	rooms rooms
	lags  recent.Map[overlay.ID, *atomic.Int64] // bytes of acknowledged writes that are still on their way
}

// NewWriter returns a writer that reaches point indexes, and confirms its terms, through the given client.
func NewWriter(
	life *task.Life, ring *peers.Ring, clk *clock.Clock, caller *peers.Caller, local *replica.Replica, cl *client.Client,
) *Writer {
	wr := &Writer{Confirmer: &Confirmer{services{life: life, ring: ring, clock: clk, caller: caller, replica: local, client: cl}}}
	wr.queue = group.NewQueue[changeKind, *change](life, record.BulkSize, peers.Normal)
	wr.Index = &Indexer{wr.Confirmer, semaphore.NewWeighted(maxUnsent)}
	wr.rooms = rooms{recent.New[overlay.ID, *int64](maxOtherHolders)}
	wr.lags = recent.New[overlay.ID, *atomic.Int64](maxOtherHolders)
	return wr
}

// ServeWrite stores those of w's records that share the first one's holders. knownTerm is the sender's cached term.
func (wr *Writer) ServeWrite(
	ctx context.Context, c *replica.Copy, w *storepb.Write, knownTerm uint64,
) *storepb.Response {
	h, refusal := Serving(wr.ring.Self, c, string(w.Records[0].Key))
	if refusal != nil {
		return refusal
	}
	return h.Sign(wr.Write(ctx, c, h, w), knownTerm)
}

// mostAhead is how far a write's clock may be ahead of the owner's. A later clock delays the purge of its tombstones.
const mostAhead = time.Minute

// Clock returns a value for Write.Since that a holding accepts now.
func (wr *Writer) Clock(h assign.Holding) uint64 { return max(uint64(wr.clock.Now()), h.Watermark) }

// Write stores the leading records of w that lie in h, which this node owns. It refuses if h's term has ended.
func (wr *Writer) Write(ctx context.Context, c *replica.Copy, h assign.Holding, w *storepb.Write) *storepb.Response {
	if err := checkKind(c, w); err != nil {
		return storepb.Refuse(storepb.Code_INVALID, "%v", err)
	}
	if w.Since > wr.Clock(h)+uint64(mostAhead) {
		return wr.undrafted(h, errMistimed)
	}
	sent := ownedPart(h, w.Records)
	if refusal := wr.CheckCopies(c, h, w.MinCopies); refusal != nil {
		return refusal
	}
	if refusal := wr.checkRoom(ctx, c, h, sent); refusal != nil {
		return refusal
	}
	var decisions []decision
	var errDecision error
	since := uint64(wr.clock.Now())
	done := wr.commit(ctx, c, h, sent, int(w.MinCopies), func(d *draft) (records []*storepb.Record, _ error) {
		ev := wr.evaluatorFor(c, h, w)
		decisions, records, errDecision = ev.all(d, sent, ev.decide)
		return records, errDecision
	})
	if errors.Is(errDecision, errUnindexed) {
		_ = wr.Index.updateStored(ctx, c, h, record.Span(sent), mustIndexFirst) // a failure shows when the write is retried
	}
	if done.refusal == nil && len(done.records) == 0 || errors.Is(errDecision, errForeign) {
		// This write replicated nothing, and the rest of its group confirms the term only for their own keys.
		done.refusal = cmp.Or(wr.Confirmed(ctx, c, h), done.refusal)
	}
	switch {
	case done.refusal != nil:
		return done.refusal
	case decisions[0].failure != "":
		return h.Refuse(storepb.Code_CONDITION_FAILED, "%s", decisions[0].failure)
	case done.copies < int(w.MinCopies) && len(done.records) > 0:
		return notTaken(h, storeerr.ErrTooFewCopies, true)
	}
	if !w.CallOff {
		if err := wr.Index.update(ctx, c, h, done.records, since, w.MinCopies); err != nil {
			return refuseWrite(h, "the point is stored, but its index is not up to date", err, true)
		}
	}
	written := &storepb.Written{Count: uint32(len(decisions)), Copies: uint32(done.copies), Revision: decisions[0].revision}
	return &storepb.Response{Written: written}
}

// checkKind says why a write does not suit its collection, if it does not.
func checkKind(c *replica.Copy, w *storepb.Write) error {
	conditional, l := w.IfAbsent || len(w.IfRevision) > 0, c.Layout()
	switch {
	case conditional && c.Available():
		return fmt.Errorf("%v is an available collection, and so takes no conditions", c)
	case conditional && len(w.Records) > 1:
		return errors.New("a condition is for a write of one key")
	case w.Touch && (len(w.Records) > 1 || w.Ttl <= 0):
		return errors.New("a touch is for one key, and needs a time to live")
	case w.Session == 0:
		return errors.New("a write needs a session")
	case w.Versioned != (l.Schema.Role == storepb.Schema_INDEX):
		return errors.New("the entries of a point index bring their own versions, and no other records do")
	case w.Points != l.HoldsPoints() || w.Reindex && !w.Points:
		return fmt.Errorf("the write is mistaken about whether %v holds points", c)
	}
	return nil
}

// ownedPart returns the first records that lie in a holding, as many as one write can take.
func ownedPart(h assign.Holding, records []*storepb.Record) []*storepb.Record {
	records = records[:min(len(records), record.MaxPerWrite)]
	if end := slices.IndexFunc(records, func(r *storepb.Record) bool { return !h.Contains(string(r.Key)) }); end >= 0 {
		return records[:end]
	}
	return records
}

// CheckCopies refuses a write that would be on too few disks. Asking for 0 copies asks for the default.
// Whether the holders that are left make a majority is for the write itself to find.
func (wr *Writer) CheckCopies(c *replica.Copy, h assign.Holding, asked uint32) *storepb.Response {
	copies := c.Layout().Copies()
	possible, need, holders := wr.ring.PossibleCopies(copies), 2, len(h.Holders)
	switch {
	case int(asked) > copies:
		return storepb.Refuse(storepb.Code_INVALID, "a write to %v can ask for 1 to %d copies, not %d", c, copies, asked)
	case int(asked) > h.Majority():
		need, holders = int(asked), len(wr.ring.Present(h.Active(), 0))
	case asked > 0:
		need = int(asked)
	case h.Alone && possible == 1:
		need = 1
	}
	if holders >= need {
		return nil
	}
	resp := h.Refuse(storepb.Code_TOO_FEW_COPIES, "the write needs %d copies and only %d can be made now", need, holders)
	resp.Final = possible < need
	if !resp.Final {
		wr.replica.Needs.Add(h.Term, replica.Demanded)
	}
	if resp.Final && asked == 0 {
		resp.Detail += ", as the other nodes are gone: bring one back, or ask for a single copy; if they are gone for good, run accept-loss"
	}
	return resp
}
