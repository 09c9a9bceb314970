package main

import (
	"context"
	"fmt"
	"log/slog"
	"os"
	"os/signal"
	"slices"
	"syscall"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/phloem-router/phloem/internal/control"
	"github.com/phloem-router/phloem/internal/ratelog"
	"github.com/phloem-router/phloem/internal/terminal"
	"github.com/phloem-router/phloem/router"
)

const defaultConfig = "/etc/phloem/phloem.yml"

var dataplanes, logLevels = []string{"auto", "ebpf", "userspace"}, []string{"debug", "info", "warn", "error"}

func runCommand() *cli.Command {
	return &cli.Command{
		Name:      "run",
		Usage:     "run the router until SIGTERM or Ctrl-C",
		ArgsUsage: " ",
		Flags: []cli.Flag{
			&cli.StringFlag{Name: "config", Usage: "the configuration `FILE`", Value: defaultConfig},
			socketFlag(),
			&cli.StringFlag{
				Name:    "dataplane",
				Usage:   "forward with `KIND` (auto, ebpf or userspace), whatever the file says",
				EnvVars: []string{"PHLOEM_DATAPLANE"},
			},
			&cli.StringFlag{Name: "log-level", Usage: "log from `LEVEL` up: debug, info, warn or error", Value: "info"},
		},
		Action: run,
	}
}

func run(c *cli.Context) error {
	if c.Args().Present() {
		return usagef("unexpected argument %q; name the configuration with --config", c.Args().First())
	}
	plane := c.String("dataplane")
	if plane != "" && !slices.Contains(dataplanes, plane) {
		return notOneOf(plane, "a data plane", dataplanes)
	}
	var level slog.Level
	if err := level.UnmarshalText([]byte(c.String("log-level"))); err != nil {
		return notOneOf(c.String("log-level"), "a log level", logLevels)
	}
	queue := ratelog.NewQueue(c.App.ErrWriter)
	defer queue.Close(2 * time.Second)
	log := slog.New(slog.NewTextHandler(queue, &slog.HandlerOptions{Level: level}))

	// By default these would end the router without its last Hello. SIGPIPE comes
	// when whoever reads the log goes away.
	signal.Ignore(syscall.SIGPIPE)
	hangups, reloads := make(chan os.Signal, 1), make(chan struct{})
	signal.Notify(hangups, syscall.SIGHUP)
	go func() {
		for range hangups {
			reloads <- struct{}{}
		}
	}()

	paceCollections()
	return router.Run(c.Context, router.Options{
		ConfigFile: c.String("config"), Socket: c.String("socket"), Dataplane: plane, Reload: reloads, Log: log,
	})
}

func reloadCommand() *cli.Command {
	return &cli.Command{
		Name:      "reload",
		Usage:     "have a running router apply its changed configuration",
		ArgsUsage: " ",
		Flags:     []cli.Flag{socketFlag()},
		Action: func(c *cli.Context) error {
			if c.Args().Present() {
				return usagef("unexpected argument %q; the router reads the file that it was started with", c.Args().First())
			}
			ctx, cancel := context.WithTimeout(c.Context, answerTimeout)
			defer cancel()
			file, err := control.Reload(ctx, c.String("socket"))
			if err != nil {
				return err
			}
			_, err = fmt.Fprintf(c.App.Writer, "%s: reloaded\n", terminal.Printable(file))
			return err
		},
	}
}

func checkCommand() *cli.Command {
	return &cli.Command{
		Name:      "check",
		Usage:     "validate a configuration without touching the system",
		ArgsUsage: "FILE",
		Action: counted(func(c *cli.Context) error {
			if err := router.CheckFile(c.Args().First()); err != nil {
				return err
			}
			_, err := fmt.Fprintf(c.App.Writer, "%s: valid\n", terminal.Printable(c.Args().First()))
			return err
		}),
	}
}

func schemaCommand() *cli.Command {
	return &cli.Command{
		Name:      "schema",
		Usage:     "print a JSON Schema of the configuration, for editors",
		ArgsUsage: " ",
		Action: counted(func(c *cli.Context) error {
			_, err := fmt.Fprint(c.App.Writer, router.Schema())
			return err
		}),
	}
}
