package check

import (
	"cmp"
	"context"
	"math"
	"net/netip"
	"time"

	"github.com/phloem-router/phloem/internal/traffic"
	"github.com/phloem-router/phloem/labs/internal/expect"
	"github.com/phloem-router/phloem/labs/internal/report"
	"github.com/phloem-router/phloem/labs/internal/survey"
)

// Listening is how long a look at a lab waits for a group's packets on the links.
const Listening = 1200 * time.Millisecond

// probeLead is the time that routers get to build a tree for a probe, before any link is judged.
const probeLead = 2 * time.Second

// Trace follows a group's packets from one host to another. If the host sends too few, it sends some.
func (c *Checker) Trace(ctx context.Context, from, to string, group netip.Addr) (t report.Trace, err error) {
	_, source := c.lab.Node(from).Attachment()
	var s *survey.Survey
	lookOnce := func() (err error) {
		if s, err = c.Survey(ctx, group, source.Addr()); err == nil && s.Members[to] {
			err = c.count(ctx, s, from, to)
		}
		if err == nil {
			t = s.Follow(from, to)
		}
		return err
	}
	// A tree that is being built may lose some.
	look := func() error {
		if err := lookOnce(); err != nil || t.Arrives || t.Received == 0 {
			return err
		}
		return lookOnce()
	}
	if err := look(); err != nil || t.Arrives || !s.Members[to] || s.Sent > 1 {
		return t, err
	}
	probe := expect.Send{From: []string{from}, Groups: []netip.Addr{group}, Sources: 1, Size: traffic.DefaultSize, Rate: warmUpRate}
	err = c.whileSending(ctx, probe, func(*stream) error { return cmp.Or(pause(ctx, probeLead), look()) })
	t.Probed = true
	return t, err
}

// whileSending keeps a stream going for as long as do takes.
func (c *Checker) whileSending(ctx context.Context, a expect.Send, do func(*stream) error) (err error) {
	s, err := c.openStream(a)
	defer func() { err = cmp.Or(err, s.close()) }()
	if err != nil {
		return err
	}
	s.last.Store(math.MaxInt64)
	result := make(chan error, 1)
	go func() { result <- s.run(ctx) }()
	err = do(s)
	s.last.Store(0)
	return cmp.Or(<-result, err)
}
