package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/phloem-router/phloem/internal/control"
	"github.com/phloem-router/phloem/internal/explain"
	"github.com/phloem-router/phloem/internal/groupaddr"
	"github.com/phloem-router/phloem/internal/mtrace"
	"github.com/phloem-router/phloem/internal/mtrace/codec"
	"github.com/phloem-router/phloem/internal/table"
	"github.com/phloem-router/phloem/internal/terminal"
	"github.com/phloem-router/phloem/internal/words"
)

func mtraceCommand() *cli.Command {
	return &cli.Command{
		Name:      "mtrace",
		Usage:     "trace a stream from here back to its source, and find where it stops",
		ArgsUsage: "SOURCE GROUP",
		Description: "Type it on a receiver or its router, while the source is sending. With '*' as SOURCE it traces the shared tree.\n" +
			`Routers answer the clients that their key "mtrace" lists. The exit status is 1 unless the stream arrives.`,
		Flags: []cli.Flag{
			&cli.StringFlag{Name: "router", DefaultText: "this machine, or that of its link", Usage: "start at the router with this `ADDRESS`"},
			&cli.StringFlag{Name: "source-router", DefaultText: "by the routes to the source", Usage: "trace the source's side of the RP from this `ADDRESS`"},
			&cli.StringFlag{Name: "client", DefaultText: "by the routing table", Usage: "ask from this machine's `ADDRESS`"},
			&cli.StringFlag{Name: "interface", DefaultText: "by the routing table", Usage: "look for the router on the interface `NAME`"},
			&cli.StringFlag{Name: "vrf", Usage: "trace in the VRF `NAME`, and not the default one"},
			&cli.IntFlag{Name: "max-hops", Value: 32, Usage: "pass at most `N` routers"},
			&cli.DurationFlag{Name: "timeout", Value: 3 * time.Second, Usage: "wait this `TIME` for each reply"},
			&cli.DurationFlag{Name: "interval", Value: 2 * time.Second, Usage: "count packets for this `TIME`"},
			&cli.BoolFlag{Name: "json", DisableDefaultText: true, Usage: "print JSON instead of a table"},
		},
		Action: counted(traceStream),
	}
}

func mtraceOptions(c *cli.Context) (o mtrace.Options, err error) {
	o = mtrace.Options{Interface: c.String("interface"), VRF: c.String("vrf"), MaxHops: c.Int("max-hops"), Timeout: c.Duration("timeout"), Interval: c.Duration("interval")}
	if first, _ := netip.ParseAddr(c.Args().First()); first.IsMulticast() {
		return o, fmt.Errorf("the source comes first, as in: phloem mtrace SOURCE %s", first.WithZone(""))
	}
	switch o.Group, o.Source, err = control.ParseChannel(c.Args().Get(1), c.Args().Get(0)); {
	case err != nil:
		return o, err
	case !groupaddr.IsRoutable(o.Group):
		return o, fmt.Errorf("no router forwards %s, so there is nothing to trace; use a group of a wider scope", o.Group)
	case o.Source.IsValid() && !codec.IsUnicast(o.Source):
		return o, fmt.Errorf("no router forwards packets from %s; use the sender's routable address", o.Source)
	case o.MaxHops < 1 || o.MaxHops > 255:
		return o, errors.New("--max-hops must be from 1 to 255")
	case o.Timeout < 10*time.Millisecond || o.Timeout > time.Minute:
		return o, errors.New("--timeout must be from 10ms to 1m")
	case o.Interval < 100*time.Millisecond || o.Interval > time.Hour:
		return o, errors.New("--interval must be from 100ms to 1h")
	}
	for flag, address := range map[string]*netip.Addr{"router": &o.Router, "source-router": &o.SourceRouter, "client": &o.Client} {
		a, _ := netip.ParseAddr(c.String(flag))
		isUsable := a.Is6() == o.Group.Is6() && a.Zone() == "" && (codec.IsUnicast(a) || flag == "router" && a.IsLinkLocalUnicast())
		if *address = a; c.IsSet(flag) && !isUsable {
			return o, fmt.Errorf("--%s: %q is not a unicast %s address; a link-local router's interface goes in --interface", flag, c.String(flag), words.Family(o.Group))
		}
	}
	return o, nil
}

func traceStream(c *cli.Context) error {
	options, err := mtraceOptions(c)
	if err != nil {
		return usagef("%w", err)
	}
	report, err := mtrace.Run(c.Context, options)
	switch {
	case errors.Is(err, context.Canceled):
		return exitStatus(1)
	case err != nil:
	case c.Bool("json"):
		err = printJSON(c.App.Writer, report)
	default:
		err = printTrace(c.App.Writer, report)
	}
	if err == nil && report.Outcome != mtrace.Arrives {
		return exitStatus(1)
	}
	return err
}

func printTrace(w io.Writer, r mtrace.Report) error {
	fmt.Fprintf(w, "From %s back to %s, in the group %s\n\n", r.Client, table.Any(r.Source), r.Group)
	number := 0
	t := table.Of("HOP ROUTER OUT IN MODE PACKETS NEW RATE OF CODE FLAGS", r.Hops, func(h mtrace.Hop) []any {
		number++
		flags := table.Flags("rp to-rp", h.RP, h.SourceSide && h.Tunnel == "" && !h.RP)
		if h.Tunnel != "" {
			flags = append(flags, h.Tunnel)
		}
		if number == r.Hop {
			flags = append(flags, "STOP")
		}
		return []any{number, h.Router, h.Out, h.In, h.Mode, h.Packets, h.New, h.Rate, h.Counted, h.Code, table.List(flags)}
	})
	if t.Optional = []string{"RATE", "MODE"}; len(t.Rows) > 0 {
		omitColumns(&t)
		if err := printTable(w, t.Header, fold(t.Header, t.Rows)); err != nil {
			return err
		}
		fmt.Fprintln(w)
	}
	sentences := append([]string{r.Text}, r.Notes...)
	if r.Outcome == mtrace.Stops {
		command := strings.TrimSpace(fmt.Sprintf("phloem explain %s %s", r.Group, table.Cell(r.Source)))
		sentences[0] = fmt.Sprintf("The stream stops at hop %d, %s (%s): %s", r.Hop, r.Router, r.Cause, r.Text)
		if r.Hops[r.Hop-1].Cause != "" {
			sentences = append(sentences, fmt.Sprintf("For the fix, type %q on that router.", command))
		}
	}
	for i, sentence := range sentences {
		sentences[i] = terminal.Escape(sentence)
	}
	explain.Write(w, "", sentences, nil)
	return nil
}
