package wanbench

import (
	"context"
	"errors"
	"io"
	"net"
	"net/netip"
	"syscall"
	"time"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"
)

// timePlainTCP returns the median of three transfers. They run at once, so the links must have no rate to share.
func (l *lab) timePlainTCP(content []byte) time.Duration {
	times := make([]time.Duration, 3)
	noError(l.b, l.within(setUpLimit, func(ctx context.Context) error {
		var transfers errgroup.Group
		for i := range times {
			transfers.Go(func() (err error) {
				times[i], err = transfer(ctx, l.nodes[i].host, l.nodes[i+1].host, content)
				return err
			})
		}
		return transfers.Wait()
	}))
	return median(times)
}

// transfer returns the time from the end of the handshake, which nodes have behind them, to the last byte's arrival.
func transfer(ctx context.Context, from, to *host, content []byte) (time.Duration, error) {
	deadline, _ := ctx.Deadline()
	var listener *net.TCPListener
	err := to.inside(func() (err error) {
		listener, err = net.ListenTCP("tcp4", net.TCPAddrFromAddrPort(netip.AddrPortFrom(to.address, 0)))
		return err
	})
	if err != nil {
		return 0, err
	}
	defer listener.Close()
	_ = listener.SetDeadline(deadline)
	sender, err := from.dial(ctx, net.Dialer{Control: useCubic}, listener.Addr().String())
	if err != nil {
		return 0, err
	}
	defer sender.Close()
	_ = sender.SetDeadline(deadline)

	start := time.Now()
	var ends errgroup.Group
	ends.Go(func() error {
		_, err := sender.Write(content)
		return err
	})
	ends.Go(func() error { return receive(listener, len(content), deadline) })
	err = ends.Wait()
	return time.Since(start), err
}

func receive(listener net.Listener, size int, deadline time.Time) error {
	conn, err := listener.Accept()
	if err != nil {
		return err
	}
	defer conn.Close()
	_ = conn.SetDeadline(deadline)
	_, err = io.CopyN(io.Discard, conn, int64(size))
	return err
}

// useCubic overrides the machine's default, which may be BBR and then all but ignores loss.
func useCubic(_, _ string, conn syscall.RawConn) error {
	var refused error
	err := conn.Control(func(fd uintptr) {
		refused = unix.SetsockoptString(int(fd), unix.IPPROTO_TCP, unix.TCP_CONGESTION, "cubic")
	})
	return errors.Join(err, refused)
}
