package main

import (
	"fmt"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/trans-net/transnet/internal/testnet"
	"github.com/trans-net/transnet/node"
)

// maxDemoNodes keeps a demo within the usual limit on open files. Each link costs this process two sockets.
const maxDemoNodes = 100

func demoCommand() *cli.Command {
	return &cli.Command{
		Name:  "demo",
		Usage: "start a whole network on this machine, and show it at work",
		Description: `Starts real libp2p nodes on loopback, loads data that it makes up, and shows queries with
their hop counts, and a node dying with nothing lost. It checks every answer. The data stays in
memory. With --serve it loads nothing and keeps running, so that the other commands can be tried on it.`,
		Flags: append([]cli.Flag{
			&cli.IntFlag{Name: "nodes", Value: 32, Usage: "start `N` nodes"},
			switchFlag("serve", "keep an empty network running behind --api"),
			originFlag(), logLevelFlag("error"),
		}, apiFlags()...),
		Action: withOperands(0, 0, demo),
	}
}

func demo(c *cli.Context) (err error) {
	if err := setLogLevel(c); err != nil {
		return err
	}
	opts := testnet.Options{Nodes: c.Int("nodes")}
	if opts.Nodes < 1 || opts.Nodes > maxDemoNodes {
		return usagef("--nodes is %d, and must be from 1 to %d; `transnet sim` runs larger networks", opts.Nodes, maxDemoNodes)
	}
	var front *frontEnd
	if c.Bool("serve") {
		if front, err = newFrontEnd(c); err != nil {
			return err
		}
		defer front.server.Close()
		opts.Configure = func(i int, cfg *node.Config) error {
			if i == 0 {
				cfg.Metrics = front.metrics
			}
			return nil
		}
	}
	began := time.Now()
	fmt.Fprintf(c.App.Writer, "Starting %s on loopback.\n", counted(opts.Nodes, "libp2p node", "libp2p nodes"))
	network, err := testnet.Start(c.Context, opts)
	if err != nil {
		return err
	}
	defer network.Close()
	fmt.Fprintf(c.App.Writer, "They formed one ring in %.1f s.\n", time.Since(began).Seconds())
	if front != nil {
		return front.serve(c.Context, network.Nodes[0])
	}
	return newTour(c.Context, c.App.Writer, network.Nodes).run()
}
