package cmdline

import (
	"flag"
	"fmt"
	"strings"
	"testing"
)

func TestOnlyHelpIsPrinted(t *testing.T) {
	for args, want := range map[string]struct{ err, help string }{
		"--nodes 3":       {err: "<nil>"},
		"--nodes 3 extra": {err: `unexpected argument "extra"`},
		"--rounds 3":      {err: "flag provided but not defined: -rounds"},
		"--help":          {err: flag.ErrHelp.Error(), help: "Usage of tool:\n  -nodes int\n    \thow many\n"},
	} {
		var printed strings.Builder
		flags := flag.NewFlagSet("tool", flag.ContinueOnError)
		flags.SetOutput(&printed)
		flags.Int("nodes", 0, "how many")
		err := Parse(flags, strings.Fields(args), &printed)
		if fmt.Sprint(err) != want.err || printed.String() != want.help {
			t.Errorf("%s gave %v, and printed %q", args, err, &printed)
		}
	}
}
