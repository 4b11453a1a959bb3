package natlab

import (
	"bufio"
	"fmt"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"testing"

	"github.com/trans-net/transnet/internal/testenv"
)

// publicNet is reserved, yet libp2p takes its addresses for public ones.
const publicNet = "192.0.0."

// requireLab ends a test on a machine that cannot make the lab.
func requireLab(t testing.TB) {
	t.Helper()
	for _, tool := range []string{"sh", "cat", "unshare", "nsenter", "setpriv"} {
		testenv.Tool(t, tool)
	}
	for _, tool := range []string{"ip", "nft", "conntrack"} {
		testenv.Tool(t, tool, "/usr/sbin/"+tool, "/sbin/"+tool) // as labEnv looks for them
	}
	const probe = `ip link add lan type bridge; ip link add port type veth peer name wan
		nft 'add table ip nat; add chain ip nat out { type nat hook postrouting priority 100; };
		add rule ip nat out ct state new masquerade'; conntrack -F`
	cmd := exec.Command("unshare", "-Urn", "sh", "-ec", probe)
	cmd.Env = labEnv()
	if out, err := cmd.CombinedOutput(); err != nil {
		testenv.Lacking(t, "the lab needs user namespaces with bridges, veth pairs and NAT: %v: %s", err, out)
	}
}

// labEnv has none of the caller's TRANSNET_* settings, so that the nodes run at their defaults.
func labEnv() []string { return []string{"PATH=" + os.Getenv("PATH") + ":/usr/sbin:/sbin"} }

// A machine is a network namespace, held open by a process that ends with the test.
type machine struct {
	t     testing.TB
	pid   string
	ip    string
	ports int
	env   []string // for its processes
}

// newInternet makes a machine that is only a switch, in a user namespace that all the others share.
func newInternet(t testing.TB) *machine {
	m := hold(t, exec.Command("unshare", "-Urn", "sh", "-c", "echo; exec cat"))
	m.addSwitch()
	return m
}

func hold(t testing.TB, cmd *exec.Cmd) *machine {
	cmd.Env = labEnv()
	stdin, _ := cmd.StdinPipe()
	stdout, _ := cmd.StdoutPipe()
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		_ = stdin.Close()
		_ = cmd.Wait()
	})
	if _, err := bufio.NewReader(stdout).ReadString('\n'); err != nil {
		t.Fatal("cannot make a namespace:", err)
	}
	return &machine{t: t, pid: strconv.Itoa(cmd.Process.Pid)}
}

func (m *machine) command(args ...string) *exec.Cmd {
	enter := []string{"-t", m.pid, "-U", "-n", "--preserve-credentials", "setpriv", "--pdeathsig", "KILL"}
	cmd := exec.Command("nsenter", append(enter, args...)...)
	cmd.Env = append(labEnv(), m.env...)
	return cmd
}

func (m *machine) sh(format string, args ...any) {
	m.t.Helper()
	script := fmt.Sprintf(format, args...)
	if out, err := m.command("sh", "-ec", script).CombinedOutput(); err != nil {
		m.t.Fatalf("%s: %v: %s", script, err, out)
	}
}

func (m *machine) addSwitch() { m.sh("ip link add lan type bridge; ip link set lan up") }

// attach plugs a new machine into m's switch.
func (m *machine) attach(ip string) *machine {
	child := hold(m.t, m.command("unshare", "-n", "sh", "-c", "echo; exec cat"))
	child.ip = ip
	m.ports++
	m.sh("ip link add port%d type veth peer name wan netns %s; ip link set port%[1]d master lan up", m.ports, child.pid)
	child.sh("ip link set lo up; ip addr add %s/24 dev wan; ip link set wan up", ip)
	return child
}

func (m *machine) public(host int) *machine { return m.attach(publicNet + strconv.Itoa(host)) }

// The kinds of NAT, as nftables statements.
const (
	portPreserving = "masquerade"
	symmetric      = "masquerade fully-random"
)

// firewall drops what comes in unasked. Without it, a peer's first hole-punching packet would leave
// an entry in a router's table that pushes the outgoing flow to another port.
func (m *machine) firewall() *machine {
	m.sh(`nft 'add table ip wall; add chain ip wall in { type filter hook input priority 0; };
		add rule ip wall in iifname "wan" ct state new drop'`)
	return m
}

// nat turns m into a router. Every one has the same private network behind it, as in life.
func (m *machine) nat(kind string) *machine {
	m.firewall().addSwitch()
	m.sh(`ip addr add 192.168.1.1/24 dev lan; echo 1 >/proc/sys/net/ipv4/ip_forward
		nft 'add table ip nat; add chain ip nat out { type nat hook postrouting priority 100; };
		add chain ip nat in { type nat hook prerouting priority -100; }; add rule ip nat out oifname "wan" %s'`, kind)
	return m
}

// home adds a machine behind the router m.
func (m *machine) home() *machine {
	child := m.attach("192.168.1." + strconv.Itoa(10+m.ports))
	child.sh("ip route add default via 192.168.1.1")
	return child
}

func (m *machine) forward(to *machine) {
	m.sh(`nft 'add rule ip nat in iifname "wan" meta l4proto { tcp, udp } th dport 4711 dnat to %s'`, to.ip)
}

// renumber gives a router another public address, and makes it forget its mappings.
func (m *machine) renumber(host int) {
	m.ip = publicNet + strconv.Itoa(host)
	m.sh("ip addr flush dev wan; ip addr add %s/24 dev wan; conntrack -F", m.ip)
}

func tail(text string, lines int) string {
	all := strings.Split(strings.TrimSpace(text), "\n")
	return strings.Join(all[max(0, len(all)-lines):], "\n")
}
