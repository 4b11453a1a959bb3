package main

import (
	"fmt"
	"os"

	"github.com/urfave/cli/v2"

	"github.com/trans-net/transnet/internal/private"
	"github.com/trans-net/transnet/node"
)

// readSecret parses the file that a flag names, or standard input for "-".
func readSecret[T any](c *cli.Context, flag string, parse func([]byte) (T, error)) (secret T, _ error) {
	name := c.String(flag)
	switch {
	case name == "":
		return secret, usagef("--%s needs the name of a file", flag)
	case node.Redact(name) != name:
		return secret, usagef("--%s takes the name of a file, as others can read a command line: save the text in one", flag)
	}
	return parseFile(c.Context, flag, name, node.MaxInvitationSize, parse)
}

func printSecret(c *cli.Context, text string) error {
	keepPrivate(c)
	_, err := fmt.Fprint(c.App.Writer, text)
	return err
}

// keepPrivate takes other users' rights away from the file that standard output goes to, if any.
func keepPrivate(c *cli.Context) {
	if file, ok := c.App.Writer.(*os.File); ok {
		if info, err := file.Stat(); err == nil && info.Mode().IsRegular() && private.File(file) != nil {
			fmt.Fprintln(c.App.ErrWriter, "warning: the file holds a secret, and other users may be able to read it")
		}
	}
}
