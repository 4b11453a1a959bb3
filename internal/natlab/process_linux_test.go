package natlab

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/trans-net/transnet/node"
	"github.com/trans-net/transnet/overlay"
)

// A process is `transnet run` on a machine of the lab.
type process struct {
	*machine
	binary string
	id     string
	kill   func()
}

// These are the parts of the commands' JSON output that the tests look at.
type (
	status struct {
		PeerID        string `json:"peer_id"`
		Addrs, Relays []string
		Ready, Member bool
		Waiting       bool
		Reason        string
		Successor     string
		Reachability  node.Reachability
		Records       int
		Backlog       int `json:"repair_backlog"`
	}
	peerLine struct {
		PeerID      string `json:"peer_id"`
		Connection  node.Connection
		Addr, Error string
		Missing     bool
	}
)

// dataDirsInRingOrder makes data directories that hold only an identity, sorted by its ring position.
func dataDirsInRingOrder(t testing.TB, count int) []string {
	space, err := overlay.NewSpace(node.DefaultNetwork, node.DefaultSymbols)
	noError(t, err)
	positions := make(map[string]overlay.Position)
	for range count {
		key, _, _ := crypto.GenerateEd25519Key(nil)
		id, _ := peer.IDFromPrivateKey(key)
		file, _ := crypto.MarshalPrivateKey(key)
		dir := t.TempDir()
		noError(t, os.WriteFile(filepath.Join(dir, "identity.key"), file, 0o600))
		positions[dir] = space.Place(overlay.ID(id)).Position
	}
	return slices.SortedFunc(maps.Keys(positions), func(a, b string) int { return cmp.Compare(positions[a], positions[b]) })
}

func (m *machine) run(binary string, flags ...string) *process {
	return m.runIn(m.t.TempDir(), binary, flags...)
}

// runIn founds an open network, unless the flags say where to join or have an invitation.
func (m *machine) runIn(dir, binary string, flags ...string) *process {
	if !slices.Contains(flags, "--bootstrap") && !slices.Contains(flags, "--invite") {
		flags = append([]string{"--open"}, flags...)
	}
	return m.runAsGiven(dir, binary, flags...)
}

func (m *machine) runAsGiven(dir, binary string, flags ...string) *process {
	output, err := os.Create(filepath.Join(m.t.TempDir(), "output"))
	if err != nil {
		m.t.Fatal(err)
	}
	defer output.Close()
	cmd := m.command(append([]string{binary, "run", "--data-dir", dir, "--log-level", "debug"}, flags...)...)
	cmd.Stdout, cmd.Stderr = output, output
	if err := cmd.Start(); err != nil {
		m.t.Fatal(err)
	}
	p := &process{machine: m, binary: binary, kill: sync.OnceFunc(func() {
		_ = cmd.Process.Kill()
		_ = cmd.Wait()
	})}
	m.t.Cleanup(func() {
		p.kill()
		if text, _ := os.ReadFile(output.Name()); m.t.Failed() {
			m.t.Logf("node %s at %s:\n%s", p.id, m.ip, tail(string(text), 25))
		}
	})
	within(m.t, time.Minute, "a node starts", func() error {
		s, err := p.status()
		p.id = s.PeerID
		return err
	})
	return p
}

// via returns the flags with which another node joins through p, at the given IP address.
func (p *process) via(ip string) []string {
	return []string{"--bootstrap", fmt.Sprintf("/ip4/%s/tcp/4711/p2p/%s", ip, p.id)}
}

func (p *process) transnet(stdin []byte, args ...string) ([]byte, error) {
	cmd := p.command(append([]string{p.binary}, args...)...)
	cmd.Stdin = bytes.NewReader(stdin)
	out, err := cmd.Output()
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		err = fmt.Errorf("%v on %s: %s", args, p.id, bytes.TrimSpace(exit.Stderr))
	}
	return out, err
}

func lines[T any](p *process, command string) ([]T, error) {
	out, err := p.transnet(nil, command, "--json")
	var all []T
	for decoder := json.NewDecoder(bytes.NewReader(out)); err == nil && decoder.More(); {
		var line T
		err = decoder.Decode(&line)
		all = append(all, line)
	}
	return all, err
}

func (p *process) status() (status, error) {
	all, err := lines[status](p, "status")
	if err != nil {
		return status{}, err
	}
	return all[0], nil
}

func (p *process) is(want node.Reachability) error {
	s, err := p.status()
	if err == nil && s.Reachability != want {
		err = fmt.Errorf("%s is %s, not %s", p.id, s.Reachability, want)
	}
	return err
}

// linkTo returns the entry for a peer in p's routing table, if its connection is as wanted.
func (p *process) linkTo(other *process, want node.Connection) (peerLine, error) {
	peers, err := lines[peerLine](p, "peers")
	i := slices.IndexFunc(peers, func(l peerLine) bool { return l.PeerID == other.id && l.Connection == want })
	if i < 0 {
		return peerLine{}, errors.Join(err, fmt.Errorf("%s has no %s link to %s: %+v", p.id, want, other.id, peers))
	}
	return peers[i], nil
}

func linked(a, b *process, want node.Connection) error {
	_, here := a.linkTo(b, want)
	_, there := b.linkTo(a, want)
	return errors.Join(here, there)
}

// oneRing checks that exactly these nodes form a ring, that each is ready, and that each can reach all the others.
func oneRing(nodes ...*process) error {
	for _, p := range nodes {
		ring, err := lines[peerLine](p, "ring")
		if err != nil {
			return err
		}
		ring = slices.DeleteFunc(ring, func(l peerLine) bool { return l.Missing })
		i := slices.IndexFunc(ring, func(l peerLine) bool { return l.PeerID == p.id })
		if i < 0 || len(ring) != len(nodes) || slices.ContainsFunc(ring, func(l peerLine) bool { return l.Error != "" }) {
			return fmt.Errorf("%s should see %d members, and sees %+v", p.id, len(nodes), ring)
		}
		s, err := p.status()
		if err != nil {
			return err
		}
		if !s.Ready || !s.Member || s.Backlog > 0 || s.Successor != ring[(i+1)%len(ring)].PeerID {
			return fmt.Errorf("%s is not in its place: %+v", p.id, s)
		}
	}
	return nil
}

// exchange writes through each of two nodes and reads through the other.
func exchange(a, b *process) error {
	for _, pair := range [][2]*process{{a, b}, {b, a}} {
		value := []byte(time.Now().String())
		if _, err := pair[0].transnet(value, "put", "-c", "exchange", pair[0].id); err != nil {
			return err
		}
		if got, err := pair[1].transnet(nil, "get", "-c", "exchange", pair[0].id); err != nil || !bytes.Equal(got, value) {
			return errors.Join(fmt.Errorf("put %q and got %q", value, got), err)
		}
	}
	return nil
}

func within(t testing.TB, limit time.Duration, what string, check func() error) {
	t.Helper()
	for start, pause := time.Now(), 100*time.Millisecond; ; pause = min(2*pause, time.Second) {
		err := check()
		if err == nil {
			if took := time.Since(start); took > time.Second {
				t.Logf("%s: %.1f s", what, took.Seconds())
			}
			return
		}
		if time.Since(start) > limit {
			t.Fatalf("%s: not within %v: %v", what, limit, err)
		}
		time.Sleep(pause)
	}
}

func noError(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
