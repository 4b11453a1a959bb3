// Command leader elects one of several candidates, and shows why it needs a fencing token:
//
//	go run ./node/examples/leader
//
// It starts a network of three nodes on this machine, with a candidate on each. Every leader does some work and
// then stalls, as a process may, until its lease has run out. The work that it goes on to do is refused.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/trans-net/transnet/node"
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	err := run(ctx, 2*time.Second, os.Stdout)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "leader:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, lease time.Duration, out io.Writer) error {
	names := []string{"red", "green", "blue"}
	var candidates []candidate
	for _, name := range names {
		cfg := node.Config{Listen: []string{"/ip4/127.0.0.1/tcp/0"}}
		var err error
		if len(candidates) > 0 {
			if cfg.Invitation, err = candidates[0].node.Invite(node.Terms{Name: name}); err != nil {
				return err
			}
		}
		n, err := node.Start(ctx, cfg)
		if err != nil {
			return err
		}
		defer n.Close()
		if _, err := n.CreateCollection(ctx, collection, node.Schema{}); err != nil {
			return err
		}
		candidates = append(candidates, candidate{node: n, name: name, lease: lease})
	}

	shared := &printer{out: out}
	group, ctx := errgroup.WithContext(ctx)
	for _, c := range candidates {
		group.Go(func() error { return serveOneTerm(ctx, c, shared) })
	}
	return group.Wait()
}

func serveOneTerm(ctx context.Context, c candidate, shared *printer) error {
	won, err := c.campaign(ctx)
	if err != nil {
		return err
	}
	shared.print(won.token, c.name+" leads")
	if err := won.renew(ctx); err != nil && !errors.Is(err, node.ErrConditionFailed) {
		return err
	}

	select {
	case <-time.After(c.lease * 3 / 2):
	case <-ctx.Done():
		return ctx.Err()
	}
	shared.print(won.token, c.name+" has stalled, and acts as if it still led")
	return nil
}

// A printer is the thing that only the leader may use. It needs no clock and no node, only the highest token so far.
type printer struct {
	mu      sync.Mutex
	out     io.Writer
	highest node.Version
}

func (p *printer) print(token node.Version, text string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	verdict := "refused "
	if token >= p.highest {
		verdict, p.highest = "accepted", token
	}
	fmt.Fprintln(p.out, verdict, token, text)
}
