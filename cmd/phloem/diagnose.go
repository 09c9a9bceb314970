package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/netip"

	"github.com/urfave/cli/v2"

	"github.com/phloem-router/phloem/internal/control"
	"github.com/phloem-router/phloem/internal/explain"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/internal/terminal"
)

func explainCommand() *cli.Command {
	return &cli.Command{
		Name:        "explain",
		Usage:       "say what this router does with a group's packets, and why",
		ArgsUsage:   "GROUP [SOURCE]",
		Description: "The exit status is 1 if something is wrong.",
		Flags:       []cli.Flag{socketFlag(), vrfFlag(), &cli.BoolFlag{Name: "json", Usage: "print JSON instead of sentences"}},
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
	x, err := control.ExplainIn(ctx, c.String("socket"), c.String("vrf"), group, source)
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

func watchCommand() *cli.Command {
	return &cli.Command{
		Name:      "watch",
		Usage:     "print a running router's events as they happen, until Ctrl-C",
		ArgsUsage: " ",
		Flags: []cli.Flag{
			socketFlag(), vrfFlag(),
			&cli.StringFlag{Name: "group", Usage: "print only the events of a `GROUP`, or of a range"},
			&cli.BoolFlag{Name: "json", Usage: "print a line of JSON for each event"},
		},
		Action: counted(watch),
	}
}

func watch(c *cli.Context) (err error) {
	var groups netip.Prefix
	if c.IsSet("group") {
		if groups, err = control.ParseGroups(c.String("group")); err != nil {
			return usagef("%w", err)
		}
	}
	begun := func() {
		fmt.Fprintf(c.App.ErrWriter, "watching the router on %s\n", terminal.Printable(c.String("socket")))
	}
	err = control.WatchGroups(c.Context, c.String("socket"), c.String("vrf"), groups, begun, func(e status.Event) error {
		if c.Bool("json") {
			return json.NewEncoder(c.App.Writer).Encode(e)
		}
		_, err := fmt.Fprintln(c.App.Writer, e.Time.Local().Format("15:04:05.000"), terminal.Escape(e.String()))
		return err
	})
	if errors.Is(err, context.Canceled) {
		return nil
	}
	return err
}

func debugCommand() *cli.Command {
	return &cli.Command{
		Name:        "debug",
		Usage:       "switch a running router's protocol logging on or off",
		ArgsUsage:   "[STATE]",
		Description: "STATE is on or off. Without it, the present one is printed.",
		Flags:       []cli.Flag{socketFlag()},
		Action:      counted(switchDebugging),
	}
}

func switchDebugging(c *cli.Context) error {
	var wanted *bool
	switch state := c.Args().First(); {
	case state == "on" || state == "off":
		wanted = new(state == "on")
	case c.Args().Present():
		return notOneOf(state, "a state", []string{"on", "off"})
	}
	ctx, cancel := context.WithTimeout(c.Context, answerTimeout)
	defer cancel()
	on, err := control.Debug(ctx, c.String("socket"), wanted)
	if err == nil {
		_, err = fmt.Fprintln(c.App.Writer, "debug logging is", map[bool]string{true: "on", false: "off"}[on])
	}
	return err
}
