package store

import (
	"errors"
	"math"
	"slices"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/disk"
	"github.com/trans-net/transnet/store/internal/keyspace"
)

const (
	// A record remembers this many of its latest writes. They do not age out, since a clock can jump.
	writesRemembered = 16

	// maxWriteRecords keeps a write, once its records have versions and histories, within a message.
	maxWriteRecords = 2048
)

var (
	errStaleTerm = errors.New("the holders have changed")
	errForgotten = errors.New("the key has been written too often since the first attempt to tell whether that one applied")
)

// ownedHolding returns the holding round key if this node may take a write there, or else the refusal.
func (s *Store) ownedHolding(c *collection, key string) (holding, *storepb.Response) {
	h, sure, elsewhere := s.holdingAt(c, key)
	switch {
	case elsewhere != nil:
		return h, elsewhere
	case !h.OwnedBy(s.self):
		return h, h.answer(&storepb.Response{Code: storepb.Code_NOT_OWNER}, 0)
	case !sure:
		return h, s.unsure(h)
	case !h.Steady():
		return h, s.handingOver(h)
	}
	return h, nil
}

func (s *Store) serveWrite(c *collection, w *storepb.Write, knownTerm uint64) *storepb.Response {
	if err := checkRecords(w.Records); err != nil {
		return refuse(storepb.Code_INVALID, "%v", err)
	}
	h, refusal := s.ownedHolding(c, string(w.Records[0].Key))
	if refusal != nil {
		return refusal
	}
	var keys []string
	var size int64
	for _, r := range w.Records[:min(len(w.Records), maxWriteRecords)] {
		if !h.Contains(string(r.Key)) {
			break
		}
		keys = append(keys, string(r.Key))
		if !r.Deleted {
			size += r.StoredSize()
		}
	}
	if refusal := s.checkCopies(h, w.MinCopies); refusal != nil {
		return refusal
	}
	if refusal := s.checkRoom(c, h, size); refusal != nil {
		return refusal
	}

	records, refusal := s.commitWrite(c, h, w, keys)
	if refusal != nil {
		return refusal
	}
	if w.Points {
		if err := s.payIndex(s.ctx, c, records, h.Holders, w.MinCopies); err != nil {
			resp := h.refuse(storepb.Code_BUSY, "the point is stored, but its index is not up to date: %v", err)
			if resp.Uncertain = true; errors.Is(err, ErrFull) {
				resp.Code = storepb.Code_FULL
			}
			return resp
		}
	}
	return h.answer(&storepb.Response{Written: uint32(len(keys)), Copies: uint32(len(h.Holders))}, knownTerm)
}

// checkCopies refuses a write that would be on too few disks.
func (s *Store) checkCopies(h holding, asked uint32) *storepb.Response {
	nodes := min(len(s.ring.View().Successors)+1, Copies)
	need := int(asked)
	if need == 0 {
		if need = 2; h.Alone && nodes == 1 {
			need = 1
		}
	}
	if len(h.Holders) >= need {
		return nil
	}
	resp := h.refuse(storepb.Code_TOO_FEW_COPIES, "the write needs %d copies and only %d can be made now", need, len(h.Holders))
	if resp.Final = nodes < need; resp.Final && asked == 0 {
		resp.Detail += ", as the other nodes are gone: bring one back, run accept-loss, or ask for a single copy"
	}
	return resp
}

