package main

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/phloem-router/phloem/internal/control"
	"github.com/phloem-router/phloem/internal/status"
)

// answerTimeout ends the wait for a router that is stopped or hung.
const answerTimeout = 30 * time.Second

func socketFlag() cli.Flag {
	return &cli.StringFlag{
		Name:    "socket",
		Usage:   "the router's control socket `PATH`",
		Value:   control.DefaultSocket,
		EnvVars: []string{control.SocketEnv},
	}
}

func topicNames() []string {
	var names []string
	for _, topic := range status.Topics() {
		names = append(names, string(topic))
	}
	return names
}

func showCommand() *cli.Command {
	return &cli.Command{
		Name:        "show",
		Usage:       "show a running router's state",
		ArgsUsage:   "WHAT",
		Description: "WHAT is one of: " + strings.Join(topicNames(), ", ") + ".\n\"rpf ADDRESS\" looks up any address.",
		Flags:       []cli.Flag{socketFlag(), &cli.BoolFlag{Name: "json", Usage: "print JSON instead of a table"}},
		Action:      show,
	}
}

func show(c *cli.Context) error {
	query, err := parseQuery(c.Args().Slice())
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(c.Context, answerTimeout)
	defer cancel()
	report, err := control.Show(ctx, c.String("socket"), query)
	if err != nil {
		return err
	}
	if c.Bool("json") {
		return printJSON(c.App.Writer, report)
	}
	header, rows := tabulate(query.Topic, report)
	if err := printTable(c.App.Writer, header, rows); err != nil {
		return err
	}
	for _, note := range footnotes(report) {
		fmt.Fprintln(c.App.Writer, printable(note))
	}
	return nil
}

func parseQuery(args []string) (control.Query, error) {
	if len(args) == 0 {
		return control.Query{}, usagef("usage: phloem show %s", strings.Join(topicNames(), " | "))
	}
	if !slices.Contains(topicNames(), args[0]) {
		return control.Query{}, notOneOf(args[0], "something to show", topicNames())
	}
	query, rest := control.Query{Topic: status.Topic(args[0])}, args[1:]
	if query.Topic == status.RPF && len(rest) > 0 {
		address, err := netip.ParseAddr(rest[0])
		if err != nil {
			return control.Query{}, usagef("%q is not an address; try \"phloem show rpf 10.255.0.1\"", rest[0])
		}
		query.Address, rest = address, rest[1:]
	}
	if len(rest) > 0 {
		return control.Query{}, usagef("unexpected argument %q; see \"phloem show --help\"", rest[0])
	}
	return query, nil
}
