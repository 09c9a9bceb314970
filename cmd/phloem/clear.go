package main

import (
	"context"
	"fmt"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/phloem-router/phloem/internal/control"
)

func clearCommand() *cli.Command {
	clearing := func(what, operand, usage, done string, flags ...cli.Flag) *cli.Command {
		return &cli.Command{
			Name: what, Usage: usage, ArgsUsage: operand, Flags: append([]cli.Flag{socketFlag(), vrfFlag()}, flags...),
			Action: counted(func(c *cli.Context) error {
				request, err := control.ParseClearing(what, c.String("vrf"), c.Args().First(), c.String("interface"))
				if err != nil {
					return usagef("%w", err)
				}
				ctx, cancel := context.WithTimeout(c.Context, answerTimeout)
				defer cancel()
				if err = control.Clear(ctx, c.String("socket"), request); err == nil {
					_, err = fmt.Fprintln(c.App.Writer, strings.ReplaceAll(done, "%s", request.Address.String()))
				}
				return err
			}),
		}
	}
	return &cli.Command{
		Name:  "clear",
		Usage: "have a running router forget its counters, a neighbour or a group",
		Subcommands: []*cli.Command{
			clearing(control.ClearCounters, " ", `start "show counters" from zero`, "the counters start from zero"),
			clearing(control.ClearNeighbor, "ADDRESS", "forget a PIM neighbour, and learn it again", "%s is forgotten, and asked to say Hello",
				&cli.StringFlag{Name: "interface", Usage: "forget it only on the interface `NAME`"}),
			clearing(control.ClearGroup, "GROUP", "ask again who wants a group, and drop what nobody confirms",
				"asked again who wants %s; what nobody confirms ends within a few seconds"),
		},
	}
}
