package node_test

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/trans-net/transnet/node"
)

const (
	quickBeat = 200 * time.Millisecond
	// neverRepair leaves a ring short of copies until the test gives up, unless it takes a loss for a departure.
	neverRepair = time.Hour
)

// A club is an invited network under test.
type club struct {
	t         *testing.T
	authority *node.Authority
	members   []*node.Node
	dirs      []string
}

func newClub(t *testing.T, size int) *club {
	c := &club{t: t, authority: must(node.NewAuthority())}
	for i := range size {
		cfg := c.config(node.Terms{Name: fmt.Sprint("member ", i)})
		cfg.Found, cfg.DataDir = i == 0, t.TempDir()
		c.members, c.dirs = append(c.members, start(t, cfg)), append(c.dirs, cfg.DataDir)
	}
	awaitRing(t, c.members...)
	return c
}

// config goes by the invitation's text, as a user's would.
func (c *club) config(terms node.Terms) node.Config {
	if len(c.members) > 0 && terms.Bootstrap == nil {
		terms.Bootstrap = through(c.members[0])
	}
	text := must(c.authority.Invite(terms)).Text()
	return node.Config{Invitation: must(node.ParseInvitation([]byte(text))), Heartbeat: quickBeat, RepairAfter: neverRepair}
}

// restart has nothing but the data directory to go by.
func (c *club) restart(i int) (*node.Node, error) {
	noError(c.t, c.members[i].Close())
	return launch(c.t, node.Config{DataDir: c.dirs[i], Heartbeat: quickBeat, RepairAfter: neverRepair})
}

func (c *club) publish(order node.Order, err error) {
	c.t.Helper()
	noError(c.t, err)
	_, err = c.members[0].Publish(patient(c.t), order)
	noError(c.t, err)
}

func errorOf[T any](_ T, err error) error { return err }

// refusal returns the error with which a node fails to start or to join.
func refusal(t *testing.T, cfg node.Config) error {
	n, err := launch(t, cfg)
	if err == nil {
		err = n.WaitReady(patient(t))
		noError(t, n.Close())
	}
	return err
}

// awaitRing waits until each node sees just these as its ring, with every copy in place.
func awaitRing(t *testing.T, nodes ...*node.Node) {
	t.Helper()
	eventually(t, "the ring is whole", func() bool {
		return !slices.ContainsFunc(nodes, func(n *node.Node) bool {
			s := n.Status()
			troubles := s.Storage.Backlog + s.Storage.ShortOfCopies + s.Storage.Incomplete + len(s.Missing)
			return !s.Ready || troubles > 0 || len(n.Peers()) != len(nodes)-1
		})
	})
}

// wantFinding waits, since a node notes a refusal only once its peer has read it and hung up.
func wantFinding(t *testing.T, n *node.Node, severity node.Severity, text string) {
	t.Helper()
	wanted := func(f node.Finding) bool { return f.Severity == severity && strings.Contains(f.Detail, text) }
	eventually(t, fmt.Sprintf("doctor has a %s with %q", severity, text), func() bool {
		return slices.ContainsFunc(n.Doctor(patient(t)), wanted)
	})
}

// keepWriting puts new keys through a node. What it returns stops that, and checks every acknowledged one through another.
func keepWriting(t *testing.T, n *node.Node) (check func(reader *node.Node) (failures int)) {
	var acknowledged []string
	var failed int
	var writing sync.WaitGroup
	stop, cancel := context.WithCancel(patient(t))
	t.Cleanup(writing.Wait)
	t.Cleanup(cancel)
	writing.Go(func() {
		pace := time.NewTicker(5 * time.Millisecond)
		defer pace.Stop()
		for i := 0; stop.Err() == nil || i < 10; i++ {
			key := fmt.Sprint(n.ID(), i)
			if _, err := n.Put(t.Context(), "c", []byte(key), []byte(key)); err == nil {
				acknowledged = append(acknowledged, key)
			} else {
				failed++
			}
			<-pace.C
		}
	})
	return func(reader *node.Node) int {
		cancel()
		writing.Wait()
		for _, key := range acknowledged {
			wantValue(t, reader, key, key)
		}
		if len(acknowledged) == 0 {
			t.Error("no write was acknowledged")
		}
		return failed
	}
}

