package main

import (
	"fmt"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/phloem-router/phloem/internal/terminal"
	"github.com/phloem-router/phloem/internal/yamlfile"
)

// A usageError is a mistake in the command line. It exits with status 2.
type usageError struct{ error }

func usagef(format string, args ...any) error { return usageError{fmt.Errorf(format, args...)} }

// notOneOf refuses a word, and names the nearest known one or else all of them.
func notOneOf(word, what string, known []string) error {
	if near, ok := yamlfile.Nearest(word, known); ok {
		return usagef("%q is not %s; did you mean %q?", word, what, near)
	}
	return usagef("%q is not %s; use one of: %s", word, what, strings.Join(known, ", "))
}

// explainUsage makes every command report wrong usage in the same way.
func explainUsage(commands []*cli.Command) {
	for _, c := range commands {
		c.OnUsageError = badFlag
		if len(c.Subcommands) == 0 {
			c.HideHelpCommand = true // or an argument could not be called "help"
		} else if c.Action == nil {
			c.Action = chooseCommand
		}
		explainUsage(c.Subcommands)
	}
}

func badFlag(c *cli.Context, err error, _ bool) error {
	return usagef("%s; see \"%s --help\"", terminal.Printable(err.Error()), c.Command.HelpName)
}

// chooseCommand runs when the line stops short of a command.
func chooseCommand(c *cli.Context) error {
	var names []string
	for _, sub := range c.Command.VisibleCommands() {
		names = append(names, sub.Name)
	}
	if c.Args().Present() {
		return notOneOf(c.Args().First(), "a command", names)
	}
	return usagef("usage: %s %s", c.Command.HelpName, strings.Join(names, " | "))
}

// flagsFirst moves a command's flags before its arguments, where the flag
// parser wants them. Nothing after "--" is a flag.
func flagsFirst(commands []*cli.Command, args []string) []string {
	command, used := findCommand(commands, args)
	if command == nil || command.SkipFlagParsing || len(command.Subcommands) > 0 {
		return args
	}
	line := slices.Clone(args[:used])
	var operands []string
	for i := used; i < len(args); i++ {
		switch arg := args[i]; {
		case arg == "--":
			operands = append(operands, args[i+1:]...)
			i = len(args)
		case len(arg) < 2 || arg[0] != '-':
			operands = append(operands, arg)
		case arg == "--help" || arg == "-h":
			return append(line[:used], arg)
		case !takesValue(command, arg):
			line = append(line, arg)
		case i+1 == len(args):
			return append(line, arg) // the parser reports the missing value
		default:
			line = append(line, arg, args[i+1])
			i++
		}
	}
	return append(append(line, "--"), operands...)
}

// findCommand follows the leading words to a command, and counts them.
func findCommand(commands []*cli.Command, args []string) (found *cli.Command, used int) {
	for used = 1; used < len(args); used++ {
		i := slices.IndexFunc(commands, func(c *cli.Command) bool { return c.HasName(args[used]) })
		if i < 0 {
			break
		}
		found, commands = commands[i], commands[i].Subcommands
	}
	return found, used
}

func takesValue(c *cli.Command, arg string) bool {
	name := strings.TrimLeft(arg, "-")
	return slices.ContainsFunc(c.Flags, func(f cli.Flag) bool {
		doc, ok := f.(cli.DocGenerationFlag)
		return ok && doc.TakesValue() && slices.Contains(f.Names(), name)
	})
}

// counted runs an action only with as many operands as the command's ArgsUsage names. One in brackets is optional.
func counted(action cli.ActionFunc) cli.ActionFunc {
	return func(c *cli.Context) error {
		most := len(strings.Fields(c.Command.ArgsUsage))
		if c.NArg() > most || c.NArg() < most-strings.Count(c.Command.ArgsUsage, "[") {
			return wrongArguments(c)
		}
		return action(c)
	}
}

func wrongArguments(c *cli.Context) error {
	return usagef("usage: %s", strings.TrimSpace(c.Command.HelpName+" "+c.Command.ArgsUsage))
}
