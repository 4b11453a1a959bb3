package main

import (
	"net/url"
	"os"
	"strings"
	"time"

	logging "github.com/ipfs/go-log/v2"
	"github.com/libp2p/go-libp2p/gologshim"
	"github.com/urfave/cli/v2"
	"go.uber.org/zap"

	"github.com/trans-net/transnet/cmd/transnet/internal/spool"
)

// flushTimeout is how long an exiting process waits for its spooled output to be read.
const flushTimeout = 750 * time.Millisecond

var log = logging.Logger("transnet")

// A node writes through these, so that a pipe which nobody reads cannot hold it up.
var (
	spooledStdout = spool.New(os.Stdout, func(int) {})
	spooledStderr = spool.New(os.Stderr, func(lines int) { log.Errorw("log lines were dropped, since nothing read them", "count", lines) })
)

// Each of libp2p's loggers fixes its handler on first use, so the log must be set up before any package uses one.
func init() {
	const scheme = "spooled"
	cfg := logging.GetConfig()
	if cfg.Stderr && cfg.URL == "" && zap.RegisterSink(scheme, func(*url.URL) (zap.Sink, error) { return sink{spooledStderr}, nil }) == nil {
		cfg.Stderr, cfg.URL = false, scheme+":"
		logging.SetupLogging(cfg)
	}
	gologshim.SetDefaultHandler(logging.SlogHandler())
}

// A sink adapts a spool to [zap.Sink].
type sink struct{ *spool.Writer }

func (s sink) Sync() error {
	s.Flush(flushTimeout)
	return nil
}

func (sink) Close() error { return nil }

func logLevelFlag(fallback string) cli.Flag {
	return &cli.StringFlag{Name: "log-level", EnvVars: env("log-level"), Value: fallback, Usage: "log from `LEVEL` up: debug, info, warn or error"}
}

// setLogLevel sets the level of our own loggers. GOLOG_LOG_LEVEL also covers libp2p's, and overrides the flag's
// default.
func setLogLevel(c *cli.Context) error {
	level := strings.ToLower(c.String("log-level"))
	if level == "" || !c.IsSet("log-level") && os.Getenv("GOLOG_LOG_LEVEL") != "" {
		return nil
	}
	if logging.SetLogLevelRegex("^transnet(/|$)", level) != nil {
		return usagef("--log-level is %q: use debug, info, warn or error", level)
	}
	return nil
}
