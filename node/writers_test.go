package node_test

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/trans-net/transnet/node"
)

func TestAnOwnedKeyBelongsToItsWriter(t *testing.T) {
	t.Parallel()
	c, ctx := newClub(t, 3), patient(t)
	ann, bob := start(t, c.config(node.Terms{Name: "ann", Role: node.RoleWriter})), start(t, c.config(node.Terms{Name: "bob", Role: node.RoleWriter}))
	member, key := c.members[1], []byte("a")
	wantError(t, errorOf(ann.CreateCollection(ctx, "c", node.Schema{Owned: true, Available: true})), node.ErrInvalid, "cannot be available")
	must(ann.CreateCollection(ctx, "c", node.Schema{Owned: true}))
	wantWriter := func(key string, want *node.Node) {
		t.Helper()
		if got := must(bob.Get(ctx, "c", []byte(key))).Writer; got != want.ID() {
			t.Errorf("%s belongs to %s", key, got)
		}
	}
	put(t, ann, "a", "1")
	put(t, member, "m", "1")
	must(bob.PutBatch(ctx, "c", []node.Record{{Key: []byte("b"), Writer: ann.ID()}}))
	must(member.PutBatch(ctx, "c", []node.Record{{Key: []byte("restored"), Writer: ann.ID()}}))
	wantWriter("m", member)
	wantWriter("b", bob)
	wantWriter("restored", ann)

	for _, err := range []error{
		errorOf(bob.Put(ctx, "c", key, nil)), errorOf(bob.Delete(ctx, "c", key)), errorOf(bob.Touch(ctx, "c", key, time.Nanosecond)),
		errorOf(bob.PutBatch(ctx, "c", []node.Record{{Key: []byte("0")}, {Key: key, Writer: ann.ID()}})), errorOf(bob.Delete(ctx, "c", []byte("m"))),
	} {
		wantError(t, err, node.ErrDenied, "belongs to another peer")
	}
	wantError(t, errorOf(bob.Put(ctx, "c", key, nil, node.IfAbsent())), node.ErrConditionFailed, "exists")
	wantError(t, ann.DropCollection(ctx, "c"), node.ErrDenied, "only a member")
	if deleted := must(bob.DeleteSpan(ctx, "c", node.Span{From: key})); deleted != 1 {
		t.Errorf("a span delete took %d keys", deleted)
	}
	put(t, member, "a", "2")
	put(t, ann, "a", "3")
	wantWriter("a", ann)

	must(ann.Touch(ctx, "c", key, time.Nanosecond))
	eventually(t, "the key has expired", func() bool { return errorOf(bob.Put(ctx, "c", key, nil)) == nil })
	wantWriter("a", bob)
	must(bob.Delete(ctx, "c", key))
	put(t, ann, "a", "4")
	noError(t, member.DropCollection(ctx, "c"))
}

func TestALockPassesFromHolderToHolder(t *testing.T) {
	t.Parallel()
	c, ctx, key := newClub(t, 3), patient(t), []byte("job")
	first := must(c.members[0].Lock(ctx, "locks", key, time.Minute))
	wantError(t, errorOf(c.members[1].TryLock(ctx, "locks", key, time.Minute)), node.ErrConditionFailed, "")
	wantError(t, errorOf(c.members[1].Lock(ctx, "locks", key, 0)), node.ErrInvalid, "at least 1s")
	next := make(chan *node.Lock)
	go func() { next <- must(c.members[1].Lock(ctx, "locks", key, 12*time.Second)) }()
	noError(t, first.Unlock(ctx))
	second := <-next
	if second.Version() <= first.Version() || first.Context().Err() == nil {
		t.Errorf("the tokens are %s and %s, and the first lock has %v", first.Version(), second.Version(), first.Context().Err())
	}
	must(c.members[2].Delete(ctx, "locks", key))
	<-second.Context().Done()
	wantError(t, context.Cause(second.Context()), node.ErrLockLost, "")
	third := must(c.members[2].Lock(ctx, "locks", key, time.Minute))
	noError(t, errors.Join(second.Unlock(ctx), errorOf(c.members[0].Get(ctx, "locks", key)), c.members[2].Close()))
	<-third.Context().Done()
}

func TestAWatchSaysThatItsGrantHasEnded(t *testing.T) {
	t.Parallel()
	c := newClub(t, 2)
	put(t, c.members[0], "k", "v")
	for cause, end := range map[string]func(*node.Node){
		"revoked": func(n *node.Node) { c.publish(c.authority.Revoke(node.Revocation{Peer: n.ID()})) },
		"expired": func(n *node.Node) { c.publish(c.authority.Renew(time.Now().Add(time.Second), n.Status().Access.Grant)) },
	} {
		reader, ended := start(t, c.config(node.Terms{Name: cause, Role: node.RoleReader})), false
		for e, err := range reader.Watch(patient(t), "c", node.Span{}) {
			if err != nil {
				wantError(t, err, node.ErrDenied, cause)
			} else if e.Kind == node.EventSynced && !ended {
				end(reader)
				ended = true
			}
		}
	}
}
