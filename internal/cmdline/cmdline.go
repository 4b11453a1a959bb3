// Package cmdline parses the flags of the small tools, and runs them.
package cmdline

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"syscall"
)

// Parse reads args, which must all be flags, and prints no error. Asked for help, it writes the
// usage to help and returns flag.ErrHelp. The set must have been made with flag.ContinueOnError.
func Parse(flags *flag.FlagSet, args []string, help io.Writer) error {
	flags.SetOutput(io.Discard)
	err := flags.Parse(args)
	if errors.Is(err, flag.ErrHelp) {
		flags.SetOutput(help)
		flags.Usage()
	}
	if err == nil && flags.NArg() > 0 {
		return fmt.Errorf("unexpected argument %q", flags.Arg(0))
	}
	return err
}

// Main runs a tool, given the error from parsing its flags. It exits with status 2 if parsing failed, and with 1 if run
// fails. The first interrupt cancels the context of run, and a second one kills the process.
func Main(name string, parsing error, run func(context.Context) error) {
	if errors.Is(parsing, flag.ErrHelp) {
		return
	}
	err, status := parsing, 2
	if err == nil {
		ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
		context.AfterFunc(ctx, stop)
		err, status = run(ctx), 1
		stop()
	}
	if err != nil {
		fmt.Fprintf(os.Stderr, "%s: %v\n", name, err)
		os.Exit(status)
	}
}
