package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/phloem-router/phloem/internal/terminal"
	"github.com/phloem-router/phloem/internal/traffic"
)

func sendCommand() *cli.Command {
	return &cli.Command{
		Name:      "send",
		Usage:     "send numbered test packets to a group",
		ArgsUsage: "GROUP",
		Flags: append([]cli.Flag{
			&cli.Uint64Flag{Name: "count", Value: 10, Usage: "send `N` packets, or with 0 until interrupted"},
			&cli.Float64Flag{Name: "rate", Value: traffic.DefaultRate, Usage: "send `N` packets a second"},
			&cli.IntFlag{Name: "size", Value: traffic.DefaultSize, Usage: "put `BYTES` of UDP payload in each packet"},
			&cli.IntFlag{Name: "ttl", Value: traffic.DefaultTTL, Usage: "start packets with a time to live, or hop limit, of `N`"},
			&cli.StringFlag{Name: "name", DefaultText: "the host name", Usage: "appear to receivers as `NAME`"},
		}, trafficFlags()...),
		Action: sendTraffic,
	}
}

func recvCommand() *cli.Command {
	return &cli.Command{
		Name:      "recv",
		Usage:     "join a group and count loss, duplicates, order and delay",
		ArgsUsage: "GROUP",
		Flags: append([]cli.Flag{
			&cli.Uint64Flag{Name: "count", DefaultText: "no limit", Usage: "stop after `N` packets, and fail with fewer"},
			&cli.StringFlag{Name: "duration", DefaultText: "no limit", Usage: "stop after `TIME`, such as 30s"},
			&cli.StringFlag{Name: "source", Usage: "join only the sender with this `ADDRESS`"},
		}, trafficFlags()...),
		Action: receiveTraffic,
	}
}

func trafficFlags() []cli.Flag {
	return []cli.Flag{
		&cli.IntFlag{Name: "port", Value: traffic.DefaultPort, Usage: "use this UDP `PORT`"},
		&cli.StringFlag{Name: "interface", DefaultText: "by the routing table", Usage: "use the interface `NAME`"},
		&cli.BoolFlag{Name: "json", DisableDefaultText: true, Usage: "print only the result, as JSON"},
	}
}

// trafficTarget returns the group and port of the command line.
func trafficTarget(c *cli.Context) (netip.AddrPort, error) {
	if c.NArg() != 1 {
		return netip.AddrPort{}, usagef("usage: %s GROUP, as in: %[1]s 239.1.1.1", c.Command.HelpName)
	}
	text, port := strings.TrimSpace(c.Args().First()), c.Int("port")
	if withPort, err := netip.ParseAddrPort(text); err == nil {
		return netip.AddrPort{}, usagef("give the port by itself: %s --port %d", terminal.Printable(withPort.Addr().String()), withPort.Port())
	}
	switch group, err := netip.ParseAddr(text); {
	case group.Zone() != "":
		return netip.AddrPort{}, usagef("give the interface by itself: %s --interface %s", group.WithZone(""), terminal.Printable(group.Zone()))
	case err != nil || !group.IsMulticast() || group.Is4In6():
		return netip.AddrPort{}, usagef("%q is not a group; use an address from 224.0.0.0 to 239.255.255.255, or one in ff00::/8", text)
	case port < 1 || port > 65535:
		return netip.AddrPort{}, usagef("--port %d is out of range; use 1 to 65535", port)
	default:
		return netip.AddrPortFrom(group, uint16(port)), nil
	}
}

// withRouteAdvice says what to type when the system cannot choose an interface.
func withRouteAdvice(err error, group netip.Addr) error {
	switch noRoute := errors.Is(err, traffic.ErrNoRoute); {
	case noRoute && group.Is6():
		return fmt.Errorf("%w; choose an interface with --interface NAME", err)
	case noRoute:
		return fmt.Errorf("%w; choose an interface with --interface NAME, or add a route: ip route add 224.0.0.0/4 dev NAME", err)
	}
	return err
}

// trafficProgress is where lines go that are not the result.
func trafficProgress(c *cli.Context) io.Writer {
	if c.Bool("json") {
		return c.App.ErrWriter
	}
	return c.App.Writer
}

