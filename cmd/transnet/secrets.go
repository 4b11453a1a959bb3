package main

import (
	"fmt"
	"io"
	"os"

	"github.com/urfave/cli/v2"

	"github.com/trans-net/transnet/internal/private"
	"github.com/trans-net/transnet/node"
)

// readSecret parses the file that a flag names, or standard input for "-".
func readSecret[T any](c *cli.Context, flag string, parse func([]byte) (T, error)) (secret T, _ error) {
	name, file := c.String(flag), os.Stdin
	switch {
	case name == "":
		return secret, usagef("--%s needs the name of a file", flag)
	case node.Redact(name) != name:
		return secret, usagef("--%s takes the name of a file, as others can read a command line: save the text in one", flag)
	case name != "-":
		var err error
		if file, err = openFile(name); err != nil {
			return secret, fmt.Errorf("--%s: %w", flag, err)
		}
		defer file.Close()
	}
	text, err := io.ReadAll(io.LimitReader(file, node.MaxInvitationSize+1))
	if err == nil {
		secret, err = parse(text)
	}
	if err != nil {
		return secret, fmt.Errorf("--%s %s: %w", flag, name, err)
	}
	return secret, nil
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
