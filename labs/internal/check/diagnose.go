package check

import (
	"cmp"
	"context"
	"errors"
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/internal/control"
	"github.com/phloem-router/phloem/internal/protocols"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/labs/internal/expect"
	"github.com/phloem-router/phloem/labs/internal/report"
)

// maxSuspects bounds the groups that are looked into after a failure.
const maxSuspects = 4

// traceLoss asks the routers first, since the packets that were lost may differ from those of a trace.
func (c *Checker) traceLoss(ctx context.Context, d report.Delivery) (report.Trace, error) {
	_, source := c.lab.Node(d.From).Attachment()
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
	if i := slices.IndexFunc(outcome.Deliveries, func(d report.Delivery) bool { return !d.Passed && d.Lost > 0 }); i >= 0 {
		d := outcome.Deliveries[i]
		if t, err := c.traceLoss(ctx, d); err == nil && !t.Arrives {
			return &t
		}
		return nil
	}
	if held(outcome.Wait) && held(outcome.Expect) {
		return nil
	}
	for _, group := range suspects(plan, failed) {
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
