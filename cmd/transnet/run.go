package main

import (
	"cmp"
	"math"
	"os"
	"os/signal"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"github.com/dustin/go-humanize"
	"github.com/urfave/cli/v2"

	"github.com/trans-net/transnet/node"
)

// networkFlags say which network to join, and how.
func networkFlags() []cli.Flag {
	return []cli.Flag{
		&cli.StringFlag{Name: "invite", EnvVars: env("invite"), TakesFile: true, Usage: "join with the invitation in `FILE`"},
		&cli.StringSliceFlag{Name: "bootstrap", EnvVars: env("bootstrap"), Usage: "join through the member at `MULTIADDR`, which ends in /p2p/ID"},
		&cli.StringSliceFlag{Name: "listen", EnvVars: env("listen"), DefaultText: "TCP and QUIC on port 4711, IPv4 and IPv6", Usage: "listen on `MULTIADDR`"},
		&cli.StringSliceFlag{Name: "announce", EnvVars: env("announce"), Usage: "advertise `MULTIADDR` instead, for a port forward or a container"},
		&cli.StringFlag{Name: "network", EnvVars: env("network"), DefaultText: "as last run, or " + node.DefaultNetwork, Usage: "the network's `NAME`"},
		&cli.IntFlag{Name: "symbols", EnvVars: env("symbols"), DefaultText: "as last run, or " + number(node.DefaultSymbols), Usage: "the network's `N` symbols, from 3 to 20"},
		&cli.StringFlag{Name: "swarm-key", EnvVars: env("swarm-key"), TakesFile: true, Usage: "close the network with the key in `FILE`"},
	}
}

func runCommand() *cli.Command {
	return &cli.Command{
		Name:  "run",
		Usage: "run a node",
		Description: `The node prints its addresses, and then a line starting "ready" once it serves.
On a new data directory it founds a network that nobody can join until you let them in:

transnet run
transnet run --bootstrap /ip4/192.0.2.1/tcp/4711/p2p/12D3KooW...    # on another host; it waits
transnet admit 12D3KooW...                                          # on the first, as the other prints it

The directory remembers the kind of network and how to reach it, so later runs need no flag.`,
		Flags: slices.Concat([]cli.Flag{
			&cli.StringFlag{Name: "data-dir", EnvVars: env("data-dir"), DefaultText: "~/.transnet", TakesFile: true, Usage: "keep the identity and the data in `DIR`"},
		}, networkFlags(), apiFlags(), []cli.Flag{
			originFlag(),
			&cli.BoolFlag{Name: "open", EnvVars: env("open"), DisableDefaultText: true, Usage: "let any peer join, read and write"},
			&cli.BoolFlag{Name: "found", EnvVars: env("found"), DisableDefaultText: true, Usage: "with --invite, be the network's first member"},
			&cli.BoolFlag{
				Name: "admit-uninvited", EnvVars: env("admit-uninvited"), DisableDefaultText: true,
				Usage: "take peers without an invitation for members, while a running network changes over",
			},
			&cli.StringFlag{Name: "routing", EnvVars: env("routing"), Value: node.Hybrid.String(), Usage: "the routing `RULE`: hybrid, greedy or heuristic"},
			&cli.BoolFlag{Name: "exact-links", EnvVars: env("exact-links"), DisableDefaultText: true, Usage: "keep the paper's links, whatever their latency"},
			&cli.BoolFlag{Name: "client", EnvVars: env("client"), DisableDefaultText: true, Usage: "stay out of the ring: read and write, but hold no data"},
			&cli.BoolFlag{Name: "upnp", EnvVars: env("upnp"), DisableDefaultText: true, Usage: "ask the router to forward the listening ports"},
			&cli.StringFlag{Name: "max-storage", EnvVars: env("max-storage"), DefaultText: "the disk", Usage: "hold at most `SIZE`, such as 20GiB; members fill in proportion to it"},
			&cli.StringFlag{Name: "zone", EnvVars: env("zone"), DefaultText: "as last run, or none", Usage: "the `NAME` of the site that may fail as a whole"},
			&cli.StringFlag{Name: "host", EnvVars: env("host"), DefaultText: "as last run, or detected", Usage: "the machine's `NAME`, where detection is wrong"},
			&cli.DurationFlag{
				Name: "repair-after", EnvVars: env("repair-after"), Value: node.DefaultRepairAfter, DefaultText: "2m",
				Usage: "wait this `DURATION` for a node that has stopped cleanly, before copying its share",
			},
			logLevelFlag("warn"), configFlag(),
		}),
		Action: runNode,
	}
}

