package main

import (
	"fmt"
	"slices"

	"github.com/urfave/cli/v2"
)

// completionFlag makes urfave/cli list the commands or flags that could come next, instead of running anything.
const completionFlag = "--generate-bash-completion"

// bashCompletion falls back on the names of files where the command has nothing to offer.
const bashCompletion = `_transnet() {
  local word=${COMP_WORDS[COMP_CWORD]} before=("${COMP_WORDS[@]:1:$((COMP_CWORD - 1))}") asking=words
  [[ " ${before[*]} " == *" -- "* ]] && return
  [[ $word == -* ]] && asking=-
  COMPREPLY=($(compgen -W "$(SHELL=bash "${COMP_WORDS[0]}" "${before[@]}" $asking ` + completionFlag + ` 2>/dev/null)" -- "$word"))
}
complete -o default -F _transnet transnet
`

func completionCommand() *cli.Command {
	return &cli.Command{
		Name:        "completion",
		Usage:       "print the script with which a shell completes commands and flags",
		ArgsUsage:   "bash|zsh|fish",
		Description: "source <(transnet completion bash)    # in ~/.bashrc, and likewise for zsh\ntransnet completion fish | source     # in config.fish",
		Action:      withOperands(1, 1, printCompletion),
	}
}

func printCompletion(c *cli.Context) (err error) {
	var script string
	switch shell := c.Args().First(); shell {
	case "bash":
		script = bashCompletion
	case "zsh":
		script = "autoload -Uz compinit bashcompinit\n(( $+functions[compdef] )) || compinit\nbashcompinit\n" + bashCompletion
	case "fish":
		script, err = c.App.ToFishCompletion()
	default:
		err = usagef("there is no completion for %q: use bash, zsh or fish", shell)
	}
	if err == nil {
		_, err = fmt.Fprint(c.App.Writer, script)
	}
	return err
}

// forCompletion reduces a command line that asks for completion to its commands, since its flags may be half typed.
func forCompletion(app *cli.App, args []string) (reduced []string, asks bool) {
	if len(args) == 0 || args[len(args)-1] != completionFlag || slices.Contains(args, "--") {
		return nil, false
	}
	command := &cli.Command{Subcommands: app.Commands}
	for _, arg := range args {
		if sub := command.Command(arg); sub != nil {
			command, reduced = sub, append(reduced, arg)
		}
	}
	return append(reduced, completionFlag), true
}
