package protocol

import (
	"errors"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/peer"
	"google.golang.org/protobuf/proto"

	"github.com/trans-net/transnet/protocol/internal/wirepb"
)

// observations is an Observer that believes nobody, and keeps what it is told.
type observations struct {
	mu  sync.Mutex
	all observed
}

type observed struct {
	offers   []peer.ID
	refusals []*Refusal
	lockouts []Lockout
	twins    []Twins
	giveUps  int
}

func (o *observations) add(change func()) {
	o.mu.Lock()
	defer o.mu.Unlock()
	change()
}

func (o *observations) Offered(_, network peer.ID) error {
	o.add(func() { o.all.offers = append(o.all.offers, network) })
	return nil
}

func (o *observations) Refused(r *Refusal) {
	o.add(func() { o.all.refusals = append(o.all.refusals, r) })
}
func (*observations) Accepted([][]byte) error { return nil }

func (o *observations) LockedOut(l *Lockout) {
	o.add(func() { o.all.lockouts = append(o.all.lockouts, *l) })
}
func (o *observations) Twins(t Twins) { o.add(func() { o.all.twins = append(o.all.twins, t) }) }
func (o *observations) GiveUp()       { o.add(func() { o.all.giveUps++ }) }

func (o *observations) sofar() (all observed) {
	o.add(func() { all = o.all })
	return all
}

func (p *testPeer) info() peer.AddrInfo { return *host.InfoFromHost(p.host) }

func TestOnlyTwoDifferentIdentitiesPart(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		lab := newLab(t)
		red, blue, plain := lab.peer(), lab.peer(), lab.peer()
		red.SetNetworkID(red.host.ID())
		blue.SetNetworkID(blue.host.ID())
		err := red.Greet(t.Context(), blue.info())
		for _, id := range []peer.ID{red.host.ID(), blue.host.ID()} {
			if !errors.Is(err, ErrMismatch) || !strings.Contains(err.Error(), id.String()) {
				t.Errorf("got %v, want a mismatch that names %s", err, id)
			}
		}
		if err := errors.Join(plain.Greet(t.Context(), red.info()), plain.Greet(t.Context(), blue.info())); err != nil {
			t.Fatal(err)
		}
		if got := plain.observed.sofar().offers; !slices.Equal(got, []peer.ID{red.host.ID(), blue.host.ID()}) {
			t.Errorf("the offers were %v", got)
		}

		// The streams are open by now, so only the frame can tell the two.
		plain.SetNetworkID(red.host.ID())
		time.Sleep(tick)
		if red.NetworkIDOf(plain.host.ID()) != red.host.ID() || red.streamsWith(plain) != 1 {
			t.Error("the peer of the same network did not take the news, or hung up")
		}
		if got := blue.observed.sofar().refusals; len(got) != 2 || blue.streamsWith(plain) != 0 {
			t.Errorf("the peer of the other network refused %v, and has %d streams", got, blue.streamsWith(plain))
		}
	})
}

func TestABadIdentityIsNotOffered(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		lab := newLab(t)
		p, from, hello := lab.peer(), lab.host("10.0.0.2"), goodHello()
		must(lab.mock.ConnectPeers(from.ID(), p.host.ID()))
		raw, _ := lab.raw(from, p, hello)
		must(raw.Write(header{kind: wirepb.Kind_NETWORK}.encodeProto(&wirepb.Network{Id: []byte("\x1b[2J")})))
		raw.drain()
		if got := p.observed.sofar().offers; len(got) > 0 {
			t.Errorf("the offers were %q", got)
		}
	})
}

func TestGiveUpIsReadBeforeItReturns(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		lab := newLab(t)
		a, b := lab.peer(), lab.peer()
		if err := a.SendGiveUp(t.Context(), b.host.ID()); err != nil || b.observed.sofar().giveUps != 1 {
			t.Errorf("got %v and %+v", err, b.observed.sofar())
		}
	})
}

// play reads a stream to its end as a process would, and returns the notices of a twin. A dead one does not answer.
func (r *rawPeer) play(alive bool) (notices []*wirepb.Twin) {
	for {
		length, err := readLength(r.in, maxFrame)
		if err != nil {
			return notices
		}
		h, body, _ := readBody(r.in, length)
		twin := new(wirepb.Twin)
		switch {
		case h.kind == wirepb.Kind_PING && alive:
			_, _ = r.Write(header{kind: wirepb.Kind_PONG, call: h.call}.encode(nil, 0))
		case h.kind == wirepb.Kind_TWIN && proto.Unmarshal(body, twin) == nil:
			notices = append(notices, twin)
		}
	}
}

func TestOnlyTwoLiveProcessesAreTwins(t *testing.T) {
	type run struct {
		instance, uptime uint64
		alive            bool
	}
	for name, c := range map[string]struct {
		runs  [2]run
		twins bool
	}{
		"a copy":                     {[2]run{{1, 9000, true}, {2, 5, true}}, true},
		"a copy that connects first": {[2]run{{2, 5, true}, {1, 9000, true}}, true},
		"a restart":                  {[2]run{{1, 9000, false}, {2, 5, true}}, false},
		"a late hello of the dead":   {[2]run{{2, 5, true}, {1, 9000, false}}, false},
		"a second stream":            {[2]run{{1, 5, true}, {1, 9, true}}, false},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				lab := newLab(t)
				witness, from := lab.peer(), lab.host("10.0.0.2")
				var playing sync.WaitGroup
				for _, r := range c.runs {
					hello := goodHello()
					hello.Instance, hello.UptimeMs = r.instance, r.uptime
					raw, _ := lab.raw(from, witness, hello)
					playing.Go(func() {
						notices := raw.play(r.alive)
						wrong := func(n *wirepb.Twin) bool { return n.Later != (r.instance == 2) }
						if len(notices) > 0 != c.twins || slices.ContainsFunc(notices, wrong) {
							t.Errorf("process %d was told %v", r.instance, notices)
						}
					})
					synctest.Wait()
				}
				time.Sleep(10 * tick)
				witness.Close()
				playing.Wait()
				if got := witness.observed.sofar().twins; len(got) > 0 != c.twins {
					t.Errorf("the witness saw %v", got)
				}
			})
		})
	}
}