func senderConfig(c *cli.Context) (traffic.SenderConfig, error) {
	target, err := trafficTarget(c)
	if err != nil {
		return traffic.SenderConfig{}, err
	}
	config := traffic.SenderConfig{
		Group: target.Addr(), Port: target.Port(), Interface: c.String("interface"), Name: c.String("name"),
		TTL: c.Int("ttl"), Size: c.Int("size"), Rate: c.Float64("rate"), Count: c.Uint64("count"), Loopback: true,
	}
	if !c.IsSet("name") {
		config.Name, _ = os.Hostname() // A sender needs no name.
	}
	// The traffic package would take zero for its default.
	for _, name := range []string{"ttl", "size", "rate"} {
		if c.Float64(name) == 0 {
			return config, usagef("--%s must be more than 0", name)
		}
	}
	if err := config.Check(); err != nil {
		return config, usagef("%w", err)
	}
	return config, nil
}

type sendResult struct {
	Group  netip.Addr `json:"group"`
	Port   uint16     `json:"port"`
	Name   string     `json:"name"`
	Source netip.Addr `json:"source"`
	Stream string     `json:"stream"`
	Sent   uint64     `json:"sent"`
	// Seconds is the time from the first packet to the end.
	Seconds float64 `json:"seconds"`
}

func sendTraffic(c *cli.Context) error {
	config, err := senderConfig(c)
	if err != nil {
		return err
	}
	sender, err := traffic.NewSender(config)
	if err != nil {
		return withRouteAdvice(err, config.Group)
	}
	defer sender.Close() //nolint:errcheck // A UDP socket holds nothing back.

	amount := "until interrupted"
	if config.Count > 0 {
		amount = packetCount(config.Count)
	}
	fmt.Fprintf(trafficProgress(c), "sending %s to %s port %d from %s: %d bytes, %s a second, TTL %d\n",
		amount, config.Group, config.Port, sender.Source(), config.Size, strconv.FormatFloat(config.Rate, 'f', -1, 64), config.TTL)
	start := time.Now()
	err = sender.Run(c.Context)
	elapsed := time.Since(start).Round(time.Millisecond)

	if c.Bool("json") {
		return errors.Join(err, printJSON(c.App.Writer, sendResult{
			Group: config.Group, Port: config.Port, Name: config.Name, Source: sender.Source(),
			Stream: streamID(sender.ID()), Sent: sender.Sent(), Seconds: elapsed.Seconds(),
		}))
	}
	fmt.Fprintf(c.App.Writer, "sent %s in %s\n", packetCount(sender.Sent()), elapsed)
	return err
}

func receiverConfig(c *cli.Context) (config traffic.ReceiverConfig, limit time.Duration, err error) {
	target, err := trafficTarget(c)
	if err != nil {
		return config, 0, err
	}
	config = traffic.ReceiverConfig{Group: target.Addr(), Port: target.Port(), Interface: c.String("interface"), Count: c.Uint64("count")}
	if text := c.String("source"); c.IsSet("source") {
		if config.Source, err = netip.ParseAddr(text); err != nil {
			return config, 0, usagef("--source %q is not an IP address", text)
		}
	}
	if text := c.String("duration"); c.IsSet("duration") {
		if limit, err = time.ParseDuration(text); err != nil || limit < 0 {
			return config, 0, usagef("--duration %q is not a time with a unit, such as 30s or 5m", text)
		}
	}
	if err := config.Check(); err != nil {
		return config, 0, usagef("%w", err)
	}
	return config, limit, nil
}

func receiveTraffic(c *cli.Context) error {
	config, limit, err := receiverConfig(c)
	if err != nil {
		return err
	}
	progress := trafficProgress(c)
	config.OnStream = func(s traffic.Stream) {
		fmt.Fprintf(progress, "hearing %s, from packet %d\n", senderLabel(s), s.First)
	}
	receiver, err := traffic.NewReceiver(config)
	if err != nil {
		return withRouteAdvice(err, config.Group)
	}
	defer receiver.Close() //nolint:errcheck // A UDP socket holds nothing back.

	joined := fmt.Sprintf("joined %s port %d", config.Group, config.Port)
	if config.Source.IsValid() {
		joined += " for the source " + config.Source.String()
	}
	fmt.Fprintln(progress, joined)

	ctx := c.Context
	if limit > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, limit)
		defer cancel()
	}
	if err := receiver.Run(ctx); err != nil {
		return err
	}
	return printReception(c.App.Writer, config, receiver.Report(), c.Bool("json"))
}
