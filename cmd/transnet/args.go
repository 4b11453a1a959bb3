package main

import (
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"
)

var negativeNumber = regexp.MustCompile(`^-\.?\d`)

type givenFlag struct {
	name, value string
	hasValue    bool
}

// arrange rewrites a command line so that each flag directly follows the command that declares it.
// That is the only place where urfave/cli looks for it.
func arrange(app *cli.App, args []string) ([]string, error) {
	if reduced, asks := forCompletion(app, args); asks {
		return reduced, nil
	}
	rootFlags := slices.Concat(app.Flags, []cli.Flag{cli.VersionFlag})
	path := []*cli.Command{{Name: app.Name, Subcommands: app.Commands, Flags: rootFlags}}
	var flags []givenFlag
	var operands []string
	help, flagsEnded := false, false
	for len(args) > 0 {
		arg, command := args[0], path[len(path)-1]
		args = args[1:]
		isFlag := !flagsEnded && len(arg) > 1 && arg[0] == '-' && !negativeNumber.MatchString(arg)
		switch {
		case isFlag && arg == "--":
			flagsEnded = true
		case isFlag && (arg == "-h" || arg == "--help" || arg == "-help"), arg == "help" && len(command.Subcommands) > 0:
			help = true
		case isFlag:
			var f givenFlag
			f.name, f.value, f.hasValue = strings.Cut(strings.TrimPrefix(arg[1:], "-"), "=")
			if !f.hasValue && takesValue(path, f.name) {
				if len(args) == 0 {
					return nil, usagef("%s needs a value", arg)
				}
				f.value, f.hasValue, args = args[0], true, args[1:]
			}
			flags = append(flags, f)
		case len(command.Subcommands) == 0:
			operands = append(operands, arg)
		case command.Command(arg) != nil:
			path = append(path, command.Command(arg))
		default:
			known := strings.Join(names(command.Subcommands), ", ")
			return nil, usagef("unknown command %q; `%s` has %s", arg, fullName(path), known)
		}
	}
	if help {
		return append(names(path)[1:], "--help"), nil
	}
	return assemble(path, flags, operands)
}

func assemble(path []*cli.Command, flags []givenFlag, operands []string) ([]string, error) {
	parts := make([][]string, len(path))
	for i, command := range path[1:] {
		parts[i+1] = []string{command.Name}
	}
	earlier := map[cli.Flag]givenFlag{}
	for _, f := range flags {
		level, declared := findFlag(path, f.name)
		if declared == nil || declared == cli.VersionFlag && len(path) > 1 {
			return nil, unknownFlag(path, f.name)
		}
		arg := "--" + declared.Names()[0]
		if other, repeated := earlier[declared]; repeated && other.value != f.value && !isRepeatable(declared) {
			// Only warn, since scripts override their defaults this way. The values may be secret, so leave them out.
			fmt.Fprintf(os.Stderr, "warning: %s takes one value and is given more; only the last counts\n", arg)
		}
		earlier[declared] = f
		if f.hasValue {
			arg += "=" + f.value
		}
		parts[level] = append(parts[level], arg)
	}
	if subcommands := path[len(path)-1].Subcommands; len(path) > 1 && len(subcommands) > 0 {
		return nil, usagef("`%s` needs one of: %s", fullName(path), strings.Join(names(subcommands), ", "))
	}
	return slices.Concat(slices.Concat(parts...), []string{"--"}, operands), nil
}

func isRepeatable(f cli.Flag) bool {
	switch f.(type) {
	case *cli.StringSliceFlag, *cli.GenericFlag:
		return true
	}
	return false
}

// listFlag makes a flag that may be repeated. Unlike a [cli.StringSliceFlag] it does not split values at commas.
func listFlag(name, usage string) cli.Flag {
	return &cli.GenericFlag{Name: name, Usage: usage, Value: new(valueList)}
}

type valueList []string

func (l *valueList) String() string { return strings.Join(*l, " ") }

func (l *valueList) Set(value string) error {
	*l = append(*l, value)
	return nil
}

// list returns the values of a listFlag, or nil if the command has no such flag.
func (s *session) list(flag string) []string {
	if values, ok := s.Generic(flag).(*valueList); ok {
		return *values
	}
	return nil
}

// findFlag returns the innermost declaration of a flag, and its level in path.
func findFlag(path []*cli.Command, name string) (int, cli.Flag) {
	for level, command := range slices.Backward(path) {
		for _, f := range command.Flags {
			if slices.Contains(f.Names(), name) {
				return level, f
			}
		}
	}
	return 0, nil
}

// takesValue reports whether a flag takes a value. It also searches subcommands, since a flag may precede its command.
func takesValue(path []*cli.Command, name string) bool {
	if _, f := findFlag(path, name); f != nil {
		valued, ok := f.(cli.DocGenerationFlag)
		return ok && valued.TakesValue()
	}
	return slices.ContainsFunc(path[len(path)-1].Subcommands, func(sub *cli.Command) bool {
		return takesValue([]*cli.Command{sub}, name)
	})
}

func names(commands []*cli.Command) (out []string) {
	for _, command := range commands {
		out = append(out, command.Name)
	}
	return out
}

func fullName(path []*cli.Command) string { return strings.Join(names(path), " ") }

func unknownFlag(path []*cli.Command, name string) error {
	dashes := "--"
	if len(name) == 1 {
		dashes = "-"
	}
	return usagef("unknown flag %s%s; see `%s --help`, or put -- before an argument that starts with a dash", dashes, name, fullName(path))
}

// withOperands makes the action of a command that takes from least to most arguments.
func withOperands(least, most int, run cli.ActionFunc) cli.ActionFunc {
	return func(c *cli.Context) error {
		if err := operands(c, least, most); err != nil {
			return err
		}
		return run(c)
	}
}

// operands checks the number of arguments, so that an unquoted space does not lose half a value.
func operands(c *cli.Context, least, most int) error {
	usage := strings.TrimSpace(fmt.Sprintf("%s %s", c.Command.HelpName, c.Command.ArgsUsage))
	switch {
	case c.NArg() < least:
		return usagef("an argument is missing; usage: %s", usage)
	case c.NArg() > most:
		return usagef("unexpected argument %q; usage: %s", c.Args().Get(most), usage)
	}
	return nil
}
