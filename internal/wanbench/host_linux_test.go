package wanbench

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"runtime"
	"strings"
	"sync"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/trans-net/transnet/internal/testenv"
)

const deviceName = "wan"

// A host is a network namespace, held by one thread. The sockets and processes made on that thread belong to it.
type host struct {
	link
	address netip.Addr
	tasks   chan func()
	ended   <-chan struct{}
}

// newHosts makes the hosts, with links of the given shape between them.
func newHosts(t testing.TB, s shape) []*host {
	var hosts []*host
	var devices []*os.File
	for index := range hostCount {
		h := newHost(t, hostAddress(index))
		hosts = append(hosts, h)
		devices = append(devices, h.addDevice(t))
	}
	for index, l := range startHub(t, devices) {
		l.reshape(s)
		hosts[index].link = l
	}
	return hosts
}

func newHost(t testing.TB, address netip.Addr) *host {
	h := &host{address: address, tasks: make(chan func()), ended: t.Context().Done()}
	var thread sync.WaitGroup
	thread.Go(h.serve)
	t.Cleanup(thread.Wait)
	err := h.inside(func() error { return unix.Unshare(unix.CLONE_NEWNET) })
	if err != nil {
		testenv.Lacking(t, "the benchmark needs network namespaces: %v", err)
	}
	return h
}

func (h *host) serve() {
	runtime.LockOSThread() // never unlocked, so that no other goroutine inherits the namespace
	for {
		select {
		case task := <-h.tasks:
			task()
		case <-h.ended:
			return
		}
	}
}

// inside runs a task on the host's thread. Other tasks wait meanwhile, so it should be brief.
func (h *host) inside(task func() error) error {
	result := make(chan error, 1)
	select {
	case h.tasks <- func() { result <- task() }:
		return <-result
	case <-h.ended:
		return net.ErrClosed
	}
}

// addDevice gives the host its address, and returns the far end of its interface.
func (h *host) addDevice(t testing.TB) *os.File {
	ip := exec.Command(testenv.Tool(t, "ip", "/usr/sbin/ip", "/sbin/ip"), "-batch", "-")
	ip.Stdin = strings.NewReader(fmt.Sprintf(
		"link set lo up\naddr add %s/26 dev %s\nlink set %[2]s mtu %d txqueuelen %d up\n",
		h.address, deviceName, mtu, burstPackets))
	var device *os.File
	err := h.inside(func() (err error) {
		device, err = openTUN()
		return err
	})
	if err != nil {
		testenv.Lacking(t, "the benchmark needs /dev/net/tun: %v", err)
	}
	noError(t, h.inside(func() error { return run(ip) }))
	return device
}

func openTUN() (*os.File, error) {
	request, err := unix.NewIfreq(deviceName)
	if err != nil {
		return nil, err
	}
	request.SetUint16(unix.IFF_TUN | unix.IFF_NO_PI)
	fd, err := unix.Open("/dev/net/tun", unix.O_RDWR|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	err = unix.IoctlIfreq(fd, unix.TUNSETIFF, request)
	if err != nil {
		_ = unix.Close(fd)
		return nil, err
	}
	// Only now can the runtime poll it.
	return os.NewFile(uintptr(fd), deviceName), nil
}

// dial connects from the host. The address must be numeric, or the socket could be made on another thread.
func (h *host) dial(ctx context.Context, dialer net.Dialer, address string) (net.Conn, error) {
	var conn net.Conn
	err := h.inside(func() (err error) {
		conn, err = dialer.DialContext(ctx, "tcp4", address)
		return err
	})
	return conn, err
}

// start runs a command on the host with none of the caller's settings. It dies with the host at the latest.
func (h *host) start(cmd *exec.Cmd) error {
	cmd.Env = []string{"TRANSNET_OPEN=true"} // a variable, since a build to compare with may not know the flag
	cmd.SysProcAttr = &unix.SysProcAttr{Pdeathsig: unix.SIGKILL}
	return h.inside(cmd.Start)
}
