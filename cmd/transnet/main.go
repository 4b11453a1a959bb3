// Command transnet runs a TRANS-Net node, and reads and writes data through one. The commands run, demo and doctor
// start nodes through package node, and most others call a node's HTTP API through package api.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"runtime/debug"
	"strings"
	"syscall"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/trans-net/transnet/cmd/transnet/internal/simcmd"
	"github.com/trans-net/transnet/cmd/transnet/internal/web"
	"github.com/trans-net/transnet/node"
)

// version is set at link time by a release build.
var version string

// Exit statuses.
const (
	exitNotFound = 1
	exitUsage    = 2
	exitFailure  = 3
	exitUnmet    = 4
	exitDenied   = 5
)

// stopTimeout keeps the promise that a signal ends the process within 10 s.
const stopTimeout = 9500*time.Millisecond - 2*flushTimeout

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, func() {
		stop() // a second signal kills at once
		time.Sleep(stopTimeout)
		exit(spooledStderr, errors.New("gave up waiting for a clean stop; acknowledged writes are safe"))
	})
	app := newApp()
	args, err := arrange(app, os.Args[1:])
	if err == nil {
		err = app.RunContext(ctx, append([]string{app.Name}, args...))
	}
	exit(app.ErrWriter, err)
}

func exit(stderr io.Writer, err error) {
	status := 0
	if child, ok := errors.AsType[childStatus](err); ok {
		status = int(child)
	} else if err != nil {
		fmt.Fprintln(stderr, "transnet:", sanitize(node.Redact(err.Error())+advice(err)))
		status = exitStatus(err)
	}
	spooledStdout.Flush(flushTimeout)
	spooledStderr.Flush(flushTimeout)
	os.Exit(status)
}

func newApp() *cli.App {
	app := &cli.App{
		Name:    "transnet",
		Usage:   "an ordered, replicated key-value store over libp2p",
		Version: buildVersion(),
		Description: `Try "transnet demo", or start a node with "transnet run" and then use put, get and range.
Flags may stand anywhere, and -- ends them.

Exit status: 0 done; 1 key or collection not found; 2 bad usage or input;
3 unavailable, incomplete or any other failure; 4 a condition failed;
5 not allowed by an invitation.`,
		UsageText:            "transnet COMMAND [ARGUMENT...] [--FLAG...]",
		ErrWriter:            os.Stderr,
		Flags:                clientFlags(),
		HideHelpCommand:      true,
		EnableBashCompletion: true,
		ExitErrHandler:       func(*cli.Context, error) {}, // main reports errors
		OnUsageError:         usageError,
	}
	group := func(category string, commands ...*cli.Command) {
		for _, command := range commands {
			command.Category = category
			app.Commands = append(app.Commands, prepare(command))
		}
	}
	group("Data", putCommand(), getCommand(), touchCommand(), delCommand(), rangeCommand(), boxCommand(), nearCommand(),
		watchCommand(), lockCommand(), importCommand(), exportCommand(), setAsideCommand(), collectionCommand())
	group("Nodes", demoCommand(), runCommand(), leaveCommand(), statusCommand(), peersCommand(), ringCommand(),
		lookupCommand(), acceptLossCommand(), identifyCommand(), doctorCommand(), swarmKeyCommand(), completionCommand())
	group("Invitations", admitCommand(), inviteCommand(), grantsCommand(), renewCommand(), revokeCommand(),
		authorityKeyCommand(), retireCommand())
	sim := simcmd.Command()
	sim.Subcommands = append(sim.Subcommands, web.ServeCommand())
	group("Simulation", sim)
	return app
}

func prepare(command *cli.Command) *cli.Command {
	command.OnUsageError = usageError
	command.HideHelpCommand = true // so that "help" can be a key
	for _, sub := range command.Subcommands {
		prepare(sub)
	}
	return command
}

func buildVersion() string {
	if version != "" {
		return version
	}
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" {
		return info.Main.Version
	}
	return "(devel)"
}

func usagef(format string, args ...any) error {
	return cli.Exit(fmt.Sprintf(format, args...), exitUsage)
}

func usageError(c *cli.Context, err error, _ bool) error {
	message := strings.Replace(strings.TrimSuffix(err.Error(), ": parse error"), "for flag -", "for --", 1)
	return usagef("%s; see `%s --help`", message, c.Command.HelpName)
}

func exitStatus(err error) int {
	if coded, ok := errors.AsType[cli.ExitCoder](err); ok {
		return coded.ExitCode()
	}
	switch {
	case errors.Is(err, node.ErrDenied):
		return exitDenied
	case errors.Is(err, node.ErrConditionFailed):
		return exitUnmet
	case errors.Is(err, node.ErrIncomplete):
		return exitFailure
	case errors.Is(err, node.ErrNotFound), errors.Is(err, node.ErrUnknownCollection):
		return exitNotFound
	case errors.Is(err, node.ErrInvalid), errors.Is(err, node.ErrExists), errors.Is(err, node.ErrMismatch):
		return exitUsage
	}
	return exitFailure
}

// advice names the commands or flags that may help with err, since the node's errors know nothing of the command line.
func advice(err error) string {
	switch {
	case errors.Is(err, node.ErrUnknownCollection):
		return "\nSee `transnet collection list`, and choose one with -c."
	case errors.Is(err, node.ErrExists):
		return "\nA schema cannot change: see `transnet collection list`, and choose another name."
	case errors.Is(err, node.ErrTooFewCopies):
		return "\nStart more nodes, or ask for fewer copies with --min-copies."
	case errors.Is(err, node.ErrFull):
		return "\nDelete data, add nodes, or restart that node with a larger --max-storage."
	case errors.Is(err, node.ErrUnavailable):
		return "\nTry again, or see `transnet status` and `transnet doctor`."
	}
	return ""
}
