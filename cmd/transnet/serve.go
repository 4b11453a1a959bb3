package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os/signal"
	"regexp"
	"strings"
	"syscall"
	"time"

	"github.com/coreos/go-systemd/v22/daemon"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/urfave/cli/v2"
	"golang.org/x/sync/errgroup"

	"github.com/trans-net/transnet/cmd/transnet/internal/api"
	"github.com/trans-net/transnet/cmd/transnet/internal/httpguard"
	"github.com/trans-net/transnet/cmd/transnet/internal/web"
	"github.com/trans-net/transnet/internal/wait"
	"github.com/trans-net/transnet/node"
)

// A frontEnd is what a long-running command puts in front of a node: the HTTP API and the start-up output.
type frontEnd struct {
	server  *httpguard.Server
	metrics *prometheus.Registry
	out     io.Writer
	printed map[string]bool // the lines that printOnce has printed
}

func originFlag() cli.Flag {
	return &cli.StringSliceFlag{Name: "api-origin", EnvVars: env("api-origin"), Usage: "let the pages of the site at `URL` call the API"}
}

func newFrontEnd(c *cli.Context) (*frontEnd, error) {
	addr := strings.TrimSuffix(strings.TrimPrefix(apiAddr(c), "http://"), "/")
	var origins []string
	for _, text := range addresses(c, "api-origin") {
		origin, err := httpguard.ParseOrigin(text)
		if err != nil {
			return nil, usagef("--api-origin %v", err)
		}
		origins = append(origins, origin)
	}
	server, err := httpguard.Listen(addr, strings.TrimSpace(c.String("api-token")))
	if _, unbound := errors.AsType[*net.OpError](err); unbound {
		return nil, fmt.Errorf("the HTTP API cannot %w; choose another address with --api", err)
	} else if errors.Is(err, httpguard.ErrNeedsToken) {
		return nil, usagef("--api %v: set --api-token or TRANSNET_API_TOKEN", err)
	} else if err != nil {
		return nil, usagef("--api is %q, not a HOST:PORT such as %s: %v", addr, api.DefaultAddr, err)
	}
	server.Guard.Origins = origins
	if err := server.AdmitOwnUser(); err != nil { // not fatal: peers and callers with a token are still served
		fmt.Fprintf(c.App.ErrWriter, "warning: %v; only an --api-token will let anyone use the API\n", err)
	}
	metrics := prometheus.NewRegistry()
	metrics.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	return &frontEnd{server: server, metrics: metrics, out: c.App.Writer, printed: map[string]bool{}}, nil
}

// serve runs until ctx ends or n stops. The API is up while n joins, so that status and doctor can say how that goes.
func (f *frontEnd) serve(ctx context.Context, n *node.Node) error {
	signal.Ignore(syscall.SIGPIPE) // a reader that wanted only the first lines must not stop the node
	fmt.Fprintln(f.out, "peer ID", n.ID())
	f.printAddrs(n)
	fmt.Fprintf(f.out, "api http://%s\n", f.server.Addr())
	f.printWarning(n.Status())
	f.printCopied(n.Status())
	// Systemd is told now, and not when n is ready, since a joiner may wait for its admission for days.
	if _, err := daemon.SdNotify(false, daemon.SdNotifyReady); err != nil {
		log.Warnw("cannot tell systemd that the node has started", "err", err)
	}

	ctx, stop := context.WithCancel(ctx)
	defer stop()
	tasks, ctx := errgroup.WithContext(ctx)
	tasks.Go(func() error {
		return api.Serve(ctx, f.server, api.Config{Node: n, Version: buildVersion(), Metrics: f.metrics, Page: web.NodePage()})
	})
	tasks.Go(func() error {
		defer stop()
		if err := f.waitReady(ctx, n); err == nil {
			f.printReady(n)
		} else if ctx.Err() == nil && !errors.Is(err, node.ErrClosed) {
			return err
		}
		select {
		case <-n.Done():
		case <-ctx.Done():
		}
		return nil
	})
	return tasks.Wait()
}

