package node_test

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/trans-net/transnet/node"
)

// found starts a node as a program that sets nothing would.
func found(t *testing.T, dataDir string) *node.Node {
	n := must(launchAsGiven(t, node.Config{DataDir: dataDir, Heartbeat: quickBeat, RepairAfter: neverRepair}))
	noError(t, n.WaitReady(patient(t)))
	return n
}

// knock starts a node that knows only a member's address.
func knock(t *testing.T, at *node.Node, dataDir string) *node.Node {
	return must(launchAsGiven(t, node.Config{Bootstrap: through(at), DataDir: dataDir, Heartbeat: quickBeat, RepairAfter: neverRepair}))
}

func TestPlainNodeKeepsOutWhomeverItHasNotAdmitted(t *testing.T) {
	t.Parallel()
	ctx, dir := patient(t), t.TempDir()
	founder := found(t, "")
	put(t, founder, "k", "secret")
	second := knock(t, founder, dir)
	command := "transnet admit " + second.ID().String()
	wantError(t, errorOf(second.Get(ctx, "c", []byte("k"))), node.ErrDenied, command)
	wantError(t, errorOf(second.Put(ctx, "c", []byte("k"), nil)), node.ErrDenied, command)
	wantError(t, errorOf(second.Waiting(ctx)), node.ErrDenied, command)
	if waiting := must(founder.Waiting(ctx)); len(waiting) != 1 || waiting[0].ID != second.ID() || !waiting[0].IP.IsLoopback() {
		t.Errorf("those that wait are %v", waiting)
	}

	wantError(t, founder.Admit(ctx, second.ID(), node.Terms{Role: "admin"}), node.ErrInvalid, "not a role")
	wantError(t, founder.Admit(ctx, "", node.Terms{}), node.ErrInvalid, "peer ID")
	noError(t, founder.Admit(ctx, second.ID(), node.Terms{Name: "second"}))
	wantValue(t, second, "k", "secret")
	awaitRing(t, founder, second)
	if own := second.Status().Access.Grant; own.Name != "second" || own.Role != node.RoleMember || !own.Expires.Equal(node.Never) {
		t.Errorf("the grant is %+v", own)
	}
	wantError(t, founder.Admit(ctx, second.ID(), node.Terms{Role: node.RoleReader}), node.ErrInvalid, "has a grant already")

	// The directory has kept the grant, and a peer may wait at any member.
	noError(t, second.Close())
	second = found(t, dir)
	reader := knock(t, second, "")
	wantError(t, second.Admit(ctx, reader.ID(), node.Terms{}), node.ErrInvalid, "no authority key")
	noError(t, founder.Admit(ctx, reader.ID(), node.Terms{Role: node.RoleReader}))
	wantValue(t, reader, "k", "secret")
	wantError(t, errorOf(reader.Put(ctx, "c", []byte("k"), nil)), node.ErrDenied, "is a reader")
	wantError(t, errorOf(reader.Waiting(ctx)), node.ErrDenied, "only a member")
	if s := reader.Status(); s.Member || s.Access.Grant.Expires.Equal(node.Never) || len(must(founder.Waiting(ctx))) > 0 {
		t.Errorf("the reader is a member, does not expire, or still waits: %+v", s)
	}
}

func TestANewcomerCannotTakeANameThatIsInUse(t *testing.T) {
	t.Parallel()
	ctx, founder := patient(t), found(t, t.TempDir())
	authority := must(node.ReadAuthority(founder.Status().DataDir))
	laptop := node.Terms{Name: "laptop", Role: node.RoleReader}
	first, second := knock(t, founder, ""), knock(t, founder, "")
	noError(t, founder.Admit(ctx, first.ID(), laptop))
	taken := fmt.Sprintf(`peer %s has the name "laptop" already`, first.ID())
	wantError(t, founder.Admit(ctx, second.ID(), laptop), node.ErrInvalid, taken)
	wantError(t, errorOf(founder.Publish(ctx, must(authority.Admit(second.ID(), laptop)))), node.ErrInvalid, taken)
	if grants := must(founder.Grants()); len(grants) != 2 {
		t.Errorf("the refused admissions left the grants %v", grants)
	}

	// A peer keeps its name through a new grant, and grants that share a name through an invitation can be renewed.
	must(founder.Publish(ctx, must(authority.Admit(first.ID(), node.Terms{Name: "laptop", Role: node.RoleWriter}))))
	invited := start(t, node.Config{Invitation: must(founder.Invite(laptop)), Heartbeat: quickBeat})
	must(founder.Publish(ctx, must(authority.Renew(time.Time{}, must(founder.Grants())...))))

	// Neither a revoked grant nor an expired one holds on to its name.
	must(founder.Publish(ctx, must(authority.Revoke(node.Revocation{Peer: first.ID(), Name: "laptop"}))))
	must(founder.Publish(ctx, must(authority.Renew(time.Now().Add(-time.Minute), invited.Status().Access.Grant))))
	noError(t, founder.Admit(ctx, second.ID(), laptop))
}

