package store_test

import (
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/trans-net/transnet/internal/access"
	"github.com/trans-net/transnet/internal/access/accesstest"
	"github.com/trans-net/transnet/internal/point"
	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store"
	"github.com/trans-net/transnet/store/internal/cluster"
	"github.com/trans-net/transnet/store/internal/layout"
	"github.com/trans-net/transnet/store/internal/storetest"
)

// A probe is a request of one row of the table of operations, with the least role that should get through.
type probe struct {
	least access.Role
	req   *storepb.Request
}

// probes returns a request of every row. The roles are written out here, so that a slip in the table shows.
func probes(space overlay.Space, name string, holder overlay.ID) map[string]probe {
	type request = storepb.Request
	key := []byte(layout.CatalogPrefix(space, name)) // as good a key as any outside the catalog
	span := layout.CatalogInterval(space, name).Proto()
	records := []*storepb.Record{{Key: key, Value: []byte("forged"), Point: point.Append(nil, []float64{2}), Term: 1 << 62}}
	holders := [][]byte{[]byte(holder)}
	fence := &storepb.Prepare{Driver: []byte("x"), Promise: &storepb.Promise{Term: 1 << 62, Holders: holders}}
	forged := &storepb.Descriptor{Name: name, Schema: &storepb.Schema{Dims: 1}, Epoch: 99, Pieces: []*storepb.Piece{{}}}
	absent := &storepb.Descriptor{Name: name, Schema: &storepb.Schema{}, Pieces: forged.Pieces} // so no creator counts
	return map[string]probe{
		"get":             {access.Reader, &request{Get: &storepb.Get{Key: key}}},
		"scan":            {access.Reader, &request{Scan: &storepb.Scan{Interval: span}}},
		"measure":         {access.Reader, &request{Measure: &storepb.Measure{Interval: span, Grain: 1}}},
		"watch":           {access.Reader, &request{Watch: &storepb.Watch{Interval: span}}},
		"snapshot":        {access.Reader, &request{Snapshot: &storepb.Snapshot{Step: storepb.Snapshot_KEEP}}},
		"scan a snapshot": {access.Reader, &request{Scan: &storepb.Scan{Snapshot: 1}}},
		"ping":            {access.Reader, &request{Ping: &storepb.Ping{}}},
		"describe":        {access.Reader, &request{Describe: &storepb.Describe{}}},

		"write":           {access.Writer, &request{Write: &storepb.Write{Records: records}}},
		"write of points": {access.Writer, &request{Write: &storepb.Write{Records: records, Points: true}}},
		"delete a span":   {access.Writer, &request{Write: &storepb.Write{Span: span}}},
		"create":          {access.Writer, &request{Create: &storepb.Create{Layout: forged}}},
		"drop":            {access.Writer, &request{Drop: &storepb.Drop{Layout: absent}}},
		"recheck":         {access.Writer, &request{Recheck: &storepb.Recheck{Name: name}}},

		"confirm":                {access.Reader, &request{Confirm: span}},
		"reindex":                {access.Member, &request{Write: &storepb.Write{Records: records, Points: true, Reindex: true}}},
		"ask for room":           {access.Member, &request{Ping: &storepb.Ping{RoomWanted: 1}}},
		"stopping":               {access.Member, &request{Stopping: &storepb.Stopping{}}},
		"trim":                   {access.Member, &request{Trim: &storepb.Records{Records: records}}},
		"write of index entries": {access.Member, &request{Write: &storepb.Write{Records: records, Versioned: true}}},
		"replicate":              {access.Member, &request{Replicate: &storepb.Records{Records: records}}},
		"indexed":                {access.Member, &request{Indexed: &storepb.Records{Records: records}}},
		"prepare":                {access.Member, &request{Prepare: fence}},
		"release":                {access.Member, &request{Release: fence}},
		"commit":                 {access.Member, &request{Commit: &storepb.Commit{Assignment: &storepb.Assignment{Term: 1 << 62, Holders: holders}}}},
		"establish":              {access.Member, &request{Establish: &storepb.Establish{}}},
		"compare":                {access.Member, &request{Compare: &storepb.Compare{}}},
		"fetch":                  {access.Member, &request{Fetch: &storepb.Fetch{}}},
		"fill":                   {access.Member, &request{Fill: &storepb.Fill{Sources: holders}}},
		"merge":                  {access.Member, &request{Term: 1 << 61, Merge: &storepb.Records{Records: records}}},
		"introduce":              {access.Member, &request{Introduce: &storepb.Profile{}}},
		"list neighbours":        {access.Member, &request{Neighbours: &storepb.Neighbours{}}},
		"holds":                  {access.Member, &request{Holds: &storepb.Interval{}}},
		"audit":                  {access.Member, &request{Audit: &storepb.Audit{}}},
		"offer":                  {access.Member, &request{Offer: &storepb.Offer{Layout: forged}}},
		"rebalance":              {access.Member, &request{Rebalance: &storepb.Rebalance{Layout: forged}}},
		"list descriptors":       {access.Member, &request{Describe: &storepb.Describe{Descriptors: true}}},
	}
}

