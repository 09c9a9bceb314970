package main

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/phloem-router/phloem/internal/control"
	"github.com/phloem-router/phloem/internal/groupaddr"
	"github.com/phloem-router/phloem/internal/protocols"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/internal/terminal"
	"github.com/phloem-router/phloem/internal/words"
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

func vrfFlag() cli.Flag {
	return &cli.StringFlag{Name: "vrf", Usage: "ask about the VRF `NAME`, and not the default one"}
}

func topicNames() []string { return words.Of(protocols.Topics()) }

func showCommand() *cli.Command {
	return &cli.Command{
		Name:        "show",
		Usage:       "show a running router's state",
		ArgsUsage:   "WHAT",
		Description: "WHAT is one of: " + strings.Join(topicNames(), ", ") + ".\n\"rpf ADDRESS\" looks up any address, and \"rib ADDRESS\" lists the routes that hold it. FRR's \"ip mroute\", \"ipv6 mroute\" and the like work too.",
		Flags: []cli.Flag{
			socketFlag(),
			vrfFlag(),
			&cli.BoolFlag{Name: "json", Usage: "print JSON instead of a table"},
			&cli.StringFlag{Name: "group", Usage: "show only the rows of a `GROUP`, or of a range"},
			&cli.StringFlag{Name: "interface", Usage: "show only the rows of the interface `NAME`"},
			&cli.BoolFlag{Name: "wide", Usage: "keep every column, and each row on one line"},
		},
		Action: show,
	}
}

func show(c *cli.Context) error {
	args, asJSON := c.Args().Slice(), c.Bool("json")
	if last := len(args) - 1; last > 0 && args[last] == "json" { // as in FRR
		args, asJSON = args[:last], true
	}
	vrf := c.String("vrf")
	if at := slices.Index(args, "vrf"); at > 0 && at+1 < len(args) && !c.IsSet("vrf") { // as in FRR
		vrf, args = args[at+1], slices.Concat(args[:at], args[at+2:])
	}
	query, err := parseQuery(args)
	if err != nil {
		return err
	}
	query.VRF, query.Rates = vrf, query.Topic == status.Routes
	if query.Interface = c.String("interface"); c.IsSet("group") {
		query.Groups, err = control.ParseGroups(c.String("group"))
	}
	if err := cmp.Or(err, query.Check()); err != nil {
		return usagef("%w", err)
	}
	ctx, cancel := context.WithTimeout(c.Context, answerTimeout)
	defer cancel()
	report, err := control.Show(ctx, c.String("socket"), query)
	if err != nil {
		return err
	}
	if asJSON {
		return printJSON(c.App.Writer, report)
	}
	if report.Config != nil {
		return printConfig(c.App.Writer, *report.Config)
	}
	notes, all := append(vrfNotes(report), footnotes(report)...), tables(query.Topic, report)
	if query.Topic == status.VRFs {
		all[0] = vrfTable(report.VRFs)
	}
	for i, t := range all {
		if i > 0 {
			fmt.Fprintln(c.App.Writer)
		}
		if !c.Bool("wide") {
			if left := omitColumns(&t); len(left) > 0 {
				notes = append(notes, "", "Left out for room: "+words.List(left)+". Add --wide to see all.")
			}
			t.Rows = fold(t.Header, t.Rows)
		}
		if err := printTable(c.App.Writer, t.Header, t.Rows); err != nil {
			return err
		}
		notes = append(notes, t.Notes...)
	}
	for _, note := range notes {
		fmt.Fprintln(c.App.Writer, strings.Join(terminal.Wrap(note, terminal.Width), "\n"))
	}
	return nil
}

func parseQuery(args []string) (control.Query, error) {
	if len(args) == 0 {
		return control.Query{}, usagef("usage: phloem show %s", strings.Join(topicNames(), " | "))
	}
	family := map[string]netip.Prefix{"ip": groupaddr.All4, "ipv6": groupaddr.All6}[args[0]]
	args, err := fromFRR(args)
	if err != nil {
		return control.Query{}, err
	}
	if !slices.Contains(topicNames(), args[0]) {
		return control.Query{}, notOneOf(args[0], "something to show", topicNames())
	}
	query, rest := control.Query{Topic: status.Topic(args[0])}, args[1:]
	if grouped, _ := protocols.Filters(); slices.Contains(grouped, query.Topic) {
		query.Groups = family
	}
	if control.TakesAddress(query.Topic) && len(rest) > 0 {
		address, err := control.ParseAddress(rest[0])
		if err != nil {
			return control.Query{}, usagef("%w", err)
		}
		query.Address, rest = address, rest[1:]
	}
	if len(rest) > 0 {
		if query.Groups, err = control.ParseGroups(rest[0]); err == nil {
			rest = rest[1:]
		}
	}
	if len(rest) > 0 {
		return control.Query{}, usagef("unexpected argument %q; see \"phloem show --help\"", rest[0])
	}
	return query, nil
}

// frrCommands gives the topic for each of FRR's "show" commands.
func frrCommands() map[string]status.Topic {
	commands := map[string]status.Topic{
		"ip mroute": status.Routes, "ip mroute count": status.Routes, "ip pim state": status.Routes, "ip pim upstream": status.Routes,
		"ip pim interface": status.Interfaces, "ip igmp interface": status.Interfaces,
		"ip pim neighbor": status.Neighbors, "ip pim secondary": status.Neighbors,
		"ip pim rp-info": status.RP, "ip pim bsrp-info": status.RP, "ip pim bsr rp-info": status.RP, "ip pim group-type": status.RP,
		"ip pim autorp": status.AutoRP,
		"ip pim bsr":    status.BSR, "ip pim assert": status.Asserts,
		"ip igmp groups": status.Members, "ip igmp sources": status.Members,
		"ip igmp join": status.Members, "ip igmp join-group": status.Members, "ip igmp static-group": status.Members,
		"ip pim rpf": status.RPF, "ip pim nexthop": status.RPF, "ip rpf": status.RPF,
		"bgp summary": status.BGP, "ip bgp summary": status.BGP,
		"ip pim interface traffic": status.Counters, "ip igmp statistics": status.Counters,
	}
	inIPv6 := strings.NewReplacer("ip ", "ipv6 ", "igmp", "mld")
	for command, topic := range maps.Clone(commands) {
		commands[inIPv6.Replace(command)] = topic
	}
	for _, what := range []string{"peer", "sa", "mesh-group"} {
		commands["ip msdp "+what] = status.MSDP
	}
	commands["ipv6 mld joins"], commands["bgp ipv6 summary"] = status.Members, status.BGP
	commands["ip route"], commands["ipv6 route"], commands["running-config"] = status.RIB, status.RIB, status.Config
	commands["bfd peers"], commands["vrf"] = status.BFD, status.VRFs
	return commands
}

// fromFRR replaces the longest of FRR's commands at the start of the arguments with its topic.
func fromFRR(args []string) ([]string, error) {
	known := frrCommands()
	for n := len(args); n > 0; n-- {
		if topic, ok := known[strings.Join(args[:n], " ")]; ok {
			return append([]string{string(topic)}, args[n:]...), nil
		}
	}
	if args[0] == "ip" || args[0] == "ipv6" {
		maps.DeleteFunc(known, func(command string, _ status.Topic) bool {
			return strings.Contains(command, "ipv6") != (args[0] == "ipv6")
		})
		return nil, notOneOf(strings.Join(args, " "), "one of FRR's commands that Phloem knows", slices.Sorted(maps.Keys(known)))
	}
	return args, nil
}
