package main

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"os"
	"strconv"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/phloem-router/phloem/internal/control"
	"github.com/phloem-router/phloem/internal/screen"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/internal/terminal"
)

func topCommand() *cli.Command {
	return &cli.Command{
		Name:        "top",
		Usage:       "show a running router's busiest groups and links, and its drops",
		ArgsUsage:   " ",
		Description: "In a terminal it is live until q or Ctrl-C. Elsewhere, and with --count or --json, it prints samples.",
		Flags: []cli.Flag{
			socketFlag(),
			vrfFlag(),
			&cli.StringFlag{Name: "interval", Value: control.TopInterval.String(), Usage: "measure each sample over `TIME`"},
			&cli.Uint64Flag{Name: "count", Value: 1, Usage: "print `N` samples, or with 0 until interrupted"},
			&cli.StringFlag{Name: "limit", DefaultText: fmt.Sprint(control.TopLimit, ", or what fits the terminal"), Usage: "list at most `N` groups"},
			&cli.BoolFlag{Name: "json", Usage: "print a line of JSON for each sample"},
		},
		Action: counted(top),
	}
}

// liveLimit is more groups than a terminal has lines.
const liveLimit = 300

func top(c *cli.Context) error {
	tty, limit := screen.Of(c.App.Writer), c.String("limit")
	live := tty != nil && !c.IsSet("count") && !c.Bool("json")
	if live {
		limit = cmp.Or(limit, strconv.Itoa(liveLimit))
	}
	query, err := control.ParseTopQuery(c.String("vrf"), c.String("interval"), limit)
	switch {
	case err != nil:
		return usagef("--%w", err)
	case live:
		err = drawTop(c, query, tty)
	default:
		err = printTop(c, query)
	}
	if errors.Is(err, context.Canceled) {
		return nil
	}
	return err
}

func printTop(c *cli.Context, query control.TopQuery) error {
	printed := uint64(0)
	return control.Top(c.Context, c.String("socket"), query, answerTimeout, func(sample status.Top) (err error) {
		if c.Bool("json") {
			err = json.NewEncoder(c.App.Writer).Encode(sample)
		} else {
			lines := topLines(sample, query.VRF, terminal.Width, math.MaxInt)
			if printed > 0 {
				fmt.Fprintln(c.App.Writer)
			}
			_, err = fmt.Fprintln(c.App.Writer, strings.Join(lines, "\n"))
		}
		if printed++; err == nil && printed == c.Uint64("count") {
			return context.Canceled
		}
		return err
	})
}

func drawTop(c *cli.Context, query control.TopQuery, tty *os.File) (err error) {
	display, err := screen.Open(tty, os.Stdin)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithCancel(c.Context)
	defer func() { cancel(); err = cmp.Or(display.Close(), err) }()
	samples, ended := make(chan status.Top), make(chan error, 1)
	go func() {
		ended <- control.Top(ctx, c.String("socket"), query, answerTimeout, func(sample status.Top) error {
			select {
			case samples <- sample:
			case <-ctx.Done():
			}
			return ctx.Err()
		})
	}()
	layout := func(int, int) []string {
		return []string{fmt.Sprintf("Measuring for %v. Press q to quit.", query.Interval)}
	}
	for err == nil {
		if err := display.Draw(layout); err != nil {
			return err
		}
		select {
		case sample := <-samples:
			layout = func(width, height int) []string { return topLines(sample, query.VRF, width, height) }
		case <-display.Resized:
		case <-display.Quit:
			return nil
		case err = <-ended:
		}
	}
	return err
}
