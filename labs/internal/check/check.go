// Package check carries out a lab's steps and judges the outcome. It needs only
// the names of the nodes' namespaces, so it does not matter who built them.
package check

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/labs/internal/expect"
	"github.com/phloem-router/phloem/labs/internal/namespace"
	"github.com/phloem-router/phloem/labs/internal/report"
	"github.com/phloem-router/phloem/labs/internal/topology"
)

const (
	pollInterval    = 20 * time.Millisecond
	maxPollInterval = 500 * time.Millisecond
)

// A Checker runs steps against one deployed lab, one at a time.
type Checker struct {
	lab     *topology.Topology
	routers []*router
	members map[membership]*member
	// vrf is the one about which the routers are asked, or empty for the default one.
	vrf string
}

// An AbsentError names a router that is not running.
type AbsentError string

func (e AbsentError) Error() string { return "router " + string(e) + " is not running" }

// New finds the lab's routers, and fails unless every one answers. If lenient, it passes over
// those that are not running.
func New(ctx context.Context, lab *topology.Topology, lenient bool) (*Checker, error) {
	c := &Checker{lab: lab, members: map[membership]*member{}}
	for _, name := range lab.Names((*topology.Node).Answers) {
		r, err := findRouter(ctx, lab.Node(name), c.namespace(name))
		switch absent := errors.Is(err, namespace.ErrNoRouter); {
		case absent && lenient:
			continue
		case absent:
			return nil, AbsentError(name)
		case err != nil:
			return nil, fmt.Errorf("on %s, %w", name, err)
		}
		c.routers = append(c.routers, r)
	}
	return c, nil
}

// Close makes every host leave its groups.
func (c *Checker) Close() {
	for key := range c.members {
		_ = c.leave(key) // the verdict has been given
	}
}

// Routers describes the routers.
func (c *Checker) Routers() []report.Router {
	routers := []report.Router{}
	for _, n := range c.lab.Nodes {
		if r := c.router(n.Name); r != nil {
			routers = append(routers, report.Router{
				Name: r.name, FRR: r.frr, Pimd: r.pimd, Dataplane: r.plane.Name, Fallback: r.plane.Fallback, Exited: r.exited(),
			})
		} else if n.Opaque {
			routers = append(routers, report.Router{Name: n.Name, Opaque: true, Dataplane: report.UnknownPlane})
		}
	}
	return routers
}

func (c *Checker) namespace(node string) namespace.Namespace { return c.lab.Namespace(node) }

// Step runs one step. Its outcome means nothing if ctx has ended.
func (c *Checker) Step(ctx context.Context, step expect.Step) report.Step {
	defer c.enterVRF(step.VRF)()
	start := time.Now()
	out := report.Step{Name: step.Name, Place: step.Place, Part: step.Part}
	err := c.perform(ctx, step, &out)
	// A router's end explains whatever else went wrong.
	if err := cmp.Or(c.allRunning(), err); err != nil {
		out.Error = err.Error()
	}
	out.Passed = out.Error == "" && delivered(out) && held(out.Wait) && held(out.Expect)
	out.Seconds = status.SecondsOf(time.Since(start))
	return out
}

func delivered(step report.Step) bool {
	return !slices.ContainsFunc(step.During, func(s report.Step) bool { return !s.Passed }) &&
		!slices.ContainsFunc(step.Deliveries, func(d report.Delivery) bool { return !d.Passed })
}

func held(findings []report.Finding) bool {
	return !slices.ContainsFunc(findings, func(f report.Finding) bool { return !f.Passed })
}

func (c *Checker) perform(ctx context.Context, step expect.Step, out *report.Step) error {
	// The taps are to hear only the packets that count. If those of a warm-up never arrive, the
	// stream that follows shows who lacks what.
	if send, ok := step.Action.(expect.Send); ok && send.WarmUp > 0 {
		if err := c.warmUp(ctx, send); err != nil {
			return err
		}
	}
	taps, err := c.openTaps(step.Taps())
	defer taps.close()
	if err != nil {
		return err
	}
	if err := c.act(ctx, step, out); err != nil {
		return err
	}
	if out.Trace, err = trace(step, taps); err != nil || !delivered(*out) {
		return err
	}
	_, err = c.await(ctx, step.Timeout, func() (bool, error) {
		out.Wait, err = c.look(ctx, taps).judge(step.Wait)
		return held(out.Wait), err
	})
	if err != nil || !held(out.Wait) {
		return err
	}
	out.Expect, err = c.look(ctx, taps).judge(step.Expect)
	return err
}

func (c *Checker) act(ctx context.Context, step expect.Step, out *report.Step) error {
	var errs []error
	switch a := step.Action.(type) {
	case expect.Join:
		for _, host := range a.Hosts {
			errs = append(errs, c.join(ctx, membership{host, a.Group, a.Source}))
		}
	case expect.Leave:
		for _, host := range a.Hosts {
			errs = append(errs, c.leave(membership{host, a.Group, a.Source}))
		}
	case expect.Request:
		for _, host := range a.Hosts {
			errs = append(errs, c.request(ctx, host, a, step.Timeout))
		}
	case expect.Send:
		return c.send(ctx, a, step.Timeout, out)
	case expect.Exec:
		if c.namespace(a.Node) == namespace.Machine {
			return fmt.Errorf("%s is in this machine's own network, which a check does not change; act on the link's other end", a.Node)
		}
		return c.namespace(a.Node).Netlink(a.Command.Apply)
	case expect.End:
		return c.end(ctx, a, step.Timeout)
	case expect.Replace:
		return c.replace(ctx, a, step.Timeout)
	}
	return errors.Join(errs...)
}

// await reports whether done became true in time. It asks once more after the
// time is up, so that a stall of this process is not blamed on the lab.
func (c *Checker) await(ctx context.Context, timeout time.Duration, done func() (bool, error)) (bool, error) {
	for deadline := time.Now().Add(timeout); ; {
		start := time.Now()
		late := start.After(deadline)
		ok, err := done()
		if err := cmp.Or(c.allRunning(), err); ok || late || err != nil {
			return ok, err
		}
		// On a slow machine, asking must leave the routers time for their work.
		if err := pause(ctx, max(pollInterval, min(time.Since(start), maxPollInterval))); err != nil {
			return false, err
		}
	}
}

func pause(ctx context.Context, d time.Duration) error {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
	return ctx.Err()
}