func TestRolesOverTheWire(t *testing.T) {
	t.Parallel()
	c, ctx := newClub(t, 2), patient(t)
	put(t, c.members[0], "k", "v")
	must(c.members[0].Put(ctx, "secret", []byte("k"), nil, node.At(1, 1)))
	reader := start(t, c.config(node.Terms{Name: "r", Role: node.RoleReader}))
	writer := start(t, c.config(node.Terms{Name: "w", Role: node.RoleWriter, Collections: []string{"c", "new"}}))

	put(t, writer, "k", "w")
	must(writer.Put(ctx, "new", []byte("k"), nil, node.At(1, 1)))
	wantValue(t, reader, "k", "w")
	if near := must(reader.Near(ctx, "new", []float64{0, 0}, 1)); len(near) != 1 || len(must(writer.Loads(ctx, "new"))) != 2 {
		t.Errorf("the reader finds %v, or the writer sees no loads", near)
	}
	for n, want := range map[*node.Node]int{reader: 3, writer: 2} {
		if got := must(n.Collections(ctx)); len(got) != want {
			t.Errorf("%s lists %v", n.Status().Name, got)
		}
		if ring := must(n.Ring(ctx)); len(ring) != 2 || !strings.HasPrefix(ring[0].Name, "member ") {
			t.Errorf("%s sees the ring %v", n.Status().Name, ring)
		}
	}

	for what, err := range map[string]error{
		"a reader's put":        errorOf(reader.Put(ctx, "c", []byte("k"), nil)),
		"a reader's first put":  errorOf(reader.Put(ctx, "d", []byte("k"), nil)),
		"a reader's delete":     errorOf(reader.Delete(ctx, "c", []byte("k"))),
		"a reader's create":     errorOf(reader.CreateCollection(ctx, "d", node.Schema{})),
		"a get elsewhere":       errorOf(writer.Get(ctx, "secret", []byte("k"), node.Partial())),
		"a search elsewhere":    errorOf(writer.Near(ctx, "secret", []float64{0, 0}, 1)),
		"a put elsewhere":       errorOf(writer.Put(ctx, "secret", []byte("k"), nil, node.At(2, 2))),
		"a writer's rebalance":  writer.Rebalance(ctx, "c"),
		"a writer's acceptance": errorOf(writer.AcceptLoss(ctx)),
	} {
		if !errors.Is(err, node.ErrDenied) || errors.Is(err, node.ErrUncertain) {
			t.Errorf("%s got %v", what, err)
		}
	}
	wantValue(t, c.members[1], "k", "w")
	wantError(t, refusal(t, c.config(node.Terms{Name: "m", Bootstrap: through(reader)})), node.ErrDenied, "only through a member")
}

func TestBadInvitationsSayWhatIsWrong(t *testing.T) {
	t.Parallel()
	c, dir := newClub(t, 1), t.TempDir()
	revoked, foreign := c.config(node.Terms{Name: "x"}), &club{authority: must(node.NewAuthority()), members: c.members}
	c.publish(c.authority.Revoke(node.Revocation{Peer: revoked.Invitation.Peer()}))
	// One directory takes them all in turn, as a newcomer's would, and then a good one.
	for _, bad := range []struct {
		cause string
		cfg   node.Config
	}{
		{"by invitation", node.Config{Bootstrap: through(c.members[0])}},
		{"expired", c.config(node.Terms{Name: "x", Expires: time.Now().Add(-time.Minute)})},
		{"foreign", foreign.config(node.Terms{Name: "x"})},
		{"revoked", revoked},
	} {
		bad.cfg.DataDir = dir
		wantError(t, refusal(t, bad.cfg), node.ErrDenied, bad.cause)
		wantFinding(t, c.members[0], node.Warning, bad.cause)
	}
	good := c.config(node.Terms{Name: "x"})
	good.DataDir = dir
	noError(t, start(t, good).Close())

	another := c.config(node.Terms{Name: "y"})
	another.DataDir = dir
	wantError(t, refusal(t, another), node.ErrInvalid, "--peer "+good.Invitation.Peer().String())
	another.Invitation = foreign.config(node.Terms{Name: "x", Peer: good.Invitation.Peer()}).Invitation
	wantError(t, refusal(t, another), node.ErrDenied, "foreign")
	good.Found = true
	wantError(t, refusal(t, good), node.ErrInvalid, "--found")
	good.DataDir = ""
	wantError(t, refusal(t, good), node.ErrInvalid, "has been founded")
	good.DataDir = dir
	wantError(t, refusal(t, c.config(node.Terms{Name: "z", Bootstrap: []string{}})), node.ErrInvalid, "where to join")

	// Losing the file must not open the network.
	noError(t, os.Remove(filepath.Join(dir, "access.json")))
	wantError(t, refusal(t, node.Config{DataDir: dir}), node.ErrInvalid, "give the invitation again")
	good.Found = false
	start(t, good)
	for _, name := range []string{"identity.key", "identity.key.replaced"} {
		if mode := must(os.Stat(filepath.Join(dir, name))).Mode(); mode != 0o600 {
			t.Errorf("%s has the mode %v", name, mode)
		}
	}
	if shown := fmt.Sprintf("%v %+v %#v %[2]v", good, c.authority, good.Invitation); node.Redact(shown) != shown {
		t.Error("printing a Config or an Authority shows a secret")
	}
}