func runNode(c *cli.Context) error {
	c.App.Writer, c.App.ErrWriter = spooledStdout, spooledStderr
	if err := cmp.Or(operands(c, 0, 0), applyConfig(c), setLogLevel(c)); err != nil {
		return err
	}
	defer ignoreHangUps()()
	cfg, err := nodeConfig(c)
	if err != nil {
		return err
	}
	keepFilesPrivate()
	front, err := newFrontEnd(c) // first, so that a port in use leaves no data directory behind
	if err != nil {
		return err
	}
	defer front.server.Close()
	cfg.Metrics = front.metrics
	n, err := node.Start(c.Context, cfg)
	if err != nil {
		return err
	}
	return cmp.Or(front.serve(c.Context, n), n.Err(), n.Close())
}

// ignoreHangUps keeps the node running through SIGHUP, which a lost terminal or a rotation of logs may send.
func ignoreHangUps() (stop func()) {
	signals := make(chan os.Signal, 1)
	signal.Notify(signals, syscall.SIGHUP)
	go func() {
		for range signals {
			log.Warn("SIGHUP changes nothing: restart the node for new settings, or stop it with SIGTERM")
		}
	}()
	return func() {
		signal.Stop(signals)
		close(signals)
	}
}

// addresses returns a repeatable flag's values. An empty environment variable gives none.
func addresses(c *cli.Context, flag string) []string {
	return strings.Fields(strings.Join(c.StringSlice(flag), " "))
}

func networkConfig(c *cli.Context) (node.Config, error) {
	cfg := node.Config{
		Bootstrap: addresses(c, "bootstrap"), Listen: addresses(c, "listen"), Announce: addresses(c, "announce"),
		Network: c.String("network"), Symbols: c.Int("symbols"),
	}
	if c.IsSet("symbols") && cfg.Symbols == 0 {
		return cfg, usagef("symbols must be from %d to %d, not 0", node.MinSymbols, node.MaxSymbols)
	}
	// An empty flag, as from a script's unset variable, must not make a joiner a founder or a closed network open.
	for _, flag := range []string{"bootstrap", "swarm-key", "invite", "zone", "host"} {
		empty := c.String(flag) == "" || flag == "bootstrap" && len(cfg.Bootstrap) == 0
		if _, fromEnv := os.LookupEnv(env(flag)[0]); empty && c.IsSet(flag) && !fromEnv {
			return cfg, usagef("--%s is empty: give it a value, or leave it out", flag)
		}
	}
	var err error
	if c.String("swarm-key") != "" {
		cfg.SwarmKey, err = readSecret(c, "swarm-key", node.ParseSwarmKey)
	}
	if err == nil && c.String("invite") != "" {
		cfg.Invitation, err = readSecret(c, "invite", node.ParseInvitation)
	}
	return cfg, err
}

func nodeConfig(c *cli.Context) (node.Config, error) {
	cfg, err := networkConfig(c)
	if err != nil {
		return cfg, err
	}
	cfg.Client, cfg.UPnP, cfg.ExactLinks = c.Bool("client"), c.Bool("upnp"), c.Bool("exact-links")
	cfg.Zone, cfg.HostName, cfg.Version = c.String("zone"), c.String("host"), buildVersion()
	cfg.Open, cfg.Found, cfg.AdmitUninvited = c.Bool("open"), c.Bool("found"), c.Bool("admit-uninvited")
	if cfg.Routing, err = node.ParseRule(cmp.Or(c.String("routing"), node.Hybrid.String())); err != nil {
		return cfg, usagef("--routing: %v", err)
	}
	if text := c.String("max-storage"); text != "" {
		limit, err := humanize.ParseBytes(text)
		if err != nil || limit > math.MaxInt64 || strings.Contains(text, ",") {
			return cfg, usagef("--max-storage is %q, not a size such as 500MB or 1.5GiB", text)
		}
		cfg.MaxStorage = int64(limit)
	}
	cfg.RepairAfter = c.Duration("repair-after")
	switch {
	case cfg.RepairAfter < 0:
		return cfg, usagef("--repair-after is %v, and must not be negative", cfg.RepairAfter)
	case cfg.RepairAfter == 0:
		cfg.RepairAfter = -1 // in a Config, zero stands for the default
	}
	cfg.DataDir, err = dataDir(c.String("data-dir"))
	return cfg, err
}

// dataDir expands ~, which the shell leaves alone in --data-dir=~/x and in a unit file.
func dataDir(given string) (string, error) {
	rest, atHome := strings.CutPrefix(cmp.Or(given, "~/.transnet"), "~/")
	if !atHome {
		return given, nil
	}
	home, err := os.UserHomeDir()
	if err != nil {
		return "", usagef("%v: name a --data-dir", err)
	}
	return filepath.Join(home, rest), nil
}
