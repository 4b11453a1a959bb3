package store_test

import (
	"strings"
	"testing"
	"time"

	"github.com/trans-net/transnet/internal/access"
	"github.com/trans-net/transnet/internal/routerdata"
	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store"
	"github.com/trans-net/transnet/store/internal/layout"
)

// askKeeper sends a request about a name to the owner of its entry, directly or through the other node.
func (r guardedRing) askKeeper(from overlay.ID, name string, relay bool, req *storepb.Request) *storepb.Response {
	nodes := r.From(r.Space.Hash([]byte(name)))
	if relay {
		return nodes[1].Process().Handle(r.Context(), from, relayed(nodes[0].ID, req))
	}
	return nodes[0].Process().Handle(r.Context(), from, req)
}

// claim is the descriptor of a collection of points, as a peer would send it that says it is the creator.
func claim(name string, by overlay.ID) *storepb.Descriptor {
	schema := &storepb.Schema{Dims: 1}
	return &storepb.Descriptor{Name: name, Schema: schema, Epoch: 99, Pieces: []*storepb.Piece{{}}, Creator: []byte(by)}
}

func (r guardedRing) createAs(from overlay.ID, d *storepb.Descriptor, id uint64) (created bool) {
	r.Helper()
	resp := r.askKeeper(from, d.Name, true, &storepb.Request{Create: &storepb.Create{Layout: d, Session: id}})
	if !resp.OK() {
		r.Fatalf("the creation of %q got %v", d.Name, resp)
	}
	return resp.Entry.GetCreated()
}

// wantDrop has a peer ask for a drop by both ways. An empty refusal stands for success.
func (r guardedRing) wantDrop(from overlay.ID, d *storepb.Descriptor, refusal string) {
	r.Helper()
	d.Schema = r.any().Descriptor(d.Name).Schema
	for _, relay := range []bool{false, true} {
		resp := r.askKeeper(from, d.Name, relay, &storepb.Request{Drop: &storepb.Drop{Layout: d}})
		if denied := resp.Code == storepb.Code_DENIED; refusal == "" && !resp.OK() ||
			refusal != "" && (!denied || !strings.Contains(resp.Detail, refusal)) {
			r.Fatalf("the drop of %q got %v, want the refusal %q", d.Name, resp, refusal)
		}
	}
	_, err := r.any().Collection(r.Context(), d.Name)
	if refusal == "" {
		r.wantError(err, store.ErrUnknownCollection)
	} else {
		r.must(err)
	}
}

func TestAWriterDropsOnlyWhatItCreated(t *testing.T) {
	const notCreator = "only a collection that it created"
	inGuardedRing(t, func(r guardedRing) {
		ann, bob, member := r.admit(access.Writer), r.admit(access.Writer), r.admit(access.Member)

		// A member's collection has the descriptor that earlier releases wrote.
		r.createAs(ann, claim("other", ann), 1)
		r.wantDrop(ann, claim("other", ann), notCreator)

		r.createAs(ann, claim("c", bob), 2)
		r.createAs(bob, claim("c", bob), 3)
		r.wantDrop(bob, claim("c", bob), notCreator)
		r.wantDrop(bob, claim("c", ann), notCreator)
		if got, want := r.any().ID("c"), layout.ID("c", r.any().Descriptor("c").Schema); got != want {
			r.Errorf("with a creator the identity is %x, want %x", got, want)
		}

		r.must(r.any().ImposeLayout(r.Context(), "c", false, []layout.Piece{{}, {From: "m", Position: 5}}))
		time.Sleep(time.Minute) // the planner ends the move with one more layout
		r.wantDrop(ann, claim("c", ""), "")

		r.createAs(bob, claim("c", ""), 4)
		r.wantDrop(ann, claim("c", ann), notCreator)
		r.wantDrop(member, claim("c", ""), "")

		for _, name := range []string{routerdata.Values, routerdata.Providers, routerdata.Peers} {
			r.createAs(ann, claim(name, ann), 5)
			r.wantDrop(ann, claim(name, ann), "only a member")
			r.wantDrop(member, claim(name, ""), "")
		}
	})
}

func TestOnlyTheRequestThatCreatedIsToldSoEvenOnARetry(t *testing.T) {
	inGuardedRing(t, func(r guardedRing) {
		writer, d := r.admit(access.Writer), claim("c", "")
		first, retry, other := r.createAs(writer, d, 1), r.createAs(writer, d, 1), r.createAs(writer, d, 2)
		if !first || !retry || other {
			r.Errorf("created: %v, on a retry %v, and for another request %v", first, retry, other)
		}
	})
}
