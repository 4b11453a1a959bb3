package store

import (
	"context"

	"github.com/trans-net/transnet/internal/access"
	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/layout"
	"github.com/trans-net/transnet/store/internal/owner"
	"github.com/trans-net/transnet/store/internal/record"
	"github.com/trans-net/transnet/store/internal/repair"
	"github.com/trans-net/transnet/store/internal/replica"
)

type (
	request  = storepb.Request
	response = storepb.Response
)

// An operation is a kind of request, with all that a node must know to send or serve one.
type operation struct {
	name   string
	is     func(*request) bool
	reply  func(*response) bool // reports whether a response has its reply; nil if the operation needs none
	depth  int                  // see storepb.Traits; always even, since relaying adds 1
	bulk   func(*request) bool  // reports whether to use the bulk lane; nil for never
	sender access.Role          // the least role that may send the request
	scope  scope
	// names gives the collection that a change to the catalog is about. It is nil where only members may ask for one.
	names func(*request) string
	// span gives the keys that a read looks at, to check a client's reads of the catalog. It is nil for all but reads.
	span   func(*request) keyspace.Interval
	bounds func(*request) error // checks the request's sizes; nil if there is nothing to check
	serve  func(context.Context, call) *response
}

// A call is a request that has been let in.
type call struct {
	*parts // the parts of the store that serve the request
	*request
	sender
	copy *replica.Copy // nil if the operation's scope is wholeNode
}

