package main

import (
	"fmt"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/phloem-router/phloem/internal/control"
)

// manualCommand prints the man page for scripts/release. The library's own has neither operands nor descriptions.
func manualCommand() *cli.Command {
	return &cli.Command{
		Name:   "__manual",
		Hidden: true,
		Action: func(c *cli.Context) error {
			var page strings.Builder
			fmt.Fprintf(&page, manualStart, roff(c.App.Usage))
			describeCommands(&page, "phloem", commands())
			fmt.Fprintf(&page, manualEnd, control.DefaultSocket)
			_, err := fmt.Fprint(c.App.Writer, page.String())
			return err
		},
	}
}

const manualStart = `.TH PHLOEM 8 "" Phloem "System Manager's Manual"
.SH NAME
phloem \- %s
.SH SYNOPSIS
.B phloem
.I COMMAND
.RI [ FLAGS ]
.RI [ ARGUMENTS ]
.br
.B phloem \-\-version
.SH DESCRIPTION
Phloem routes IPv4 and IPv6 multicast, and forwards it with eBPF.
One program is the router, the tools that look into a running one, and a builder of lab networks.
Flags go before or after arguments.
.SH COMMANDS
`

const manualEnd = `.SH EXIT STATUS
0 for success, 1 for a failed check or a runtime error, and 2 for wrong usage.
.SH FILES
.TP
.I /etc/phloem/phloem.yml
The configuration.
.TP
.I %s
The control socket.
.TP
.I /usr/share/doc/phloem/docs/README.md
The index of the manual, which has every key, protocol and guide.
.SH SEE ALSO
.BR ip (8),
.BR tc (8)
`

// roff keeps text from being taken for requests or escapes.
func roff(text string) string {
	return strings.NewReplacer(`\`, `\e`, "-", `\-`, "`", "", "\n", "\n\\&").Replace(text)
}

func describeCommands(page *strings.Builder, parent string, all []*cli.Command) {
	for _, c := range slices.DeleteFunc(slices.Clone(all), func(c *cli.Command) bool { return c.Hidden }) {
		name := parent + " " + c.Name
		if len(c.Subcommands) > 0 {
			describeCommands(page, name, c.Subcommands)
			continue
		}
		fmt.Fprintf(page, ".SS %s\n\\&%s.\n", roff(strings.TrimSpace(name+" "+c.ArgsUsage)), roff(strings.ToUpper(c.Usage[:1])+c.Usage[1:]))
		if c.Description != "" {
			fmt.Fprintf(page, ".PP\n\\&%s\n", roff(c.Description))
		}
		for _, f := range c.VisibleFlags() {
			names, usage, _ := strings.Cut(f.String(), "\t")
			fmt.Fprintf(page, ".TP\n.B %s\n\\&%s\n", roff(names), roff(usage))
		}
	}
}
