package natlab

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/trans-net/transnet/internal/testenv"
	"github.com/trans-net/transnet/node"
)

func TestLab(t *testing.T) {
	testenv.SkipUnlessLong(t)
	requireLab(t)
	binary := release(t)
	// The scenarios mostly wait, so they all run at once, which t.Parallel would not allow on few cores.
	var running sync.WaitGroup
	for name, scenario := range map[string]func(*testing.T, *machine, string){
		"hole punching":         holePunching,
		"symmetric NATs":        symmetricNATs,
		"twelve behind one NAT": twelveBehindOneNAT,
		"relay and NAT fail":    relayAndNATFail,
		"cloud and firewall":    cloudAndFirewall,
		"only port 443":         onlyPort443,
		"LAN":                   lanWithoutPublicNode,
		"invitations":           invitations,
		"admission":             admission,
		"strict counter":        strictCounter,
		"lock":                  contendedLock,
	} {
		running.Go(func() { t.Run(name, func(t *testing.T) { scenario(t, newInternet(t), binary) }) })
	}
	running.Wait()
}

func holePunching(t *testing.T, internet *machine, binary string) {
	server := internet.public(70).run(binary)
	a := internet.public(80).nat(portPreserving).home().run(binary, server.via(server.ip)...)
	b := internet.public(81).nat(portPreserving).home().run(binary, server.via(server.ip)...)
	within(t, time.Minute, "one ring, with a direct link", func() error {
		return errors.Join(oneRing(server, a, b), linked(a, b, node.Direct))
	})
	noError(t, errors.Join(exchange(a, b), server.is(node.ReachPublic), a.is(node.ReachRelayed)))

	// The streams have really moved: the two keep their link when the relay is gone.
	server.kill()
	within(t, time.Minute, "a ring of the two", func() error { return oneRing(a, b) })
	noError(t, exchange(a, b))
}

func symmetricNATs(t *testing.T, internet *machine, binary string) {
	// Small integer keys go to the first node of the ring, which the newcomer will be. The server has room for
	// few of them, so most of what the newcomer gets can only have come through the relay.
	dirs := dataDirsInRingOrder(t, 5)
	server := internet.public(70).runIn(dirs[4], binary, "--max-storage", "4MB")
	behindNAT := func(i int) *process {
		return internet.public(80+i).nat(symmetric).home().runIn(dirs[i], binary, server.via(server.ip)...)
	}
	a, b := behindNAT(1), behindNAT(2)
	within(t, time.Minute, "one ring", func() error { return errors.Join(oneRing(server, a, b), linked(a, b, node.Relayed)) })
	noError(t, exchange(a, b))

	c := behindNAT(3)
	within(t, time.Minute, "a ring of four", func() error { return oneRing(server, a, b, c) })
	_, err := a.transnet(nil, "collection", "create", "default", "--placement", "ring")
	noError(t, err)
	const megabytes = 20
	values := make([][]byte, megabytes)
	for i := range values {
		values[i] = make([]byte, 1<<20)
		_, _ = rand.NewChaCha8([32]byte{byte(i)}).Read(values[i])
		_, err := a.transnet(values[i], "put", strconv.Itoa(i))
		noError(t, err)
	}
	if s, err := server.status(); err != nil || s.Records >= megabytes/2 {
		t.Fatalf("the server holds %d records, so the hand-over could bypass the relay: %v", s.Records, err)
	}

	newcomer := behindNAT(0)
	within(t, time.Minute, "a hand-over of 20 MiB", func() error {
		if s, err := newcomer.status(); err != nil || s.Records < megabytes {
			return errors.Join(fmt.Errorf("the newcomer has %d records", s.Records), err)
		}
		return oneRing(server, a, b, c, newcomer)
	})
	for i, want := range values {
		if got, err := newcomer.transnet(nil, "get", strconv.Itoa(i)); err != nil || !bytes.Equal(got, want) {
			t.Fatalf("value %d came back wrong: %v", i, err)
		}
	}
	noError(t, errors.Join(linked(newcomer, a, node.Relayed), linked(newcomer, b, node.Relayed)))
}

func twelveBehindOneNAT(t *testing.T, internet *machine, binary string) {
	server := internet.public(70).run(binary)
	router := internet.public(80).nat(portPreserving)
	nodes := []*process{server}
	for range 12 {
		nodes = append(nodes, router.home().run(binary, server.via(server.ip)...))
	}
	within(t, time.Minute, "one ring", func() error { return oneRing(nodes...) })
	within(t, time.Minute, "a link over their LAN", func() error { return linked(nodes[1], nodes[12], node.Direct) })
	noError(t, exchange(nodes[1], nodes[12]))
}

