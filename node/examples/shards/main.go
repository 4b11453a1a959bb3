// Command shards spreads work over the members of a network by key, and follows a join and a departure:
//
//	go run ./node/examples/shards
//
// Each worker looks after the sensors whose names are in its arc of the ring, and a reading is sent to whichever
// worker that is. No worker is told of another, and no collection is needed.
package main

import (
	"context"
	"fmt"
	"io"
	"log"
	"os"
	"os/signal"
	"slices"
	"strings"
	"sync"

	"github.com/trans-net/transnet/node"
)

var sensors = []string{"attic", "boiler", "cellar", "door", "garage", "hall", "kitchen", "porch"}

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	err := run(ctx, os.Stdout)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "shards:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, out io.Writer) error {
	var following sync.WaitGroup
	defer following.Wait()
	lines := log.New(out, "", 0)
	var workers []*node.Node
	for _, name := range []string{"red", "green", "blue"} {
		cfg := node.Config{Listen: []string{"/ip4/127.0.0.1/tcp/0"}}
		var err error
		if len(workers) > 0 {
			if cfg.Invitation, err = workers[0].Invite(node.Terms{Name: name}); err != nil {
				return err
			}
		}
		lines.Println("--", name, "joins")
		n, err := node.Start(ctx, cfg)
		if err != nil {
			return err
		}
		defer n.Close()
		workers = append(workers, n)

		err = n.Handle("readings", func(_ context.Context, m node.Message) ([]byte, error) {
			return fmt.Appendf(nil, "%s=%s", m.Key, name), nil
		})
		if err != nil {
			return err
		}
		following.Go(func() { follow(ctx, n, name, lines) })
		if err := sendReadings(ctx, n, lines); err != nil {
			return err
		}
	}

	lines.Println("-- green stops")
	if err := workers[1].Close(); err != nil {
		return err
	}
	return sendReadings(ctx, workers[0], lines)
}

// follow is where a real worker would start and stop its work for each sensor. It returns when the node closes.
func follow(ctx context.Context, n *node.Node, name string, lines *log.Logger) {
	for arc, err := range n.Arcs(ctx) {
		if err != nil {
			return
		}
		own := slices.DeleteFunc(slices.Clone(sensors), func(s string) bool { return !arc.Contains([]byte(s)) })
		lines.Printf("%s has %.0f%% of the ring, and looks after %v", name, 100*arc.Share, own)
	}
}

func sendReadings(ctx context.Context, from *node.Node, lines *log.Logger) error {
	var replies []string
	for _, sensor := range sensors {
		reply, err := from.Send(ctx, "readings", []byte(sensor), []byte("21.5"))
		if err != nil {
			return err
		}
		replies = append(replies, string(reply))
	}
	lines.Println("readings went to", strings.Join(replies, " "))
	return nil
}
