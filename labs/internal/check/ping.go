package check

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/internal/traffic"
)

// A ping is the echo requests from one host to another that go beside a stream.
type ping struct {
	*traffic.Pinger
	from, to string
	// group is the stream's first of the requests' family.
	group netip.Addr
}

// openPings prepares one in each family of the stream's groups, from each sender to each of its receivers.
func (c *Checker) openPings(s *stream) error {
	for _, f := range s.feeds {
		for _, to := range s.To {
			opened := func(p ping) bool { return p.from == f.host && p.to == to && p.group.Is6() == f.group.Is6() }
			if !s.Wanted(f.host, to) || slices.ContainsFunc(s.pings, opened) {
				continue
			}
			p := ping{from: f.host, to: to, group: f.group}
			_, target := c.lab.Node(to).Attachment(f.group)
			err := c.namespace(f.host).Do(func() (err error) {
				p.Pinger, err = traffic.NewPinger(f.senders[0].address, target.Addr(), s.Size)
				return err
			})
			if err != nil {
				return fmt.Errorf("on %s: %w", f.host, err)
			}
			s.pings, s.cleanup = append(s.pings, p), append(s.cleanup, p.Close)
		}
	}
	return nil
}
