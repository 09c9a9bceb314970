package check

import (
	"cmp"
	"context"
	"errors"
	"math"
	"net/netip"
	"slices"
	"time"

	"github.com/phloem-router/phloem/internal/control"
	"github.com/phloem-router/phloem/internal/protocols"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/internal/traffic"
	"github.com/phloem-router/phloem/labs/internal/expect"
	"github.com/phloem-router/phloem/labs/internal/report"
	"github.com/phloem-router/phloem/labs/internal/survey"
	"github.com/phloem-router/phloem/labs/internal/topology"
)

// Listening is how long a look at a lab waits for a group's packets on the links.
const Listening = 1200 * time.Millisecond

// probeLead is the time that routers get to build a tree for a probe, before any link is judged.
const probeLead = 2 * time.Second

// Trace follows a group's packets from one host to another. If the host sends too few, it sends some.
func (c *Checker) Trace(ctx context.Context, from, to string, group netip.Addr) (t report.Trace, err error) {
	source, err := c.lab.Node(from).Source(group)
	if err != nil {
		return t, err
	}
	defer c.enterVRF(c.vrfOf(ctx, from, group))()
	var s *survey.Survey
	lookOnce := func() (err error) {
		if s, err = c.Survey(ctx, group, source); err == nil && s.Members[to] {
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

// maxSuspects bounds the groups that are looked into after a failure.
const maxSuspects = 4

// traceLoss asks the routers first, since the packets that were lost may differ from those of a trace.
func (c *Checker) traceLoss(ctx context.Context, d report.Delivery) (report.Trace, error) {
	_, source := c.lab.Node(d.From).Attachment(d.Group)
	if s, err := c.Survey(ctx, d.Group, source.Addr()); err == nil && s.AllPhloem() {
		if t := s.Predict(d.From, d.To); !t.Arrives {
			return t, nil
		}
	}
	return c.Trace(ctx, d.From, d.To, d.Group)
}

// Diagnose looks for the cause of a step's failure, among the groups that the plan uses. It
// returns nil if it finds none, or if a router does not answer.
func (c *Checker) Diagnose(ctx context.Context, plan *expect.Plan, failed expect.Step, outcome report.Step) *report.Trace {
	defer c.enterVRF(failed.VRF)()
	if i := slices.IndexFunc(outcome.Deliveries, func(d report.Delivery) bool { return !d.Passed && d.Lost > 0 && !d.Ping }); i >= 0 {
		d := outcome.Deliveries[i]
		if ends := []*topology.Node{c.lab.Node(d.From), c.lab.Node(d.To)}; slices.ContainsFunc(ends, (*topology.Node).IsRouter) {
			return c.askRouters(ctx, d.Group) // a trace runs between hosts
		}
		if t, err := c.traceLoss(ctx, d); err == nil && !t.Arrives {
			return &t
		}
		return nil
	}
	if held(outcome.Wait) && held(outcome.Expect) {
		return nil
	}
	return c.askRouters(ctx, suspects(plan, failed)...)
}

// askRouters returns the first problem that one of them sees with one of the groups, or nil.
func (c *Checker) askRouters(ctx context.Context, groups ...netip.Addr) *report.Trace {
	for _, group := range groups {
		s, err := c.Survey(ctx, group, netip.Addr{})
		if err != nil {
			return nil
		}
		if r := s.RouterAtFault(); r != nil {
			return &report.Trace{Group: group, Hops: []report.Hop{}, Router: r.Name, Sentences: r.Sentences, Problem: r.Problems[0]}
		}
	}
	return nil
}

// suspects lists the group that a step joins, or else those of its part's joins.
func suspects(plan *expect.Plan, failed expect.Step) (groups []netip.Addr) {
	if join, ok := failed.Action.(expect.Join); ok {
		return []netip.Addr{join.Group}
	}
	for _, step := range plan.Steps {
		if join, ok := step.Action.(expect.Join); ok && step.Part == cmp.Or(failed.Part, step.Part) && !slices.Contains(groups, join.Group) {
			groups = append(groups, join.Group)
		}
	}
	return groups[:min(len(groups), maxSuspects)]
}

// State returns all that each running router will say, by topic.
func (c *Checker) State(ctx context.Context) map[string]map[status.Topic]status.Report {
	state := map[string]map[status.Topic]status.Report{}
	for _, r := range c.routers {
		state[r.name] = map[status.Topic]status.Report{}
		for _, topic := range protocols.Topics() {
			limited, cancel := context.WithTimeout(ctx, answerTimeout)
			answer, err := r.ask(limited, control.Query{Topic: topic})
			if cancel(); err == nil { // FRR and pimd know only some
				state[r.name][topic] = answer
			} else if errors.Is(err, context.DeadlineExceeded) {
				break
			}
		}
	}
	return state
}
