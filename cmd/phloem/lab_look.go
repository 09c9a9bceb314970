package main

import (
	"cmp"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/phloem-router/phloem/internal/control"
	"github.com/phloem-router/phloem/labs"
)

func labTrace(c *cli.Context) error {
	args := c.Args().Slice()
	group, _, err := control.ParseChannel(args[3], "")
	if err != nil {
		return usagef("%w", err)
	}
	return labError(labs.Trace(c.Context, args[0], args[1], args[2], group, labs.Options{Output: c.App.Writer, JSON: c.Bool("json")}))
}

func pictureFormats() []string { return []string{"svg", "dot", "mermaid"} }

func drawCommand() *cli.Command {
	return &cli.Command{
		Name:      "draw",
		Usage:     "draw a lab, and if it is running, a group's tree and traffic",
		ArgsUsage: "LAB [GROUP]",
		Flags: []cli.Flag{
			&cli.StringFlag{Name: "output", Usage: "write the picture to `FILE`", DefaultText: "standard output"},
			&cli.StringFlag{Name: "format", Usage: "use this `FORMAT`: svg, dot or mermaid", DefaultText: "by the file's ending, or else svg"},
		},
		Action: counted(labDraw),
	}
}

func labDraw(c *cli.Context) (err error) {
	file := c.String("output")
	byEnding := map[string]string{".dot": "dot", ".gv": "dot", ".mmd": "mermaid"}[strings.ToLower(filepath.Ext(file))]
	format := cmp.Or(c.String("format"), byEnding, "svg")
	if !slices.Contains(pictureFormats(), format) {
		return notOneOf(format, "a format", pictureFormats())
	}
	var group netip.Addr
	if c.NArg() == 2 {
		if group, _, err = control.ParseChannel(c.Args().Get(1), ""); err != nil {
			return usagef("%w", err)
		}
	}
	text, err := labs.Draw(c.Context, c.Args().First(), group, format)
	switch {
	case err != nil:
		return labError(err)
	case file != "":
		return os.WriteFile(file, []byte(text), 0o644)
	}
	_, err = fmt.Fprint(c.App.Writer, text)
	return err
}
