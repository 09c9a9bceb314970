package check

import (
	"context"
	"fmt"
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/labs/internal/expect"
	"github.com/phloem-router/phloem/labs/internal/report"
	"github.com/phloem-router/phloem/labs/internal/topology"
)

// awaitTree waits until the routers' state would carry a stream to its members. It sends nothing, so
// the stream's first packet is still the first that the routers see. A tree that does not come is
// no failure, since only the packets decide. The result is nil if no member is to get any.
func (c *Checker) awaitTree(ctx context.Context, a expect.Send) (*report.Tree, error) {
	ends := slices.Clone(a.From)
	for _, from := range a.From {
		ends = append(ends, c.listeners(a, from, a.Groups[0])...)
	}
	if len(ends) == len(a.From) {
		return nil, nil
	}
	if reason := c.cannotAwaitTree(ctx, a, ends); reason != "" {
		return &report.Tree{Outcome: report.TreeNotAwaited, Reason: reason}, nil
	}
	var obstacle string
	stands, err := c.await(ctx, a.Tree.Timeout, func() (_ bool, err error) {
		for _, group := range a.Groups {
			for _, from := range a.From {
				if obstacle, err = c.obstacle(ctx, a, from, group); obstacle != "" || err != nil {
					return false, err
				}
			}
		}
		return true, nil
	})
	switch {
	case err != nil:
		return nil, err
	case stands:
		return &report.Tree{Outcome: report.TreeStood}, nil
	}
	return &report.Tree{Outcome: report.TreeTimedOut, Reason: obstacle}, nil
}

// listeners lists the hosts that have joined, and must get what another sends.
func (c *Checker) listeners(a expect.Send, from string, group netip.Addr) []string {
	return slices.DeleteFunc(slices.Clone(a.To), func(to string) bool {
		return !a.Wanted(from, to) || c.members[membership{to, group, ""}] == nil && c.members[membership{to, group, from}] == nil
	})
}

// cannotAwaitTree gives the reason, with what to write instead, or "".
func (c *Checker) cannotAwaitTree(ctx context.Context, a expect.Send, ends []string) string {
	const advice = `give the join a "wait", or the send a "warm-up"`
	if a.Tree.AllowsLoss {
		return `the send allows for loss; "wait-for-tree: true" waits all the same`
	}
	if others := c.lab.Names(func(n *topology.Node) bool { return n.IsRouter() && !n.IsPhloem() }); len(others) > 0 {
		return fmt.Sprintf("%s is not a Phloem router that can be asked; %s", others[0], advice)
	}
	if i := slices.IndexFunc(ends, func(name string) bool { return c.lab.Node(name).IsRouter() }); i >= 0 {
		return fmt.Sprintf("%s is a router, and trees are followed between hosts; %s", ends[i], advice)
	}
	if i := slices.IndexFunc(ends, func(host string) bool { return !c.hasRouter(ctx, host, a.Groups[0]) }); i >= 0 {
		return fmt.Sprintf("no router serves the link of %s; %s", ends[i], advice)
	}
	return ""
}

// hasRouter is false of a host whose packets are only bridged, as into a VXLAN.
func (c *Checker) hasRouter(ctx context.Context, host string, group netip.Addr) bool {
	defer c.enterVRF(c.vrfOf(ctx, host, group))()
	device, _ := c.lab.Node(host).Attachment(group)
	l := c.look(ctx, nil)
	return slices.ContainsFunc(c.lab.Segment(topology.Endpoint{Node: host, Interface: device}), func(end topology.Endpoint) bool {
		return l.runs(end.Node) &&
			slices.ContainsFunc(l.show(end.Node, status.Interfaces).Interfaces, func(i status.Interface) bool { return i.Name == end.Interface })
	})
}

// obstacle says what keeps one sender's packets from the first member that they would not reach, or "".
func (c *Checker) obstacle(ctx context.Context, a expect.Send, from string, group netip.Addr) (string, error) {
	defer c.enterVRF(c.vrfOf(ctx, from, group))()
	_, source := c.lab.Node(from).Attachment(group)
	s, err := c.Survey(ctx, group, source.Addr())
	if err != nil {
		return "", err
	}
	for _, to := range c.listeners(a, from, group) {
		if text := s.Obstacle(from, to); text != "" {
			return fmt.Sprintf("from %s to %s, %s", from, to, text), nil
		}
	}
	return "", nil
}