func TestRevokedMemberDepartsAndIsReplacedAtOnce(t *testing.T) {
	t.Parallel()
	c := newClub(t, 5)
	check := keepWriting(t, c.members[0])
	gone := c.members[4]
	revocation := must(c.authority.Revoke(node.Revocation{Peer: gone.ID(), Name: "gone"}))
	_, err := gone.Publish(patient(t), revocation)
	wantError(t, err, node.ErrInvalid, "through another node")

	noError(t, c.members[3].Close())
	must(c.members[0].ForcePublish(patient(t), revocation))
	<-gone.Done()
	wantError(t, gone.Err(), node.ErrDenied, "revoked")
	_, err = c.restart(4)
	wantError(t, err, node.ErrDenied, "revoked")

	c.members[3] = must(c.restart(3))
	awaitRing(t, c.members[:4]...)
	check(c.members[3])
	c.members[1] = must(c.restart(1))
	for _, n := range c.members[:4] {
		if got := n.Status().Access.Revoked; !slices.Equal(got, []node.Revocation{{Peer: gone.ID(), Name: "gone"}}) {
			t.Errorf("%s lists %v as revoked", n.Status().Name, got)
		}
	}
}

func TestAuthorityKeyIsReplacedUnderWrites(t *testing.T) {
	t.Parallel()
	c := newClub(t, 4)
	writer := start(t, c.config(node.Terms{Name: "w", Role: node.RoleWriter, Collections: []string{"c"}}))
	unused, revoked := c.config(node.Terms{Name: "unused"}), c.config(node.Terms{Name: "revoked"})
	c.publish(c.authority.Revoke(node.Revocation{Peer: revoked.Invitation.Peer()}))
	noError(t, c.members[3].Close())
	put(t, writer, "k", "v")
	checks := []func(*node.Node) int{keepWriting(t, writer), keepWriting(t, c.members[1])}

	old := c.authority
	c.authority = must(node.ParseAuthority([]byte(must(old.Successor()).Text())))
	_, err := c.members[0].Publish(patient(t), must(c.authority.Retire(nil)))
	wantError(t, err, node.ErrInvalid, "renew grants before")
	expires := time.Now().Add(time.Hour).Truncate(time.Second)
	c.publish(c.authority.Renew(expires, must(c.members[0].Grants())...))
	wantFinding(t, c.members[0], node.Warning, "the one before still works")
	c.publish(c.authority.Retire(c.members[0].Status().Access.Revoked))
	for _, check := range checks {
		if failures := check(c.members[2]); failures > 0 {
			t.Errorf("%d writes failed", failures)
		}
	}

	c.members[3] = must(c.restart(3)) // with a grant from the retired key
	c.members = append(c.members, start(t, c.config(node.Terms{Name: "newcomer"})))
	awaitRing(t, c.members...)
	for _, n := range append(c.members[:4:4], writer) {
		if g := n.Status().Access.Grant; g.Key != c.authority.Key() || !g.Expires.Equal(expires) || g.Err != nil {
			t.Errorf("%s has %+v", g.Name, g)
		}
	}
	if got := c.members[4].Status().Access.Revoked; len(got) != 1 {
		t.Errorf("the newcomer lists %v as revoked", got)
	}
	wantError(t, refusal(t, unused), node.ErrDenied, "retired")
	again := c.config(node.Terms{Name: "again", Peer: revoked.Invitation.Peer(), Bootstrap: through(c.members[4])})
	again.Identity = revoked.Invitation.Identity()
	wantError(t, refusal(t, again), node.ErrDenied, "revoked")
	_, err = c.members[4].Publish(patient(t), must(old.Revoke(node.Revocation{Peer: writer.ID()})))
	wantError(t, err, node.ErrDenied, "retired")
}

