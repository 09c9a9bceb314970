package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/phloem-router/phloem/internal/importer"
	"github.com/phloem-router/phloem/internal/yamlfile"
	"github.com/phloem-router/phloem/router"
)

func importCommand() *cli.Command {
	command := &cli.Command{Name: "import", Usage: "print another router's configuration as Phloem's"}
	for _, format := range importer.Formats() {
		command.Subcommands = append(command.Subcommands, &cli.Command{
			Name:        format.Name,
			Usage:       "convert a configuration of " + format.Product,
			ArgsUsage:   "FILE",
			Description: "FILE may be \"-\" for standard input.\nEach line that does not carry over as it is gets named on standard error.",
			Flags:       []cli.Flag{&cli.StringSliceFlag{Name: "rename", Usage: "call an interface by its name in Linux, as `OLD=NEW`"}},
			Action:      counted(func(c *cli.Context) error { return importFile(c, format) }),
		})
	}
	return command
}

func importFile(c *cli.Context, format importer.Format) error {
	options := importer.Options{Renames: map[string]string{}, Check: router.Check}
	for _, pair := range c.StringSlice("rename") {
		old, renamed, _ := strings.Cut(pair, "=")
		if old == "" || renamed == "" {
			return usagef("%q is not two names; write --rename GigabitEthernet0/1=eth1", pair)
		}
		options.Renames[old] = renamed
	}
	name, data, err := readInput(c)
	if err != nil {
		return err
	}
	result, err := format.Import(name, data, options)
	if err != nil {
		return err
	}
	if _, err := c.App.Writer.Write(result.Config); err != nil {
		return err
	}
	for _, note := range result.Notes {
		fmt.Fprintln(c.App.ErrWriter, note.Describe(name))
	}
	return nil
}

// readInput reads the file that the first argument names, up to one byte more than a file may have.
func readInput(c *cli.Context) (name string, data []byte, err error) {
	name = c.Args().First()
	type outcome struct {
		data []byte
		err  error
	}
	read := make(chan outcome, 1)
	go func() { // so that Ctrl-C ends the wait for a terminal or a pipe
		var o outcome
		if name == "-" {
			o.data, o.err = io.ReadAll(io.LimitReader(os.Stdin, yamlfile.MaxSize+1))
		} else {
			o.data, o.err = yamlfile.ReadFile(name)
		}
		read <- o
	}()
	select {
	case <-c.Done():
		return "", nil, errors.New("interrupted")
	case o := <-read:
		if name == "-" {
			return "standard input", o.data, o.err
		}
		return name, o.data, o.err
	}
}
