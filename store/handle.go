package store

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/trans-net/transnet/internal/point"
	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/overlay"
)

// maxStoredKey allows for the position and the coordinates in front of an ID in a point index.
const maxStoredKey = 8 + 8*point.MaxDims + MaxKeySize

// Handle answers a request from another node. Once begun, the work runs under the store's
// own deadlines: a write is not left half done because its sender hung up.
func (s *Store) Handle(_ context.Context, _ overlay.ID, req *storepb.Request) *storepb.Response {
	return s.handle(req)
}

func (s *Store) handle(req *storepb.Request) *storepb.Response {
	if !s.enter() {
		return refuse(storepb.Code_FAILED, "node %s is stopping", s.self)
	}
	defer s.exit()
	switch {
	case req.Ping != nil:
		return &storepb.Response{Room: s.roomToReport()}
	case req.Relay != nil:
		return s.serveRelay(req.Relay)
	case req.Audit != nil:
		return s.serveAudit(req.Audit)
	case req.Describe != nil:
		return s.serveDescribe(req.Describe)
	}

	if longBound(req) {
		return refuse(storepb.Code_INVALID, "the bound of an interval is longer than any key")
	}
	if req.Layout != nil {
		if _, err := s.adoptDescriptor(req.Layout); err != nil {
			return refuse(storepb.Code_INVALID, "%v", err)
		}
	}
	c := s.registry.get(req.Collection)
	switch {
	case c == nil && (req.Get != nil || req.Scan != nil || req.Write != nil || req.Measure != nil):
		return &storepb.Response{Code: storepb.Code_ELSEWHERE}
	case c == nil || c.layout().Stamp < req.Stamp:
		return &storepb.Response{Code: storepb.Code_NEED_DESCRIPTOR}
	}
	resp := s.serveCollection(c, req)
	if l := c.layout(); l.Stamp > req.Stamp {
		resp.Layout = l.Descriptor
	}
	return resp
}

// longBound guards the claims, marks and summaries that keep the intervals of requests.
func longBound(req *storepb.Request) bool {
	long := func(iv *storepb.Interval) bool { return max(len(iv.GetFrom()), len(iv.GetTo())) > maxStoredKey+1 }
	return slices.ContainsFunc(req.Compare.GetIntervals(), long) || long(req.Prepare.GetInterval()) || long(req.Release.GetInterval()) ||
		long(req.Commit.GetMark().GetInterval()) || long(req.Measure.GetInterval()) || long(req.Establish.GetInterval())
}

func (s *Store) serveCollection(c *collection, req *storepb.Request) *storepb.Response {
	switch {
	case req.Get != nil:
		return s.serveGet(c, req)
	case req.Scan != nil:
		return s.serveScan(c, req)
	case req.Write != nil:
		return s.serveWrite(c, req.Write, req.Term)
	case req.Replicate != nil:
		return s.serveReplicate(c, req.Term, req.Replicate.Records)
	case req.Indexed != nil:
		return withRecords(req.Indexed.Records, c.table.MarkIndexed)
	case req.Measure != nil:
		return s.serveMeasure(c, req.Measure)

	case req.Prepare != nil:
		return s.servePrepare(c, req.Prepare)
	case req.Release != nil:
		return s.serveRelease(c, req.Release)
	case req.Commit != nil:
		return s.serveCommit(c, req.Commit)
	case req.Compare != nil:
		return serveCompare(c, req.Compare)
	case req.Fetch != nil:
		return serveFetch(c, req.Fetch)
	case req.Merge != nil:
		return withRecords(req.Merge.Records, func(records []*storepb.Record) error {
			return errors.Join(s.repair(c, records), s.db.Sync()) // the sender may drop them next
		})
	case req.SetAside != nil:
		return withRecords(req.SetAside.Records, func(versions []*storepb.Record) error { return s.retire(c, versions, req.SetAside.Horizon) })
	case req.Establish != nil:
		return s.serveEstablish(c, req.Establish)

	case req.Create != nil:
		return s.serveCreate(req.Create)
	case req.Offer != nil:
		return s.serveOffer(req.Offer)
	case req.Rebalance != nil:
		return s.serveRebalance(req.Rebalance)
	}
	return refuse(storepb.Code_INVALID, "the request has no operation that this node knows")
}

func (s *Store) serveRelay(relay *storepb.Relay) *storepb.Response {
	to := nodeID(relay.To)
	if relay.Request == nil || relay.Request.Relay != nil || to == s.self {
		return refuse(storepb.Code_INVALID, "a relayed request must go straight to another node")
	}
	timeout := callTimeout
	if relay.Request.Ping != nil {
		timeout = tolerant
	}
	ctx, cancel := context.WithTimeout(s.ctx, timeout)
	defer cancel()
	resp, err := s.links.network.Call(ctx, to, relay.Request)
	if err != nil {
		return outcome(err)
	}
	return resp
}

func refuse(code storepb.Code, format string, args ...any) *storepb.Response {
	return &storepb.Response{Code: code, Detail: fmt.Sprintf(format, args...)}
}

// outcome is the response for work that returns nothing but an error.
func outcome(err error) *storepb.Response {
	if err != nil {
		return refuse(storepb.Code_FAILED, "%v", err)
	}
	return &storepb.Response{}
}

func withRecords(records []*storepb.Record, use func([]*storepb.Record) error) *storepb.Response {
	if err := checkRecords(records); err != nil {
		return refuse(storepb.Code_INVALID, "%v", err)
	}
	return outcome(use(records))
}

// checkRecords says why records from another node must not reach the disk, if they must not.
func checkRecords(records []*storepb.Record) error {
	if len(records) == 0 {
		return errors.New("the request has no records")
	}
	var last []byte
	for _, r := range records {
		switch {
		case bytes.Compare(r.Key, last) <= 0:
			return errors.New("the records' keys are empty, repeated or out of order")
		case len(r.Key) > maxStoredKey || len(r.Value) > MaxValueSize || r.SizeVT() > maxRecordSize:
			return fmt.Errorf("the record %.40q is too large", r.Key)
		}
		last = r.Key
	}
	return nil
}
