// Package cmdline parses the flags of the small tools, which report their own errors.
package cmdline

import (
	"errors"
	"flag"
	"fmt"
	"io"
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