// commitWrite gives the first of w's records their versions and puts them on every holder's disk.
// The owner goes last, so what it shows is never a write that the others failed to take.
func (s *Store) commitWrite(c *collection, h holding, w *storepb.Write, keys []string) ([]*storepb.Record, *storepb.Response) {
	unlock, err := c.locks.lock(s.ctx, keys, steady)
	if err != nil {
		return nil, h.refuse(storepb.Code_BUSY, "%v", err)
	}
	defer unlock()

	records := w.Records[:len(keys)]
	if !w.Versioned {
		records = make([]*storepb.Record, len(keys))
		err := c.table.Current(w.Records[:len(keys)], func(i int, old *storepb.Record) (err error) {
			records[i], err = s.version(h, w, old, w.Records[i])
			return err
		})
		if err != nil {
			resp := h.refuse(storepb.Code_FAILED, "%v", err)
			resp.Final = errors.Is(err, errForgotten)
			return nil, resp
		}
	}

	errs := inParallel(h.Holders[1:], func(id nodeID) error { return s.replicate(c, id, h.Term, records) })
	if err = errors.Join(errs...); err == nil {
		if err = s.store(c, h.Term, records); err == nil {
			return records, nil
		}
	} else {
		err = errs[slices.IndexFunc(errs, func(err error) bool { return err != nil })]
	}
	resp := h.refuse(storepb.Code_BUSY, "a holder did not take the write: %v", err)
	resp.Uncertain = slices.ContainsFunc(errs, func(err error) bool { return !errors.Is(err, ErrNotSent) })
	return nil, resp
}

// version returns the record to store in place of old, which may be nil, for one that a client sent.
func (s *Store) version(h holding, w *storepb.Write, old, sent *storepb.Record) (*storepb.Record, error) {
	history := old.GetWrites()
	history = history[:len(history)&^1]
	for i := 0; i < len(history); i += 2 {
		if history[i] == w.Id {
			return old, nil // a retry: all that may be missing is that every holder has it
		}
	}
	r := &storepb.Record{
		Key: sent.Key, Deleted: sent.Deleted, Writer: s.clock.writer,
		Term: max(h.Term, old.GetTerm()), Clock: s.clock.nextVersion(max(h.Horizon, old.GetClock())),
	}
	if len(history) >= 2*writesRemembered && w.RetryAfter > 0 && int64(r.Clock-history[1]) <= w.RetryAfter {
		return nil, errForgotten
	}
	r.Writes = append(history[max(len(history)-2*(writesRemembered-1), 0):], w.Id, r.Clock)
	if !r.Deleted {
		r.Value, r.Point, r.Expires, r.Unindexed = sent.Value, sent.Point, sent.Expires, len(sent.Point) > 0
		if now := s.clock.now(); w.Ttl > 0 {
			r.Expires = now + min(w.Ttl, math.MaxInt64-now)
		}
	}
	r.StalePoints = disk.StalePoints(old, r)
	return r, nil
}

func (s *Store) replicate(c *collection, to nodeID, term uint64, records []*storepb.Record) error {
	req := &storepb.Request{Term: term, Replicate: &storepb.Records{Records: records}}
	patience := steady
	if req.Bulk() {
		patience = 2 * steady
	}
	resp, err := s.require(s.ctx, to, c, req, patience)
	switch {
	case resp.GetCode() == storepb.Code_STALE:
		s.upkeep.recheck(term)
		return errStaleTerm
	case err == nil:
		s.rooms.note(to, resp.Room)
	}
	return err
}

func (s *Store) serveReplicate(c *collection, term uint64, records []*storepb.Record) *storepb.Response {
	if err := checkRecords(records); err != nil {
		return refuse(storepb.Code_INVALID, "%v", err)
	}
	err := s.store(c, term, records)
	if errors.Is(err, errStaleTerm) {
		return &storepb.Response{Code: storepb.Code_STALE}
	}
	resp := outcome(err)
	resp.Room = s.roomToReport()
	return resp
}

// store puts a write on this node's disk, if it is an unfenced holder in the write's term.
func (s *Store) store(c *collection, term uint64, records []*storepb.Record) error {
	if err := s.mergeInTerm(c, term, records); err != nil {
		return err
	}
	return s.db.Sync()
}

func (s *Store) mergeInTerm(c *collection, term uint64, records []*storepb.Record) error {
	keys := keyspace.Interval{From: string(records[0].Key), To: keyspace.After(string(records[len(records)-1].Key))}
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, m := range c.marks().Within(keys) {
		if !m.HeldBy(s.self) || m.Term != term || len(m.Promises) > 0 {
			return errStaleTerm
		}
	}
	_, err := c.table.Merge(records)
	return err
}
