package main

import (
	"errors"
	"fmt"
	"strings"
	"unicode"

	"github.com/urfave/cli/v2"

	"github.com/phloem-router/phloem/internal/protocols"
	"github.com/phloem-router/phloem/internal/terminal"
	"github.com/phloem-router/phloem/internal/words"
	"github.com/phloem-router/phloem/labs"
)

func newLabCommand() *cli.Command {
	return &cli.Command{
		Name:      "new",
		Usage:     "write a lab of your own, with addresses, routing, hosts and a check that passes",
		ArgsUsage: "DIR",
		Description: "DIR must be new or empty. Without flags the lab is a ring of four routers in the mode bidir. For example:\n\n" +
			"phloem lab new fabric --clos 2x4 --mode ssm --frr spine2\nphloem lab new mine --links a-b,b-c,c-a,c-d --hosts a,d",
		Flags: []cli.Flag{
			&cli.StringFlag{Name: "ring", Usage: "make a ring of `N` routers"},
			&cli.StringFlag{Name: "line", Usage: "make a line of `N` routers"},
			&cli.StringFlag{Name: "clos", Usage: "make a Clos of `SPINESxLEAVES`, such as 2x4"},
			&cli.StringSliceFlag{Name: "links", Usage: "make these `LINKS` between routers, such as a-b,b-c"},
			&cli.StringFlag{Name: "mode", Usage: "route groups in this `MODE`: " + strings.Join(protocols.ModeNames(), ", "), DefaultText: "bidir"},
			&cli.BoolFlag{Name: "ipv6", Usage: "use IPv6 in place of IPv4"},
			&cli.StringSliceFlag{Name: "frr", Usage: "run FRR on these `ROUTERS`, such as r2,r3"},
			&cli.StringSliceFlag{Name: "hosts", Usage: "give a host to these `ROUTERS`", DefaultText: "all, or the leaves of a Clos"},
			&cli.StringFlag{Name: "rp", Usage: "make this `ROUTER` the RP", DefaultText: "a Phloem router near the centre"},
			&cli.StringFlag{Name: "name", Usage: "call the lab `NAME`", DefaultText: "the folder's name"},
		},
		Action: counted(labNew),
	}
}

func labNew(c *cli.Context) error {
	d := labs.Design{
		Name: c.String("name"), Links: listFlag(c, "links"), Mode: strings.ToLower(c.String("mode")), IPv6: c.Bool("ipv6"),
		FRR: listFlag(c, "frr"), Hosts: listFlag(c, "hosts"), RP: c.String("rp"),
	}
	for _, shape := range []string{"ring", "line", "clos", "links"} {
		if !c.IsSet(shape) {
			continue
		}
		if d.Shape != "" {
			return usagef("a lab has one shape; give --%s or --%s, and not both", d.Shape, shape)
		}
		if d.Shape = shape; shape != "links" {
			d.Size = c.String(shape)
		}
	}
	dir := c.Args().First()
	files, err := labs.New(dir, d)
	if errors.Is(err, labs.ErrDesign) {
		return usagef("%w", err)
	} else if err != nil {
		return err
	}
	run := "phloem lab run "
	if len(d.FRR) > 0 {
		run = "sudo " + run
	}
	wrote := terminal.Wrap("Wrote "+words.List(files)+".", terminal.Width)
	_, err = fmt.Fprintf(c.App.Writer, "%s\nTry it with: %s%s\n", strings.Join(wrote, "\n"), run, folderWord(dir))
	return err
}

// listFlag reads one that may be repeated, and whose items have commas or spaces between them.
func listFlag(c *cli.Context, name string) []string {
	return strings.FieldsFunc(strings.Join(c.StringSlice(name), " "), unicode.IsSpace)
}