func TestFounderReturnsWithOnlyItsAuthorityKey(t *testing.T) {
	t.Parallel()
	lost, restored := t.TempDir(), t.TempDir()
	founder := found(t, lost)
	second := start(t, node.Config{Invitation: must(founder.Invite(node.Terms{Name: "second"})), Heartbeat: quickBeat})
	noError(t, founder.Leave(patient(t)))
	noError(t, os.Rename(filepath.Join(lost, "authority.key"), filepath.Join(restored, "authority.key")))

	founder = knock(t, second, restored)
	third := knock(t, second, "")
	noError(t, founder.Admit(patient(t), third.ID(), node.Terms{}))
	awaitRing(t, founder, second, third)
}

func TestOpenNodeIsKeptOutWhateverItsGrant(t *testing.T) {
	t.Parallel()
	founder, dir := found(t, t.TempDir()), t.TempDir()
	open := must(launchAsGiven(t, node.Config{Open: true, Bootstrap: through(founder), DataDir: dir}))
	wantError(t, open.WaitReady(patient(t)), node.ErrDenied, "by invitation")
	wantError(t, founder.Admit(patient(t), open.ID(), node.Terms{}), node.ErrInvalid, "without --open")
	if grants := must(founder.Grants()); len(grants) != 1 {
		t.Errorf("a refused admission left the grants %v", grants)
	}

	authority := must(node.ReadAuthority(founder.Status().DataDir))
	must(founder.Publish(patient(t), must(authority.Admit(open.ID(), node.Terms{}))))
	noError(t, open.Close())
	wantError(t, refusal(t, node.Config{Open: true, Bootstrap: through(founder), DataDir: dir}), node.ErrDenied, "by invitation")
	noError(t, knock(t, founder, dir).WaitReady(patient(t)))
}

func TestASuccessorInvitesToTheNetworkOfItsPredecessor(t *testing.T) {
	t.Parallel()
	founder := must(launchAsGiven(t, node.Config{DataDir: t.TempDir(), Network: "fleet", Symbols: 9}))
	noError(t, founder.WaitReady(patient(t)))
	next := must(must(node.ReadAuthority(founder.Status().DataDir)).Successor())
	invitation := must(next.Invite(node.Terms{Name: "second", Bootstrap: through(founder)}))
	noError(t, must(launchAsGiven(t, node.Config{Invitation: invitation})).WaitReady(patient(t)))
}

func TestRevocationsInARowLoseNoRecord(t *testing.T) {
	t.Parallel()
	ctx := patient(t)
	nodes := []*node.Node{found(t, t.TempDir())}
	founder := nodes[0]
	for i := range 4 {
		invitation := must(founder.Invite(node.Terms{Name: fmt.Sprint(i)}))
		nodes = append(nodes, start(t, node.Config{Invitation: invitation, Heartbeat: quickBeat, RepairAfter: neverRepair}))
	}
	records := make([]node.Record, 2000)
	for i := range records {
		records[i] = node.Record{Key: fmt.Appendf(nil, "%04d", i), Value: []byte("v")}
	}
	must(founder.PutBatch(ctx, "c", records))
	noError(t, founder.Rebalance(ctx, "c"))
	authority := must(node.ReadAuthority(founder.Status().DataDir))
	revocation := func(n *node.Node) node.Order { return must(authority.Revoke(node.Revocation{Peer: n.ID()})) }

	// While one member is down, no other can be spared, but that one can.
	awaitRing(t, nodes...)
	noError(t, nodes[4].Close())
	wantError(t, errorOf(founder.Publish(ctx, revocation(nodes[3]))), node.ErrUnavailable, "wait until `transnet ring`")
	eventually(t, "the member is missed", func() bool { return slices.Contains(founder.Status().Missing, nodes[4].ID()) })
	wantError(t, errorOf(founder.Publish(ctx, revocation(nodes[3]))), node.ErrUnavailable, "wait until `transnet ring`")
	for _, n := range []*node.Node{nodes[4], nodes[3], nodes[2]} {
		eventually(t, "a member is revoked", func() bool { return errorOf(founder.Publish(ctx, revocation(n))) == nil })
	}
	awaitRing(t, nodes[:2]...)
	wantError(t, errorOf(founder.Publish(ctx, revocation(nodes[1]))), node.ErrUnavailable, "only one member would be left")
	count := 0
	for _, err := range founder.Range(ctx, "c", node.Span{}) {
		noError(t, err)
		count++
	}
	if count != len(records) {
		t.Errorf("%d of %d records are left", count, len(records))
	}

	must(founder.ForcePublish(ctx, revocation(nodes[1])))
	if revoked := founder.Status().Access.Revoked; len(revoked) != 4 {
		t.Errorf("the revoked are %v", revoked)
	}
}
