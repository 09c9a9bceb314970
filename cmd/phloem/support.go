package main

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"runtime/debug"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/phloem-router/phloem/internal/control"
	"github.com/phloem-router/phloem/internal/support"
	"github.com/phloem-router/phloem/internal/terminal"
	"github.com/phloem-router/phloem/internal/words"
)

func supportCommand() *cli.Command {
	return &cli.Command{
		Name:        "support",
		Usage:       "write one archive for a bug report, without passwords",
		ArgsUsage:   "[GROUP...]",
		Description: "It holds the router's configuration, state and latest log, and what \"explain\" says of each GROUP.",
		Flags:       []cli.Flag{socketFlag(), &cli.StringFlag{Name: "output", Usage: "write to `FILE`, and not to phloem-support-TIME.tar.gz"}},
		Action:      writeSupport,
	}
}

func writeSupport(c *cli.Context) error {
	build, _ := debug.ReadBuildInfo()
	request := support.Request{Socket: c.String("socket"), Version: versionLine(version, build), Timeout: answerTimeout}
	for _, text := range c.Args().Slice() {
		group, _, err := control.ParseChannel(text, "")
		if err != nil {
			return usagef("%w", err)
		}
		request.Groups = append(request.Groups, group)
	}
	name := c.String("output")
	if name == "" {
		name = "phloem-support-" + time.Now().UTC().Format("20060102-150405") + ".tar.gz"
	}
	file, err := os.OpenFile(name, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if errors.Is(err, fs.ErrExist) {
		return fmt.Errorf("%s exists; name another file with --output", terminal.Printable(name))
	} else if err != nil {
		return errors.New(terminal.Escape(err.Error()))
	}
	missing, err := support.Write(c.Context, file, request)
	if err = errors.Join(err, file.Close()); err != nil {
		return errors.Join(err, os.Remove(name))
	}
	if len(missing) > 0 {
		fmt.Fprintf(c.App.ErrWriter, "left out %s, as missing.txt says; the first: %s\n", words.Count(uint64(len(missing)), "part"), terminal.Escape(missing[0]))
	}
	_, err = fmt.Fprintf(c.App.Writer, "wrote %s; it has no passwords, but names your addresses and groups\n", terminal.Printable(name))
	return err
}
