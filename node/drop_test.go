package node_test

import (
	"testing"

	"github.com/trans-net/transnet/node"
)

func TestWritersDropOnlyTheirOwnCollections(t *testing.T) {
	t.Parallel()
	c, ctx := newClub(t, 1), patient(t)
	ann := start(t, c.config(node.Terms{Name: "ann", Role: node.RoleWriter}))
	bob := start(t, c.config(node.Terms{Name: "bob", Role: node.RoleWriter}))
	if made := must(ann.Put(ctx, "c", []byte("k"), []byte("v"))).Created; made == nil || made.Name != "c" {
		t.Errorf("the first write says that it created %+v", made)
	}
	must(bob.CreateCollection(ctx, "c", node.Schema{}))
	must(bob.CreateCollection(ctx, "bob's", node.Schema{Strict: true}))
	must(bob.CreateCollection(ctx, "routing-peers", node.Schema{}))
	must(c.members[0].CreateCollection(ctx, "member's", node.Schema{}))

	wantError(t, bob.DropCollection(ctx, "c"), node.ErrDenied, `not the creator of "c"`)
	wantError(t, bob.DropCollection(ctx, "member's"), node.ErrDenied, "only a collection that it created")
	wantError(t, bob.DropCollection(ctx, "routing-peers"), node.ErrDenied, "only a member")
	wantValue(t, bob, "k", "v")

	noError(t, ann.DropCollection(ctx, "c"))
	noError(t, bob.DropCollection(ctx, "bob's"))
	noError(t, c.members[0].DropCollection(ctx, "routing-peers"))
	if left := must(ann.Collections(ctx)); len(left) != 1 || left[0].Name != "member's" {
		t.Errorf("the drops left %+v", left)
	}
}
