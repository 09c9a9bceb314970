// Package meter measures what each part of a lab costs, while a checker runs its steps. The
// routers tell of their entries and messages, and the data is counted on the links.
package meter

import (
	"context"
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/labs/internal/check"
	"github.com/phloem-router/phloem/labs/internal/expect"
	"github.com/phloem-router/phloem/labs/internal/report"
	"github.com/phloem-router/phloem/labs/internal/topology"
)

// A Meter stands between a plan and its checker.
type Meter struct {
	lab     *topology.Topology
	plan    *expect.Plan
	checker *check.Checker
	taps    []*tap
	// sent is what the routers had sent when the last step ended.
	sent  snapshot
	parts []*part
}

// A part is what has been measured of one so far.
type part struct {
	report.Cost
	passed int // steps
	groups []netip.Addr
	// senders has the number of addresses from which each host has sent.
	senders        map[string]int
	first, settled counts
	// during counts the messages sent in the part's steps, and ever those up to its last.
	during, ever messages
}

// Start listens on every link, unless the plan compares nothing.
func Start(ctx context.Context, lab *topology.Topology, plan *expect.Plan, c *check.Checker) (m *Meter, err error) {
	m = &Meter{lab: lab, plan: plan, checker: c}
	if !plan.Compare {
		return m, nil
	}
	if m.sent, err = m.count(ctx); err == nil {
		err = m.listen()
	}
	if err != nil {
		m.Close()
		return nil, err
	}
	return m, nil
}

// Step runs a step, which also fails if it cannot be measured.
func (m *Meter) Step(ctx context.Context, step expect.Step) report.Step {
	if !m.plan.Compare {
		return m.checker.Step(ctx, step)
	}
	send, _ := step.Action.(expect.Send)
	m.reset(send.Groups)
	outcome := m.checker.Step(ctx, step)
	if outcome.Error == "" {
		if err := m.measure(ctx, step, outcome); err != nil {
			outcome.Passed, outcome.Error = false, err.Error()
		}
	}
	if ctx.Err() != nil { // a part that was cut short has no verdict
		m.parts = slices.DeleteFunc(m.parts, func(p *part) bool { return p.Part == step.Part })
	} else if step.Part != "" {
		m.part(step.Part).judge(outcome)
	}
	return outcome
}

func (m *Meter) part(name string) *part {
	if i := slices.IndexFunc(m.parts, func(p *part) bool { return p.Part == name }); i >= 0 {
		return m.parts[i]
	}
	p := &part{Cost: report.Cost{Part: name, State: []report.State{}}, senders: map[string]int{}, during: messages{}}
	m.parts = append(m.parts, p)
	return p
}

func (p *part) judge(outcome report.Step) {
	if outcome.Passed {
		p.passed++
	}
	for _, d := range outcome.Deliveries {
		p.Expected, p.Received, p.Duplicates = p.Expected+d.Expected, p.Received+d.Received, p.Duplicates+d.Duplicates
	}
}

func (m *Meter) measure(ctx context.Context, step expect.Step, outcome report.Step) error {
	before := m.sent
	now, err := m.count(ctx)
	if err != nil {
		return err
	}
	if m.sent = now; step.Part == "" {
		return nil
	}
	p := m.part(step.Part)
	p.during.add(now.since(before))
	p.ever = now.since(nil)

	send, ok := step.Action.(expect.Send)
	if !ok {
		return nil
	}
	if p.settled, err = m.countData(outcome.Deliveries); err != nil {
		return err
	}
	if !slices.ContainsFunc(send.From, func(host string) bool { return p.senders[host] > 0 }) {
		p.first.add(p.settled)
	}
	for _, host := range send.From {
		p.senders[host] = max(p.senders[host], send.Sources)
	}
	p.groups = append(p.groups, send.Groups...)
	return m.readState(ctx, p)
}

// readState counts the entries of the part's groups. That of a range is there without any group.
func (m *Meter) readState(ctx context.Context, p *part) error {
	answers, err := m.checker.Ask(ctx, status.Routes)
	if err != nil {
		return err
	}
	var state report.State
	for _, n := range p.senders {
		state.Senders += n
	}
	for _, name := range m.lab.Names((*topology.Node).IsRouter) {
		held := report.Held{Router: name}
		for _, e := range answers[name].Routes {
			if e.Group.IsSingleIP() && slices.Contains(p.groups, e.Group.Addr()) {
				held.Entries, p.Mode = held.Entries+1, e.Mode
			}
		}
		state.Entries, state.Routers = state.Entries+held.Entries, append(state.Routers, held)
	}
	p.State = append(p.State, state)
	return nil
}

// Costs has each part that was begun and not interrupted.
func (m *Meter) Costs() (costs []report.Cost) {
	for _, p := range m.parts {
		c := p.Cost
		c.Passed = p.passed == m.plan.StepsFor(p.Part)-m.plan.StepsFor("")
		c.Standing, c.Signalling = p.ever.only(p.Mode, isStanding), p.during.only(p.Mode, signals)
		c.First, c.Settled = p.first.report(m.taps), p.settled.report(m.taps)
		costs = append(costs, c)
	}
	return costs
}