// waitReady waits until n is ready. It keeps waiting through two denials that can end by themselves: a node that waits
// to be admitted, and a member whose grant has ended, which may yet get a renewal through its API or from a peer.
func (f *frontEnd) waitReady(ctx context.Context, n *node.Node) error {
	for {
		err := n.WaitReady(ctx)
		if !errors.Is(err, node.ErrDenied) || errors.Is(err, node.ErrClosed) {
			return err
		}
		waiting, waits := errors.AsType[*node.WaitingError](err)
		if waits {
			f.printOnce("waiting to be admitted. On the founder's machine, run:\n  " + waiting.Command)
		}
		if !waits && !n.Status().Member || wait.For(ctx, time.Second) != nil {
			return err
		}
	}
}

// printWarning says once if the network is open, which a joiner knows only when it has joined.
func (f *frontEnd) printWarning(s node.Status) {
	switch {
	case s.Open:
		f.printOnce("warning: this network is open. Any peer that reaches it can read and write, " +
			"and one that makes many identities can take it over; --invite or --swarm-key closes it.")
	case !s.Private && s.Access != nil && s.Access.AdmitsUninvited:
		f.printOnce("warning: this network stays open to any peer until every node runs without --admit-uninvited.")
	}
}

// printNextStep tells a founder that is alone how to add a node.
func (f *frontEnd) printNextStep(s node.Status) {
	if s.Access == nil || !s.Access.HasAuthority || s.DataDir == "" || s.Successor != s.ID || len(s.Addrs) == 0 {
		return
	}
	flags := ""
	if s.Network != node.DefaultNetwork {
		flags += " --network " + shellWord(s.Network)
	}
	if s.Symbols != node.DefaultSymbols {
		flags += " --symbols " + number(s.Symbols)
	}
	if s.Private {
		flags += " --swarm-key FILE"
	}
	fmt.Fprintf(f.out, "This network is closed. To add a node, start it with\n  transnet run --bootstrap %s%s\n"+
		"and then, on this machine, let in the peer ID that it prints:\n  %s\n", s.Addrs[0], flags, f.command("admit PEER_ID"))
}

// printCopied says how to end the wait of a node whose data directory is a copy.
func (f *frontEnd) printCopied(s node.Status) {
	if s.Copied {
		fmt.Fprintf(f.out, "waiting for a member to call: the data directory is a copy, and may lack later writes.\n"+
			"If the network has other members, give one's address with --bootstrap. If not, serve the data as it is with\n  %s\n",
			f.command("accept-loss --yes"))
	}
}

// command returns a command line that reaches this node.
func (f *frontEnd) command(words string) string {
	if f.server.Addr() != api.DefaultAddr {
		words += " --api " + shellWord(f.server.Addr())
	}
	return "transnet " + words
}

var plainWord = regexp.MustCompile(`^[\w.:/-]+$`)

// shellWord quotes text for a POSIX shell, unless it needs no quotes.
func shellWord(text string) string {
	if plainWord.MatchString(text) {
		return text
	}
	return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'"
}

func (f *frontEnd) printOnce(line string) {
	if !f.printed[line] {
		f.printed[line] = true
		fmt.Fprintln(f.out, line)
	}
}

func (f *frontEnd) printAddrs(n *node.Node) {
	for _, addr := range n.Addrs() {
		f.printOnce("address " + addr.String())
	}
}

func (f *frontEnd) printReady(n *node.Node) {
	f.printAddrs(n) // joining may have added a relay's, or a public one
	s := n.Status()
	f.printWarning(s)
	f.printNextStep(s)
	switch {
	case !s.Member:
		fmt.Fprintf(f.out, "ready as a client of network %q: %s\n", s.Network, sanitize(s.Reason))
	case s.Successor == s.ID:
		fmt.Fprintf(f.out, "ready as the only member of network %q so far\n", s.Network)
	default:
		fmt.Fprintf(f.out, "ready as a member of network %q\n", s.Network)
	}
}