// operations has a row for each request. The first that matches counts.
var operations = []operation{
	// Reads and writes.
	{
		name: "get", depth: 2, sender: access.Reader, scope: existingCopy,
		is:     func(r *request) bool { return r.Get != nil },
		reply:  has((*response).GetFound),
		span:   func(r *request) keyspace.Interval { return keyspace.Only(string(r.Get.Key)) },
		bounds: forwardBounds,
		serve:  serveRead,
	},
	{
		name: "scan a snapshot", sender: access.Reader, scope: wholeNode,
		is:    func(r *request) bool { return r.Scan.GetSnapshot() != 0 },
		reply: has((*response).GetPage),
		bulk:  always,
		serve: func(_ context.Context, c call) *response {
			return c.snapshots.ServeScan(c.Collection, c.Scan, c.mayRead)
		},
	},
	{
		name: "snapshot", depth: 2, sender: access.Reader, scope: wholeNode,
		is:    func(r *request) bool { return r.Snapshot != nil },
		reply: has((*response).GetSnapshot),
		serve: func(ctx context.Context, c call) *response { return c.snapshots.Serve(ctx, c.Snapshot, c.mayRead) },
	},
	{
		name: "scan", depth: 2, sender: access.Reader, scope: existingCopy,
		is:    func(r *request) bool { return r.Scan != nil },
		reply: has((*response).GetPage),
		span:  func(r *request) keyspace.Interval { return keyspace.FromProto(r.Scan.Interval) },
		bulk:  func(r *request) bool { return r.Collection != layout.CatalogID && !r.Scan.Pin },
		serve: serveRead,
	},
	{
		name: "watch", depth: storepb.WaitingDepth, sender: access.Reader, scope: existingCopy,
		is:     func(r *request) bool { return r.Watch != nil },
		reply:  has((*response).GetChanges),
		bounds: func(r *request) error { return intervalBounds(r.Watch.Interval) },
		serve:  func(ctx context.Context, c call) *response { return c.hub.Serve(ctx, c.copy, c.id, c.Watch) },
	},
	{
		name: "delete a span", depth: 4, sender: access.Writer, scope: existingCopy,
		is:     func(r *request) bool { return r.Write.GetSpan() != nil },
		reply:  has((*response).GetWritten),
		bounds: func(r *request) error { return intervalBounds(r.Write.Span) },
		serve: func(ctx context.Context, c call) *response {
			return c.writer.ServeSpanDelete(ctx, c.copy, c.Write, c.Term)
		},
	},
	{
		name: "reindex", depth: 4, sender: access.Member, scope: existingCopy,
		is:     func(r *request) bool { return r.Write.GetReindex() },
		reply:  has((*response).GetWritten),
		bulk:   bulkyWrite,
		bounds: writeBounds,
		serve:  serveWrite,
	},
	{
		name: "write of points", depth: 4, sender: access.Writer, scope: existingCopy,
		is:     func(r *request) bool { return r.Write.GetPoints() && !r.Write.Versioned },
		reply:  has((*response).GetWritten),
		bulk:   bulkyWrite,
		bounds: writeBounds,
		serve:  serveWrite,
	},
	{
		name: "write of index entries", depth: 2, sender: access.Member, scope: existingCopy,
		is:     func(r *request) bool { return r.Write.GetVersioned() },
		reply:  has((*response).GetWritten),
		bulk:   bulkyWrite,
		bounds: writeBounds,
		serve:  serveWrite,
	},
	{
		name: "write", depth: 2, sender: access.Writer, scope: existingCopy,
		is:     func(r *request) bool { return r.Write != nil },
		reply:  has((*response).GetWritten),
		bulk:   bulkyWrite,
		bounds: writeBounds,
		serve:  serveWrite,
	},
	{
		name: "replicate", sender: access.Member, scope: anyCopy,
		is:     func(r *request) bool { return r.Replicate != nil },
		bulk:   func(r *request) bool { return record.Bulky(r.Replicate.Records) },
		bounds: func(r *request) error { return record.Check(r.Replicate.Records) },
		serve: func(_ context.Context, c call) *response {
			return c.writer.ServeReplicate(c.copy, c.Term, c.Replicate.Records)
		},
	},
	{
		name: "confirm", sender: access.Reader, scope: existingCopy,
		span:  func(r *request) keyspace.Interval { return keyspace.FromProto(r.Confirm) },
		is:    func(r *request) bool { return r.Confirm != nil },
		serve: func(_ context.Context, c call) *response { return owner.ServeConfirm(c.copy, c.Term, c.Confirm) },
	},
	{
		name: "indexed", sender: access.Member, scope: anyCopy,
		is:     func(r *request) bool { return r.Indexed != nil },
		bounds: func(r *request) error { return record.Check(r.Indexed.Records) },
		serve: func(_ context.Context, c call) *response {
			return storepb.Outcome(c.copy.MarkIndexed(c.Indexed.Records))
		},
	},

	// Hand-overs.
	{
		name: "prepare", sender: access.Member, scope: anyCopy,
		is:     func(r *request) bool { return r.Prepare != nil },
		reply:  has((*response).GetPrepared),
		bounds: func(r *request) error { return intervalBounds(r.Prepare.Interval) },
		serve:  func(_ context.Context, c call) *response { return c.handovers.ServePrepare(c.copy, c.Prepare) },
	},
	{
		name: "release", sender: access.Member, scope: anyCopy,
		is:     func(r *request) bool { return r.Release != nil },
		bounds: func(r *request) error { return intervalBounds(r.Release.Interval) },
		serve:  func(_ context.Context, c call) *response { return c.handovers.ServeRelease(c.copy, c.Release) },
	},
	{
		name: "commit", sender: access.Member, scope: anyCopy,
		is:     func(r *request) bool { return r.Commit != nil },
		bounds: commitBounds,
		serve:  func(_ context.Context, c call) *response { return c.handovers.ServeCommit(c.copy, c.Commit) },
	},
	{
		name: "establish", depth: 2, sender: access.Member, scope: anyCopy,
		is:     func(r *request) bool { return r.Establish != nil },
		bounds: func(r *request) error { return intervalBounds(r.Establish.Interval) },
		serve: func(ctx context.Context, c call) *response {
			return c.handovers.ServeEstablish(ctx, c.copy, c.Establish)
		},
	},

	// Repair.
	{
		name: "compare", sender: access.Member, scope: anyCopy,
		is:     func(r *request) bool { return r.Compare != nil },
		reply:  has((*response).GetCompared),
		bounds: compareBounds,
		serve:  func(_ context.Context, c call) *response { return repair.ServeCompare(c.copy, c.request) },
	},
	{
		name: "fetch", sender: access.Member, scope: anyCopy,
		is:     func(r *request) bool { return r.Fetch != nil },
		reply:  has((*response).GetFetched),
		bulk:   always,
		bounds: fetchBounds,
		serve:  func(_ context.Context, c call) *response { return repair.ServeFetch(c.copy, c.request) },
	},
	{
		name: "fill", depth: 2, sender: access.Member, scope: anyCopy,
		is:     func(r *request) bool { return r.Fill != nil },
		reply:  has((*response).GetFilled),
		bounds: fillBounds,
		serve:  func(ctx context.Context, c call) *response { return c.filler.ServeFill(ctx, c.copy, c.request) },
	},
	{
		name: "merge", sender: access.Member, scope: anyCopy,
		is:     func(r *request) bool { return r.Merge != nil },
		bulk:   always,
		bounds: func(r *request) error { return record.Check(r.Merge.Records) },
		serve:  func(_ context.Context, c call) *response { return repair.ServeMerge(c.copy, c.request) },
	},
	{
		name: "trim", sender: access.Member, scope: anyCopy,
		is:     func(r *request) bool { return r.Trim != nil },
		bounds: func(r *request) error { return record.Check(r.Trim.Records) },
		serve:  func(_ context.Context, c call) *response { return repair.ServeTrim(c.copy, c.request) },
	},
	{
		name: "audit", sender: access.Member, scope: wholeNode,
		is:     func(r *request) bool { return r.Audit != nil },
		reply:  has((*response).GetAudited),
		bounds: auditBounds,
		serve: func(_ context.Context, c call) *response {
			return c.antiEntropy.ServeAudit(c.Audit, c.upkeep.HandOverPending)
		},
	},

	// The catalog and balance.
	{
		name: "create", depth: 4, sender: access.Writer, scope: existingCopy,
		is:    func(r *request) bool { return r.Create != nil },
		reply: has((*response).GetEntry),
		names: func(r *request) string { return r.Create.Layout.GetName() },
		serve: func(ctx context.Context, c call) *response {
			return c.keeper.ServeCreate(ctx, c.Create, c.unlessMember())
		},
	},
	{
		name: "drop", depth: 4, sender: access.Writer, scope: existingCopy,
		is:    func(r *request) bool { return r.Drop != nil },
		reply: has((*response).GetEntry),
		names: func(r *request) string { return r.Drop.Layout.GetName() },
		serve: func(ctx context.Context, c call) *response { return c.keeper.ServeDrop(ctx, c.Drop, c.unlessMember()) },
	},
	{
		name: "recheck", depth: 4, sender: access.Writer, scope: existingCopy,
		is:    func(r *request) bool { return r.Recheck != nil },
		names: func(r *request) string { return r.Recheck.Name },
		serve: func(ctx context.Context, c call) *response { return c.names.ServeRecheck(ctx, c.Recheck) },
	},
	{
		name: "offer", depth: 4, sender: access.Member, scope: existingCopy,
		is:    func(r *request) bool { return r.Offer != nil },
		reply: has((*response).GetEntry),
		serve: func(ctx context.Context, c call) *response { return c.planner.ServeOffer(ctx, c.Offer) },
	},
	{
		name: "rebalance", depth: 4, sender: access.Member, scope: existingCopy,
		is:    func(r *request) bool { return r.Rebalance != nil },
		reply: has((*response).GetRebalanced),
		serve: func(ctx context.Context, c call) *response { return c.planner.ServeRebalance(ctx, c.Rebalance) },
	},
	{
		name: "measure", depth: 2, sender: access.Reader, scope: existingCopy,
		is:     func(r *request) bool { return r.Measure != nil },
		reply:  has((*response).GetMeasured),
		span:   func(r *request) keyspace.Interval { return keyspace.FromProto(r.Measure.Interval) },
		bulk:   func(r *request) bool { return r.Measure.Grain > 0 },
		bounds: func(r *request) error { return intervalBounds(r.Measure.Interval) },
		serve:  func(ctx context.Context, c call) *response { return c.meter.ServeMeasure(ctx, c.copy, c.Measure) },
	},

	// The node itself.
	{
		name: "ask for room", sender: access.Member, scope: wholeNode,
		is: func(r *request) bool { return r.Ping.GetRoomWanted() > 0 },
		serve: func(_ context.Context, c call) *response {
			resp := c.handovers.ServePing()
			resp.MakingRoom = c.upkeep.MakingRoom(c.Ping.RoomWanted)
			return resp
		},
	},
	{
		name: "ping", sender: access.Reader, scope: wholeNode,
		is:    func(r *request) bool { return r.Ping != nil },
		serve: func(_ context.Context, c call) *response { return c.handovers.ServePing() },
	},
	{
		name: "introduce", sender: access.Member, scope: wholeNode,
		is:     func(r *request) bool { return r.Introduce != nil },
		reply:  has((*response).GetProfile),
		bounds: profileBounds,
		serve:  func(_ context.Context, c call) *response { return c.profileTable.ServeIntroduce(c.Introduce) },
	},
	{
		name: "list neighbours", sender: access.Member, scope: wholeNode,
		is:    func(r *request) bool { return r.Neighbours != nil },
		reply: has((*response).GetNeighbourhood),
		serve: func(_ context.Context, c call) *response {
			return c.profileTable.ServeNeighbours(overlay.ID(c.Neighbours.Asker))
		},
	},
	{
		name: "holds", sender: access.Member, scope: wholeNode,
		is:    func(r *request) bool { return r.Holds != nil },
		reply: has((*response).GetHeld),
		serve: func(_ context.Context, c call) *response {
			return owner.ServeHolds(c.self, c.replica.Find(c.Collection), keyspace.FromProto(c.Holds))
		},
	},
	{
		name: "stopping", sender: access.Member, scope: wholeNode,
		is: func(r *request) bool { return r.Stopping != nil },
		serve: func(_ context.Context, c call) *response {
			return c.handovers.ServeStopping(overlay.ID(c.Stopping.Node))
		},
	},
	{
		name: "list descriptors", sender: access.Member, scope: wholeNode,
		is:    func(r *request) bool { return r.Describe.GetDescriptors() },
		reply: has((*response).GetDescription),
		serve: func(_ context.Context, c call) *response { return c.reporter.ServeDescribe(c.Describe) },
	},
	{
		name: "describe", sender: access.Reader, scope: wholeNode,
		is:    func(r *request) bool { return r.Describe != nil },
		reply: has((*response).GetDescription),
		serve: func(_ context.Context, c call) *response { return c.reporter.ServeDescribe(c.Describe) },
	},
}

func (c call) mayRead(l *layout.Layout) *response { return c.guard.checkSnapshot(c.sender, l) }

func serveRead(ctx context.Context, c call) *response {
	return c.reader.ServeRead(ctx, c.copy, c.request)
}

func serveWrite(ctx context.Context, c call) *response {
	return c.writer.ServeWrite(ctx, c.copy, c.Write, c.Term)
}

func has[Reply any](get func(*response) *Reply) func(*response) bool {
	return func(r *response) bool { return get(r) != nil }
}

func always(*request) bool       { return true }
func bulkyWrite(r *request) bool { return record.Bulky(r.Write.Records) }
