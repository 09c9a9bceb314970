// Command phloem is a multicast router, and the tools that test one.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"syscall"

	"github.com/urfave/cli/v2"
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	code := execute(ctx, os.Args, os.Stdout, os.Stderr)
	stop()
	os.Exit(code)
}

func commands() []*cli.Command {
	return []*cli.Command{
		runCommand(),
		reloadCommand(),
		checkCommand(),
		showCommand(),
		explainCommand(),
		topCommand(),
		mtraceCommand(),
		watchCommand(),
		debugCommand(),
		clearCommand(),
		supportCommand(),
		schemaCommand(),
		importCommand(),
		sendCommand(),
		recvCommand(),
		labCommand(),
		completionCommand(),
		completeCommand(),
		manualCommand(),
	}
}

// execute runs one command line and returns its exit status.
func execute(ctx context.Context, args []string, stdout, stderr io.Writer) int {
	app := &cli.App{
		Name:           "phloem",
		Usage:          "a multicast router for bidirectional PIM",
		Commands:       commands(),
		Flags:          []cli.Flag{versionFlag()},
		Before:         answerVersion,
		Writer:         stdout,
		ErrWriter:      stderr,
		Action:         chooseCommand,
		OnUsageError:   badFlag,
		ExitErrHandler: func(*cli.Context, error) {},
	}
	explainUsage(app.Commands)

	err := app.RunContext(ctx, flagsFirst(app.Commands, args))
	var silent exitStatus
	switch {
	case err == nil:
		return 0
	case errors.As(err, &silent):
		return int(silent)
	}
	fmt.Fprintln(stderr, err)
	// The library's only errors with a code of their own are unknown help topics.
	var topic cli.ExitCoder
	if errors.As(err, new(usageError)) || errors.As(err, &topic) && topic.ExitCode() == unknownHelpTopic {
		return 2
	}
	return 1
}

const unknownHelpTopic = 3

// An exitStatus ends the program with that status and no message.
type exitStatus int

func (e exitStatus) Error() string { return fmt.Sprintf("exit status %d", int(e)) }
