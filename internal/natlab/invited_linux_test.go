package natlab

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/trans-net/transnet/node"
)

// invitations has every node start from its invitation alone. One joins over QUIC, and the last through a relay.
func invitations(t *testing.T, internet *machine, binary string) {
	office := &process{machine: internet, binary: binary}
	save := func(args ...string) string {
		text, err := office.transnet(nil, args...)
		file := filepath.Join(t.TempDir(), "secret")
		noError(t, errors.Join(err, os.WriteFile(file, text, 0o600)))
		return file
	}
	key := save("authority-key")
	invited := func(m *machine, bootstrap string) *process {
		return m.run(binary, "--invite", save("invite", m.ip, "--authority", key, "--bootstrap", bootstrap))
	}
	homeA, homeB := internet.public(80).nat(portPreserving).home(), internet.public(81).nat(portPreserving).home()
	server := internet.public(70).run(binary, "--found", "--invite", save("invite", "server", "--authority", key))
	overTCP := server.via(server.ip)[1]
	began := time.Now()
	a := invited(homeA, overTCP)
	b := invited(homeB, fmt.Sprintf("/ip4/%s/udp/4711/quic-v1/p2p/%s", server.ip, server.id))
	within(t, time.Minute, "one ring", func() error { return oneRing(server, a, b) })
	t.Logf("that is %v after the first invitation was made", time.Since(began).Round(100*time.Millisecond))
	within(t, time.Minute, "a direct link", func() error { return linked(a, b, node.Direct) })
	noError(t, errors.Join(exchange(a, b), server.is(node.ReachPublic), a.is(node.ReachRelayed)))

	c := invited(internet.public(82).nat(symmetric).home(), overTCP+"/p2p-circuit/p2p/"+a.id)
	within(t, time.Minute, "a ring of four", func() error { return oneRing(server, a, b, c) })
	noError(t, exchange(b, c))
	within(t, time.Minute, "a revocation", func() error { return errorOf(b.transnet(nil, "revoke", c.id, "--authority", key)) })
	within(t, time.Minute, "a ring without the revoked node", func() error { return oneRing(server, a, b) })
}

// admission gives no node a flag but the address to join at. The last one asks a member that is not the founder.
func admission(t *testing.T, internet *machine, binary string) {
	founder := internet.public(70).runAsGiven(t.TempDir(), binary)
	noError(t, errorOf(founder.transnet(nil, "put", "secret", "kept")))
	nodes := []*process{founder}
	for i, m := range []*machine{internet.public(71), internet.public(80).nat(symmetric).home()} {
		stranger := m.run(binary, nodes[i].via(nodes[i].ip)...)
		for _, line := range []string{"get secret", "export --all", "del secret", "collection list", "ring"} {
			out, err := stranger.transnet(nil, strings.Fields(line)...)
			if len(out) > 0 || !strings.Contains(fmt.Sprint(err), "transnet admit "+stranger.id) {
				t.Errorf("a stranger's %q gave %q and %v", line, out, err)
			}
		}
		if s, err := stranger.status(); err != nil || !s.Waiting || s.Records > 0 {
			t.Errorf("a stranger has the status %+v, %v", s, err)
		}
		noError(t, errorOf(founder.transnet(nil, "admit", stranger.id)))
		nodes = append(nodes, stranger)
		within(t, time.Minute, "one ring", func() error { return oneRing(nodes...) })
		if got, err := stranger.transnet(nil, "get", "secret"); string(got) != "kept" {
			t.Errorf("a member reads %q, %v", got, err)
		}
	}
	noError(t, errors.Join(exchange(nodes[1], nodes[2]), nodes[2].is(node.ReachRelayed)))
}

func errorOf(_ []byte, err error) error { return err }
