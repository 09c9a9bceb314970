package check

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net/netip"
	"slices"
	"sync/atomic"
	"time"

	"github.com/vishvananda/netlink"

	"github.com/phloem-router/phloem/internal/traffic"
	"github.com/phloem-router/phloem/labs/internal/expect"
	"github.com/phloem-router/phloem/labs/internal/ipcmd"
)

// maxLag bounds the burst with which a stream catches up after a stall.
const maxLag = 10 * time.Millisecond

// A stream sends in rounds: one packet from every source of every host.
type stream struct {
	expect.Send
	feeds []*feed
	pings []ping
	// begun counts rounds, and last is the one after which the stream ends.
	begun, last atomic.Int64
	cleanup     []func() error
}

// A feed is one host's sockets for one group, one for each source.
type feed struct {
	host    string
	group   netip.Addr
	senders []sender
}

// A sender is a socket, and the address that it was told to send from.
type sender struct {
	*traffic.Sender
	address netip.Addr
}

// openStream prepares the sockets, and sends nothing. The caller closes the
// result even after an error.
func (c *Checker) openStream(a expect.Send) (*stream, error) {
	s := &stream{Send: a}
	for _, host := range a.From {
		added := map[netip.Addr]bool{}
		for _, group := range a.Groups {
			if err := c.openFeed(s, host, group, added); err != nil {
				return s, fmt.Errorf("on %s: %w", host, err)
			}
		}
	}
	if a.Ping {
		return s, c.openPings(s)
	}
	return s, nil
}

// openFeed gives the host those further source addresses that have not been added for another group.
func (c *Checker) openFeed(s *stream, host string, group netip.Addr, added map[netip.Addr]bool) error {
	ns := c.namespace(host)
	device, _ := c.lab.Node(host).Attachment(group)
	sources, err := expect.Sources(c.lab, host, group, s.Sources)
	if err != nil {
		return err
	}
	f := &feed{host: host, group: group}
	s.feeds = append(s.feeds, f)
	return ns.Netlink(func(h *netlink.Handle) error {
		for i, source := range sources {
			if i > 0 && !added[source] {
				command, err := addAddress(h, source, device)
				if err != nil {
					return err
				}
				command.Verb, added[source] = ipcmd.DeleteAddress, true
				s.cleanup = append(s.cleanup, func() error { return ns.Netlink(command.Apply) })
			}
			socket, err := traffic.NewSender(traffic.SenderConfig{
				Group: group, Port: port, Interface: device, Source: source, Name: host, Size: s.Size, TTL: s.TTL,
			})
			if err != nil {
				return err
			}
			f.senders = append(f.senders, sender{socket, source})
			s.cleanup = append(s.cleanup, socket.Close)
		}
		return nil
	})
}

// addAddress gives a host one more address. A check that was killed may have left it
// there already.
func addAddress(h *netlink.Handle, address netip.Addr, device string) (ipcmd.Command, error) {
	command, err := ipcmd.Parse(fmt.Sprintf("ip address add %s dev %s nodad", address, device))
	if err != nil {
		return command, err
	}
	if err := command.Apply(h); !errors.Is(err, fs.ErrExist) {
		return command, err
	}
	return command, nil
}

func (s *stream) close() error {
	var errs []error
	for _, f := range slices.Backward(s.cleanup) {
		errs = append(errs, f())
	}
	return errors.Join(errs...)
}

func (s *stream) run(ctx context.Context) error {
	interval, due := time.Second/time.Duration(s.Rate), time.Now()
	for s.begun.Add(1) <= s.last.Load() {
		for source := range s.Sources {
			if err := pause(ctx, time.Until(due)); err != nil {
				return err
			}
			if time.Since(due) > maxLag {
				due = time.Now()
			}
			due = due.Add(interval)
			for _, f := range s.feeds {
				if err := f.senders[source].Send(); err != nil {
					return fmt.Errorf("%s cannot send: %w", f.host, err)
				}
			}
		}
		for _, p := range s.pings {
			if err := p.Send(); err != nil {
				return fmt.Errorf("%s cannot ping %s: %w", p.from, p.to, err)
			}
		}
	}
	return nil
}
