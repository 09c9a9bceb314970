package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/phloem-router/phloem/internal/control"
	"github.com/phloem-router/phloem/internal/terminal"
	"github.com/phloem-router/phloem/labs"
	"github.com/phloem-router/phloem/router"
)

func labCommand() *cli.Command {
	jsonFlag := &cli.BoolFlag{Name: "json", Usage: "print JSON instead of text"}
	junitFlag := &cli.StringFlag{Name: "junit", Usage: "also write the outcome to `FILE`, as JUnit XML"}
	keepFlag := &cli.StringFlag{Name: "keep", Usage: "save logs, state and a capture of each link in the new folder `DIR`"}
	planeFlag := &cli.StringFlag{
		Name:        "dataplane",
		Usage:       "the routers' `FORWARDER`: auto, ebpf or userspace",
		DefaultText: "as each is configured",
	}
	return &cli.Command{
		Name:        "lab",
		Usage:       "build a network of routers on this machine, and test it with real traffic",
		Description: "LAB is a name from \"phloem lab list\", or the path of a lab's folder.\nStart with \"phloem lab run bidir\", or write your own with \"phloem lab new DIR\".",
		Subcommands: []*cli.Command{
			{Name: "list", Usage: "list the built-in labs", Flags: []cli.Flag{jsonFlag}, Action: counted(labList)},
			{
				Name: "run", Usage: "build a lab, check it, and remove it; or so with each lab of a suite", ArgsUsage: "LAB",
				Flags: []cli.Flag{planeFlag, jsonFlag, junitFlag, keepFlag}, Action: onLab(labs.Run),
			},
			{
				Name: "up", Usage: "build a lab and leave it running", ArgsUsage: "LAB",
				Flags: []cli.Flag{planeFlag}, Action: onLab(labs.Up),
			},
			{
				Name: "check", Usage: "check a running lab against its expect.yml", ArgsUsage: "LAB",
				Flags: []cli.Flag{jsonFlag, junitFlag}, Action: onLab(labs.Check),
			},
			{
				Name: "exec", Usage: "run a command on a node of a running lab", ArgsUsage: "LAB NODE COMMAND...",
				SkipFlagParsing: true, Action: labExec,
			},
			{
				Name: "trace", Usage: "follow a group from one host of a running lab to another, to the first hop that fails",
				ArgsUsage: "LAB FROM TO GROUP", Flags: []cli.Flag{jsonFlag}, Action: counted(labTrace),
			},
			drawCommand(),
			{Name: "down", Usage: "remove a running lab", ArgsUsage: "LAB", Action: onLab(labDown)},
			newLabCommand(),
			{Name: "export", Usage: "write a built-in lab into a new folder, as a starting point", ArgsUsage: "NAME DIR", Action: counted(labExport)},
		},
	}
}

func labList(c *cli.Context) error {
	all, err := labs.List()
	if err != nil {
		return err
	}
	if c.Bool("json") {
		return printJSON(c.App.Writer, map[string]any{"labs": all})
	}
	var rows [][]string
	for _, lab := range all {
		rows = append(rows, []string{lab.Name, lab.Summary})
	}
	return printTable(c.App.Writer, []string{"LAB", "SHOWS"}, rows)
}

// onLab makes the action of a command whose one argument is a lab.
func onLab(do func(context.Context, string, labs.Options) error) cli.ActionFunc {
	return counted(func(c *cli.Context) (err error) {
		plane := c.String("dataplane")
		if c.IsSet("dataplane") && !slices.Contains(dataplanes, plane) {
			return notOneOf(plane, "a data plane", dataplanes)
		}
		o := labs.Options{
			Dataplane: plane, CheckConfig: router.Check, Output: c.App.Writer, JSON: c.Bool("json"),
			Progress: c.App.ErrWriter, Keep: c.String("keep"),
		}
		if c.IsSet("junit") {
			// Made now, it neither fails after a long run nor keeps an earlier verdict.
			file, refusal := os.Create(c.String("junit"))
			if refusal != nil {
				return fmt.Errorf("cannot write --junit %q: %w", c.String("junit"), errors.Unwrap(refusal))
			}
			defer func() { err = errors.Join(err, file.Close()) }()
			o.JUnit = file
		}
		return labError(do(c.Context, c.Args().First(), o))
	})
}

func labDown(_ context.Context, name string, o labs.Options) error {
	switch wasUp, err := labs.Down(name); {
	case err != nil:
		return err
	case wasUp:
		fmt.Fprintf(o.Output, "Lab %s is down.\n", terminal.Printable(name))
	default:
		fmt.Fprintf(o.Output, "Lab %s was not started by \"phloem lab up\", or is down already.\n", terminal.Printable(name))
	}
	return nil
}

func labExport(c *cli.Context) error {
	name, dir := c.Args().Get(0), c.Args().Get(1)
	if err := labs.Export(name, dir); err != nil {
		return labError(err)
	}
	_, err := fmt.Fprintf(c.App.Writer, "Wrote %s. Try it with: phloem lab run %s\n", name, folderWord(dir))
	return err
}

// folderWord is how a user is to type a lab's folder.
func folderWord(dir string) string {
	if !strings.Contains(dir, "/") || strings.HasPrefix(dir, "-") {
		dir = "./" + dir // or it would be taken for a built-in lab or a flag
	}
	return terminal.ShellWord(dir)
}

func labExec(c *cli.Context) error {
	args := c.Args().Slice()
	if len(args) > 0 && (args[0] == "--help" || args[0] == "-h") {
		return cli.ShowCommandHelp(c.Lineage()[1], c.Command.Name)
	}
	if len(args) > 2 && args[2] == "--" {
		args = slices.Delete(args, 2, 3)
	}
	if len(args) < 3 {
		return wrongArguments(c)
	}
	return labError(labs.Exec(args[0], args[1], args[2:]))
}

func labError(err error) error {
	switch {
	case errors.Is(err, labs.ErrFailed):
		return exitStatus(1)
	case errors.Is(err, labs.ErrNotFound):
		return usagef("%w", err)
	}
	return err
}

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
			&cli.BoolFlag{Name: "addresses", Usage: "show the addresses of the interfaces"},
			&cli.BoolFlag{Name: "rates", Usage: "show packets and bits a second, of a lab that is running"},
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
	text, err := labs.DrawWith(c.Context, c.Args().First(), labs.Drawing{Group: group, Format: format, Addresses: c.Bool("addresses"), Rates: c.Bool("rates")})
	switch {
	case err != nil:
		return labError(err)
	case file != "":
		return os.WriteFile(file, []byte(text), 0o644)
	}
	_, err = fmt.Fprint(c.App.Writer, text)
	return err
}
