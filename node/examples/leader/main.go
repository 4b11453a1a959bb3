// Command leader elects one of several candidates, and shows why it needs a fencing token:
//
//	go run ./node/examples/leader
//
// It starts a network of three nodes on this machine, with a candidate on each. Every leader does some work, and hands
// over. It then does one late piece of work, as a stalled process would, which is refused if the next leader has begun.
package main

import (
	"context"
	"fmt"
	"io"
	"os"
	"os/signal"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/trans-net/transnet/node"
)

const collection = "elections"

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
		candidates = append(candidates, candidate{n, name})
	}

	shared := &printer{out: out}
	group, ctx := errgroup.WithContext(ctx)
	for _, c := range candidates {
		group.Go(func() error { return c.serveOneTerm(ctx, lease, shared) })
	}
	return group.Wait()
}

type candidate struct {
	node *node.Node
	name string
}

func (c candidate) serveOneTerm(ctx context.Context, lease time.Duration, shared *printer) error {
	lock, err := c.node.Lock(ctx, collection, []byte("leader"), lease)
	if err != nil {
		return err
	}
	shared.print(lock.Version(), c.name+" leads")
	select {
	case <-time.After(lease * 3 / 2): // longer than the lease, which the lock renews by itself
	case <-lock.Context().Done():
		shared.print(lock.Version(), fmt.Sprint(c.name, " stops: ", context.Cause(lock.Context())))
	case <-ctx.Done():
	}
	if err := lock.Unlock(ctx); err != nil {
		return err
	}

	select {
	case <-time.After(lease / 2):
	case <-ctx.Done():
		return ctx.Err()
	}
	shared.print(lock.Version(), c.name+" has stalled, and acts as if it still led")
	return nil
}

// A printer is the resource that only the leader may use. It needs no clock and no node, only the highest token so far.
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