// A guardedRing has two nodes, which both hold the point collections "granted" and "other".
type guardedRing struct {
	ring
	authority accesstest.Authority
	gate      *access.Gate
}

func inGuardedRing(t *testing.T, test func(guardedRing)) {
	authority := accesstest.New(t)
	gate := authority.Gate()
	gate.Ajar = true // the cluster's nodes have no keys, and so no grants
	opts := cluster.Options{Volatile: true, Configure: func(cfg *store.Config) { cfg.Gate = gate }}
	inRing(t, 2, opts, func(r ring) {
		for _, name := range []string{"granted", "other"} {
			_, err := r.any().Put(r.Context(), name, []store.Record{{Key: []byte("k"), Point: []float64{1}}}, store.WriteOptions{})
			r.must(err)
		}
		time.Sleep(time.Minute) // for the index's receipts, and the planner's first look
		test(guardedRing{r, authority, gate})
	})
}

func (r guardedRing) admit(role access.Role, collections ...string) overlay.ID {
	invitation := r.authority.Grant("", role, collections...)
	r.must(r.gate.Ledger.Add(invitation.Statements))
	return overlay.ID(invitation.Grant.Peer)
}

func (r guardedRing) contents() (all string) {
	for _, n := range r.Nodes() {
		all += n.Process().Contents()
	}
	return all
}

// send gives a request to each node, directly and through the other, and returns the responses.
func (r guardedRing) send(from overlay.ID, req *storepb.Request) (all []*storepb.Response) {
	nodes := r.Nodes()
	for i, n := range nodes {
		all = append(all,
			n.Process().Handle(r.Context(), from, proto.CloneOf(req)),
			nodes[1-i].Process().Handle(r.Context(), from, relayed(n.ID, proto.CloneOf(req))))
	}
	return all
}

func (r guardedRing) wantRefused(what string, from overlay.ID, req *storepb.Request, code storepb.Code) {
	r.Helper()
	before := r.contents()
	for _, resp := range r.send(from, req) {
		if bare := storepb.Refuse(code, "%s", resp.Detail); !proto.Equal(resp, bare) {
			r.Errorf("%s got %v, want only %v", what, resp, code)
		}
	}
	if after := r.contents(); after != before {
		r.Fatalf("%s changed\n%s\nto\n%s", what, before, after)
	}
}

func (r guardedRing) wantLetIn(what string, from overlay.ID, req *storepb.Request) {
	r.Helper()
	for _, resp := range r.send(from, req) {
		if resp.Code == storepb.Code_DENIED || strings.Contains(resp.Detail, "kept out") {
			r.Errorf("%s got %v", what, resp)
		}
	}
}

// partsOf returns the IDs of a point collection's records, its index, and the catalog.
func (r guardedRing) partsOf(name string) map[storepb.Schema_Role]uint64 {
	schema := r.any().Descriptor(name).Schema
	return map[storepb.Schema_Role]uint64{
		storepb.Schema_RECORDS: layout.ID(name, schema),
		storepb.Schema_INDEX:   layout.ID(name, layout.WithRole(schema, storepb.Schema_INDEX)),
		storepb.Schema_CATALOG: layout.CatalogID,
	}
}

// allowed is the rule as docs/concepts/security.md gives it.
func allowed(rights access.Rights, row string, least access.Role, name string, part storepb.Schema_Role) bool {
	forCatalog := row == "create" || row == "drop" || row == "recheck"
	switch {
	case rights.Role < least:
		return false
	case strings.HasSuffix(row, "snapshot"): // which has a test of its own
		return true
	case row == "ping" || row == "describe" || row == "confirm" && part == storepb.Schema_CATALOG:
		return true
	case row == "watch" && part != storepb.Schema_RECORDS:
		return false
	case forCatalog && part != storepb.Schema_CATALOG:
		return false
	case !forCatalog && least == access.Writer && part != storepb.Schema_RECORDS:
		return false
	}
	return rights.Cover(name)
}

func TestEveryRowHasAProbe(t *testing.T) {
	all := probes(storetest.Space(), "c", "x")
	if rows := slices.Sorted(slices.Values(store.Operations())); !slices.Equal(slices.Sorted(maps.Keys(all)), rows) {
		t.Errorf("the guards are not tested for exactly the rows %q", rows)
	}
	for row, p := range all {
		if got := store.OperationOf(p.req); got != row {
			t.Errorf("the probe for %q is a request of the row %q", row, got)
		}
	}
}

