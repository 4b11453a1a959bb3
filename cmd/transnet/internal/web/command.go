package web

import (
	"errors"
	"fmt"
	"net"

	"github.com/urfave/cli/v2"

	"github.com/trans-net/transnet/cmd/transnet/internal/httpguard"
)

// defaultAddr is beside a node's ports, so that both can run at once.
const defaultAddr = "127.0.0.1:4712"

// ServeCommand returns the "serve" subcommand of "sim".
func ServeCommand() *cli.Command {
	return &cli.Command{
		Name:  "serve",
		Usage: "serve a web page on which to build networks, trace lookups and run experiments",
		Flags: []cli.Flag{
			&cli.StringFlag{Name: "listen", Aliases: []string{"api"}, Value: defaultAddr, Usage: "the page's `HOST:PORT`, on loopback"},
		},
		Action: serve,
	}
}

func serve(c *cli.Context) error {
	if c.Args().Present() {
		return usagef("sim serve takes only flags, not %q; see --help", c.Args().First())
	}
	addr := c.String("listen")
	server, err := httpguard.Listen(addr, "")
	if _, unbound := errors.AsType[*net.OpError](err); unbound {
		return fmt.Errorf("the simulator cannot %w; choose another address with --listen", err)
	} else if err != nil {
		return usagef("--listen is %q, not a loopback HOST:PORT such as %s; from another machine, use an SSH tunnel", addr, defaultAddr)
	}
	server.Guard.AllPublic = true // the simulator holds nobody's data
	fmt.Fprintf(c.App.Writer, "ready at http://%s\n", server.Addr())
	return server.Serve(c.Context, simulator())
}

func usagef(format string, args ...any) error {
	const exitUsage = 2
	return cli.Exit(fmt.Sprintf(format, args...), exitUsage)
}