func TestRingWhoseGrantsAllExpireComesBackWithTheirRenewal(t *testing.T) {
	t.Parallel()
	c := newClub(t, 3)
	put(t, c.members[0], "k", "v")
	c.publish(c.authority.Renew(time.Now().Add(2*time.Second), must(c.members[0].Grants())...))
	for _, n := range c.members {
		eventually(t, "the node is locked out", func() bool { return !n.Ready() })
		_, err := n.Get(patient(t), "c", []byte("k"))
		wantError(t, err, node.ErrDenied, "expired")
	}
	wantFinding(t, c.members[1], node.Problem, "expired")
	c.publish(c.authority.Renew(time.Now().Add(time.Hour), must(c.members[0].Grants())...))
	awaitRing(t, c.members...)
	wantValue(t, c.members[2], "k", "v")
}

func TestOneWrongClockLocksNobodyOut(t *testing.T) {
	const decade = 10 * node.DefaultGrantLife
	for _, size := range []int{1, 3} {
		for _, skew := range []time.Duration{decade, -decade} {
			t.Run(fmt.Sprint(size, skew), func(t *testing.T) {
				t.Parallel()
				c := newClub(t, size)
				cfg := c.config(node.Terms{Name: "wrong"})
				cfg.DataDir, cfg.Listen = t.TempDir(), []string{loopback}
				cfg.SkewClock(skew)
				noError(t, start(t, cfg).Close())
				wrong := start(t, cfg) // now as a member that returns
				awaitRing(t, append(c.members, wrong)...)
				put(t, wrong, "k", "v")
				wantValue(t, start(t, c.config(node.Terms{Name: "r", Role: node.RoleReader, Bootstrap: through(wrong)})), "k", "v")
			})
		}
	}
}

func TestExpiredPeerGainsNothingBySettingItsClockBack(t *testing.T) {
	t.Parallel()
	c := newClub(t, 1)
	cfg := c.config(node.Terms{Name: "x", Expires: time.Now().Add(-time.Minute)})
	cfg.SkewClock(-time.Hour)
	wantError(t, refusal(t, cfg), node.ErrDenied, "expired")
}

// Each of two members has only the other to ask the time.
func TestOneOfTwoMembersExpires(t *testing.T) {
	t.Parallel()
	c := newClub(t, 2)
	ending := c.members[1]
	c.publish(c.authority.Renew(time.Now().Add(2*time.Second), ending.Status().Access.Grant))
	eventually(t, "the node is locked out", func() bool { return !ending.Ready() })
	for range 3 {
		wantFinding(t, ending, node.Problem, "This node is kept out") // after dialling, and being turned away
	}
	late := c.config(node.Terms{Name: "late", Role: node.RoleReader, Expires: time.Now().Add(-time.Minute)})
	wantError(t, refusal(t, late), node.ErrDenied, "expired")
}

func TestClientThatWasForgottenInTheChangeOverIsToldWhy(t *testing.T) {
	t.Parallel()
	cfg := (&club{authority: must(node.NewAuthority())}).config(node.Terms{Name: "only"})
	cfg.Found, cfg.AdmitUninvited, cfg.DataDir, cfg.Host = true, true, t.TempDir(), plainHost(t, cfg.Invitation.Identity())
	member := start(t, cfg)
	put(t, member, "k", "v")
	client := start(t, node.Config{Client: true, Bootstrap: through(member), Heartbeat: quickBeat})
	wantValue(t, client, "k", "v")

	noError(t, member.Close())
	cfg.AdmitUninvited = false
	start(t, cfg)
	eventually(t, "the client is not ready", func() bool { return !client.Ready() })
	wantError(t, errorOf(client.Get(patient(t), "c", []byte("k"))), node.ErrDenied, "it has none")
}

func TestDoctorWarnsBeforeAGrantExpires(t *testing.T) {
	t.Parallel()
	cfg := (&club{authority: must(node.NewAuthority())}).config(node.Terms{Name: "only", Expires: time.Now().Add(node.DefaultGrantLife)})
	cfg.Found = true
	cfg.SkewClock(node.DefaultGrantLife - 29*24*time.Hour)
	wantFinding(t, start(t, cfg), node.Warning, `expire soon: "only"`)
	cfg.SkewClock(node.DefaultGrantLife + time.Hour)
	wantError(t, refusal(t, cfg), node.ErrDenied, "expired")
}
