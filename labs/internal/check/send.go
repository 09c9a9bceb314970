package check

import (
	"cmp"
	"context"
	"math"
	"net/netip"
	"slices"
	"time"

	"github.com/phloem-router/phloem/internal/traffic"
	"github.com/phloem-router/phloem/labs/internal/expect"
	"github.com/phloem-router/phloem/labs/internal/report"
	"github.com/phloem-router/phloem/labs/internal/topology"
)

// linger is the one fixed wait: nothing announces a late duplicate, or a packet
// on its way to where it should not go.
const linger = 100 * time.Millisecond

func (c *Checker) send(ctx context.Context, a expect.Send, timeout time.Duration, out *report.Step) (err error) {
	if a.Tree.Timeout > 0 {
		if out.Tree, err = c.awaitTree(ctx, a); err != nil {
			return err
		}
	}
	s, err := c.openStream(a)
	defer func() { err = cmp.Or(err, s.close()) }()
	if err != nil {
		return err
	}
	if a.Allow.Reason != "" {
		out.Allow = new(report.Allowance(a.Allow))
	}
	if len(a.During) == 0 {
		s.last.Store(int64(a.Count))
		err = s.run(ctx)
	} else {
		err = c.sendThrough(ctx, s, timeout, out)
	}
	if err != nil {
		return err
	}
	if _, err := c.await(ctx, timeout, c.forAll(s, flow.complete)); err != nil {
		return err
	}
	if err := pause(ctx, linger); err != nil {
		return err
	}
	for _, f := range c.flows(s) {
		out.Deliveries = append(out.Deliveries, f.judge())
	}
	return nil
}

// The packets of a warm-up come at this rate, and so many in a row must arrive.
const warmUpRate, warmUpRun = 10, 10

// warmUp sends a stream of its own until every receiver gets that steadily, or the time is up.
func (c *Checker) warmUp(ctx context.Context, a expect.Send) error {
	a.Rate = warmUpRate * a.Sources
	err := c.whileSending(ctx, a, func(s *stream) error {
		_, err := c.await(ctx, a.WarmUp, c.forAll(s, flow.steady))
		return err
	})
	return cmp.Or(err, pause(ctx, linger))
}

// sendThrough keeps the stream going for as long as its During steps take.
func (c *Checker) sendThrough(ctx context.Context, s *stream, timeout time.Duration, out *report.Step) error {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	s.last.Store(math.MaxInt64)
	result := make(chan error, 1)
	go func() {
		err := s.run(ctx)
		if err != nil {
			cancel(err)
		}
		result <- err
	}()

	lead := time.Duration(s.Count*s.Sources) * time.Second / time.Duration(s.Rate)
	flowing, err := c.await(ctx, lead+timeout, c.forAll(s, flow.underWay))
	for _, step := range s.During {
		if !flowing || err != nil || !delivered(*out) {
			break
		}
		out.During = append(out.During, c.Step(ctx, step))
	}
	if !flowing && err == nil {
		out.During = append(out.During, report.Step{
			Name: s.During[0].Name, Place: s.During[0].Place, Error: "not begun, because the stream was not arriving",
		})
	}
	s.last.Store(s.begun.Load() + int64(s.Count))
	return cmp.Or(<-result, err)
}

func (c *Checker) forAll(s *stream, test func(flow) bool) func() (bool, error) {
	return func() (bool, error) {
		return !slices.ContainsFunc(c.flows(s), func(f flow) bool { return !test(f) }), nil
	}
}

// flows pairs each sender with each other host that is a member or should be.
func (c *Checker) flows(s *stream) []flow {
	type origin struct {
		stream  uint64
		address netip.Addr
	}
	heard, overflow := map[*member]map[origin]traffic.Stream{}, map[*member]uint64{}
	for key, m := range c.members {
		if !slices.Contains(s.Groups, key.group) {
			continue
		}
		r := m.Report()
		heard[m], overflow[m] = map[origin]traffic.Stream{}, r.Overflow
		for _, one := range r.Streams {
			heard[m][origin{one.ID, one.Source}] = one
		}
	}
	var flows []flow
	for _, feed := range s.feeds {
		from := feed.host
		for _, to := range c.lab.Names((*topology.Node).TakesTraffic) {
			m := cmp.Or(c.members[membership{to, feed.group, ""}], c.members[membership{to, feed.group, from}])
			f := flow{plan: s.Send, group: feed.group, from: from, to: to, joined: m != nil, overflow: overflow[m]}
			if to == from || !f.joined && !f.wanted() {
				continue
			}
			for _, sender := range feed.senders {
				f.sources = append(f.sources, source{sender.Sent(), heard[m][origin{sender.ID(), sender.address}]})
			}
			flows = append(flows, f)
		}
	}
	for _, p := range s.pings {
		flows = append(flows, flow{plan: s.Send, group: p.group, from: p.from, to: p.to, joined: true, ping: true, sources: []source{{p.Sent(), p.Replies()}}})
	}
	return flows
}