func relayAndNATFail(t *testing.T, internet *machine, binary string) {
	const noWait = "--repair-after=0" // the relay that is killed does not come back
	first := internet.public(70).run(binary, noWait)
	join := append(first.via(first.ip), noWait)
	nodes := []*process{first, internet.public(71).run(binary, join...), internet.public(72).run(binary, join...)}
	router := internet.public(80).nat(symmetric)
	a, b := router.home().run(binary, join...), internet.public(81).nat(symmetric).home().run(binary, join...)
	nodes = append(nodes, a, b)
	within(t, time.Minute, "one ring", func() error { return errors.Join(oneRing(nodes...), linked(a, b, node.Relayed)) })

	rows, keys := "id,value\n", ""
	for i := range 500 {
		rows += fmt.Sprintf("%03d,x\n", i)
		keys += fmt.Sprintf("%03d\n", i)
	}
	_, err := a.transnet([]byte(rows), "import", "-", "--format", "csv", "--key", "id")
	noError(t, err)
	_, err = a.transnet(nil, "collection", "rebalance", "default")
	noError(t, err)
	healed := func() error {
		if err := errors.Join(linked(a, b, node.Relayed), oneRing(nodes...)); err != nil {
			return err
		}
		for _, p := range []*process{a, b, nodes[0]} {
			if got, err := p.transnet(nil, "range", "--keys-only"); err != nil {
				return err
			} else if string(got) != keys {
				t.Fatalf("a scan through %s gave %d bytes of keys, not %d", p.id, len(got), len(keys))
			}
		}
		return exchange(a, b)
	}

	link, err := a.linkTo(b, node.Relayed)
	noError(t, err)
	relay := slices.IndexFunc(nodes[:3], func(p *process) bool { return strings.Contains(link.Addr, p.id) })
	nodes[relay].kill()
	nodes = slices.Delete(nodes, relay, relay+1)
	within(t, 90*time.Second, "healing after the relay's death", healed)

	router.renumber(90)
	within(t, 90*time.Second, "healing after the change of address", healed)
}

// cloudAndFirewall has a first node that does not know its public address, and one whose public address is closed.
func cloudAndFirewall(t *testing.T, internet *machine, binary string) {
	gateway := internet.public(70).nat(portPreserving)
	inside := gateway.home()
	gateway.forward(inside)
	cloud := inside.run(binary)
	walled := internet.public(71).firewall().run(binary, cloud.via(gateway.ip)...)

	router := internet.public(80).nat(symmetric)
	home := router.home()
	router.forward(home)
	forwarded := home.run(binary, append(cloud.via(gateway.ip), "--announce", "/ip4/"+router.ip+"/tcp/4711")...)

	within(t, time.Minute, "one ring", func() error {
		return errors.Join(oneRing(cloud, forwarded, walled), cloud.is(node.ReachPublic), forwarded.is(node.ReachPublic), walled.is(node.ReachRelayed))
	})
	noError(t, exchange(walled, forwarded))
	if out, _ := walled.transnet(nil, "doctor"); !bytes.Contains(out, []byte("firewall")) {
		t.Errorf("doctor does not point at the firewall:\n%s", out)
	}
}

func lanWithoutPublicNode(t *testing.T, lan *machine, binary string) {
	first := lan.attach("10.0.0.1").run(binary)
	second := lan.attach("10.0.0.2").run(binary, first.via(first.ip)...)
	third := lan.attach("10.0.0.3").run(binary, first.via(first.ip)...)
	hidden := lan.attach("10.0.0.4").nat(portPreserving).home().run(binary, first.via(first.ip)...)
	within(t, time.Minute, "one ring, and a client", func() error {
		if s, err := hidden.status(); err != nil || !s.Ready || s.Member || !strings.Contains(s.Reason, "nobody can reach it") {
			return errors.Join(fmt.Errorf("the node behind a NAT is %+v", s), err)
		}
		return oneRing(first, second, third)
	})
	noError(t, errors.Join(exchange(hidden, third), third.is(node.ReachLocal), hidden.is(node.ReachNone)))

	third.sh("ip addr flush dev wan; ip addr add 10.0.0.33/24 dev wan")
	// An old QUIC connection may follow the node and still show its first address, so a newcomer is the witness.
	within(t, time.Minute, "healing after a change of address", func() error {
		if s, err := third.status(); err != nil || !strings.Contains(s.Addrs[0], "/10.0.0.33/") {
			return errors.Join(fmt.Errorf("it advertises %v", s.Addrs), err)
		}
		return errors.Join(oneRing(first, second, third), exchange(hidden, third))
	})
	newcomer := lan.attach("10.0.0.5").run(binary, first.via(first.ip)...)
	within(t, time.Minute, "a link to the new address", func() error {
		if link, err := newcomer.linkTo(third, node.Direct); err != nil || !strings.Contains(link.Addr, "/10.0.0.33/") {
			return errors.Join(fmt.Errorf("the link is %+v", link), err)
		}
		return oneRing(first, second, third, newcomer)
	})
}
