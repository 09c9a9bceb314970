package main

import (
	"context"
	"fmt"

	"github.com/urfave/cli/v2"

	"github.com/phloem-router/phloem/internal/control"
	"github.com/phloem-router/phloem/internal/explain"
)

func explainCommand() *cli.Command {
	return &cli.Command{
		Name:        "explain",
		Usage:       "say what this router does with a group's packets, and why",
		ArgsUsage:   "GROUP [SOURCE]",
		Description: "The exit status is 1 if something is wrong.",
		Flags:       []cli.Flag{socketFlag(), &cli.BoolFlag{Name: "json", Usage: "print JSON instead of sentences"}},
		Action:      counted(explainGroup),
	}
}

func explainGroup(c *cli.Context) error {
	group, source, err := control.ParseChannel(c.Args().Get(0), c.Args().Get(1))
	if err != nil {
		return usagef("%w", err)
	}
	ctx, cancel := context.WithTimeout(c.Context, answerTimeout)
	defer cancel()
	x, err := control.Explain(ctx, c.String("socket"), group, source)
	switch {
	case err != nil:
	case c.Bool("json"):
		err = printJSON(c.App.Writer, x)
	default:
		if explain.Write(c.App.Writer, "", x.Sentences, x.Problems); len(x.Problems) == 0 {
			fmt.Fprintln(c.App.Writer)
			explain.Write(c.App.Writer, "", []string{explain.Verdict(x)}, nil)
		}
		explain.WriteWarnings(c.App.Writer, x.Warnings)
	}
	if err == nil && len(x.Problems) > 0 {
		return exitStatus(1)
	}
	return err
}