func TestClientsAreHeldToTheirGrants(t *testing.T) {
	for _, rights := range []access.Rights{
		{Role: access.Reader},
		{Role: access.Writer},
		{Role: access.Reader, Collections: []string{"granted", "unused"}},
		{Role: access.Writer, Collections: []string{"granted", "unused"}},
	} {
		inGuardedRing(t, func(r guardedRing) {
			client := r.admit(rights.Role, rights.Collections...)
			for _, name := range []string{"granted", "other"} {
				for row, p := range probes(r.Space, name, r.Nodes()[0].ID) {
					for part, id := range r.partsOf(name) {
						p.req.Collection = id
						what := fmt.Sprintf("%q to the %v of %q from %v", row, part, name, rights)
						if allowed(rights, row, p.least, name, part) {
							r.wantLetIn(what, client, p.req)
						} else {
							r.wantRefused(what, client, p.req, storepb.Code_DENIED)
						}
					}
				}
			}
		})
	}
}

func TestMembersMaySendEveryRequestAndTheRevokedNone(t *testing.T) {
	inGuardedRing(t, func(r guardedRing) {
		member, revoked := r.admit(access.Member), r.admit(access.Member)
		r.must(r.gate.Ledger.Add(r.authority.Revocation(peer.ID(revoked))))
		all, before := probes(r.Space, "granted", r.Nodes()[0].ID), r.contents()
		for row, p := range all {
			p.req.Collection = r.partsOf("granted")[storepb.Schema_RECORDS]
			r.wantRefused(row, revoked, p.req, storepb.Code_FAILED)
		}
		for _, row := range []string{"merge", "prepare"} {
			r.wantLetIn(row, member, all[row].req)
			if r.contents() == before {
				r.Errorf("a member's %q changed nothing that this test would see", row)
			}
			before = r.contents()
		}
		for row, p := range all {
			r.wantLetIn(row, member, p.req)
		}
	})
}

func TestClientsCannotSlipPastTheGuard(t *testing.T) {
	inGuardedRing(t, func(r guardedRing) {
		client, member := r.admit(access.Writer, "granted"), r.admit(access.Member)
		all, parts := probes(r.Space, "other", r.Nodes()[0].ID), r.partsOf("other")

		posing := all["merge"].req
		posing.Collection, posing.Origin = parts[storepb.Schema_RECORDS], []byte(member)
		r.wantRefused("a request in a member's name", client, posing, storepb.Code_DENIED)

		forwarded := all["get"].req
		forwarded.Collection, forwarded.Forward = posing.Collection, &storepb.Forward{Path: [][]byte{[]byte(member)}}
		r.wantRefused("a get that claims to be passed on", client, forwarded, storepb.Code_DENIED)
		forwarded.Origin = []byte(client)
		for _, n := range r.Nodes() {
			if resp := n.Process().Handle(r.Context(), member, proto.CloneOf(forwarded)); resp.Code != storepb.Code_DENIED {
				r.Errorf("a client's get that a member has passed on got %v", resp)
			}
		}

		wide := &storepb.Request{Scan: &storepb.Scan{Interval: layout.CatalogInterval(r.Space, "granted").Proto()}}
		wide.Scan.Interval.To = nil
		r.wantRefused("a scan on from its own name", client, wide, storepb.Code_DENIED)

		aside := all["create"].req
		aside.Collection = r.partsOf("granted")[storepb.Schema_RECORDS]
		r.wantRefused("a create of another name, sent to its own collection", client, aside, storepb.Code_DENIED)

		for what, bad := range map[string]*storepb.Record{
			"a point of another size": {Key: []byte("k"), Point: make([]byte, 4000)},
			"no point":                {Key: []byte("k")},
			"a point that is NaN":     {Key: []byte("k"), Point: point.Append(nil, []float64{math.NaN()})},
			"too long a key":          {Key: make([]byte, store.MaxKeySize+1), Deleted: true},
		} {
			write := &storepb.Request{Collection: aside.Collection, Write: &storepb.Write{Records: []*storepb.Record{bad}}}
			r.wantRefused(what, client, write, storepb.Code_INVALID)
		}
		if resp := r.any().Handle(r.Context(), client, relayed(overlay.ID(make([]byte, 1<<20)), all["ping"].req)); resp.Code != storepb.Code_INVALID {
			r.Errorf("a relay to an endless ID got %v", resp.Code)
		}

		own := probes(r.Space, "granted", r.Nodes()[0].ID)
		before := r.contents()
		stuffed := own["get"].req
		stuffed.Collection, stuffed.Stamp = aside.Collection, 1<<60
		stuffed.Layout, stuffed.Merge = own["offer"].req.Offer.Layout, own["merge"].req.Merge
		r.wantLetIn("a get with a layout and a merge", client, stuffed)
		if r.contents() != before {
			r.Error("a get with a layout and a merge changed something")
		}
	})
}
