package survey

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/internal/explain"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/labs/internal/report"
)

// Predict finds a packet's path from one host to another in the state of routers that are all Phloem.
// The survey's Source is the first host's address.
func (s *Survey) Predict(from, to string) report.Trace {
	up, down := s.walkUpstream(s.Attachment(from), netip.Addr{}), s.walkUpstream(s.Attachment(to), s.Source)
	path, whole := s.route(up, down)
	t := report.Trace{From: from, To: to, Group: s.Group, Source: s.Source, Hops: []report.Hop{}}
	for _, c := range path {
		hop := report.Hop{Router: c.Name, Software: string(c.Software), In: c.in, Out: c.out}
		hop.Registers, hop.Tunnel = c.tunnel == report.Register, c.tunnel == report.Tunnel
		t.Hops = append(t.Hops, hop)
	}
	faultAt := func(hop int, p status.Problem) report.Trace {
		if t.Problem = p; hop >= 0 {
			t.Router, t.Hops, t.Sentences = path[hop].Name, t.Hops[:hop+1], path[hop].Sentences
		}
		return t
	}

	for _, l := range []leg{up, down} {
		if len(l.steps) == 0 && !whole {
			t.Hops = t.Hops[:0]
			return faultAt(-1, status.Problem{
				Cause: "no-router", Text: fmt.Sprintf("No running router has an address on the link of %s.", l.start.Node),
				Mend: `Start the link's router, and list the interface under "interfaces".`,
			})
		}
	}
	if hop, p := s.firstProblem(path, to); hop >= 0 {
		return faultAt(hop, p)
	}
	if !s.Members[to] {
		t.Hops = t.Hops[:0] // there is no path yet to be judged
		return faultAt(-1, s.noMember(to))
	}
	if !whole {
		// A route of the mode's own is known only as far as it has been joined.
		if top := len(path) - len(down.steps); path[top].mode().OwnRoutes {
			if p := s.missingJoin(path[top]); p.Cause != "" {
				return faultAt(top, p)
			}
		}
		return faultAt(-1, broken(up, down))
	}
	if last := len(path) - 1; last >= 0 {
		if m := path[last].Link(path[last].out).Member; m.Group.IsValid() && !m.Wants(s.Source) {
			return faultAt(last, status.Problem{
				Cause: "no-member", Interface: m.Interface, Text: fmt.Sprintf("%s has joined %s, but not for the source %s.", to, s.Group, s.Source),
				Mend: "Have the receiver name that source.",
			})
		}
	}
	// A Join that is missing is missing at every hop upstream, so the last such hop is the one.
	for hop, c := range slices.Backward(path) {
		if p := s.missingJoin(c); p.Cause != "" {
			return faultAt(hop, p)
		}
	}
	t.Arrives = true
	return t
}

// firstProblem returns the first hop that sees a problem on the path, or -1.
//
// A router that has not been asked for a group is rarely to blame for that, and nor is one
// that finds no forwarder or is not heard. So those count only if no hop has a problem of its own.
func (s *Survey) firstProblem(path []crossing, to string) (int, status.Problem) {
	_, receiver := s.Lab.Node(to).Attachment(s.Group)
	takesPart := func(peer netip.Addr) bool {
		return peer == s.Source || peer == receiver.Addr() || slices.ContainsFunc(path, func(c crossing) bool { return c.Has(peer, "") })
	}
	hasDomains := false
	for _, r := range s.Routers {
		hasDomains = hasDomains || r.MSDP != nil
	}
	for _, find := range []func(hop int) status.Problem{
		func(i int) status.Problem { return ownProblem(path[i], path[:i], takesPart, hasDomains) },
		func(i int) status.Problem { return secondaryProblem(path[i]) },
	} {
		for i := range path {
			if p := find(i); path[i].explains() && p.Cause != "" {
				return i, p
			}
		}
	}
	return -1, status.Problem{}
}

func (s *Survey) noMember(host string) status.Problem {
	return status.Problem{
		Cause: "no-member", Text: fmt.Sprintf("%s has not joined %s.", host, s.Group),
		Mend: fmt.Sprintf(`Start a receiver there, such as "phloem recv %s".`, s.Group),
	}
}

// ownProblem lets sparse RPs differ if the lab has domains that MSDP joins.
func ownProblem(c crossing, before []crossing, takesPart func(netip.Addr) bool, hasDomains bool) status.Problem {
	if c.transit { // a tunnel is unicast, and needs only a route
		return c.noRoute()
	}
	for _, name := range []string{c.in, c.out} {
		switch l := c.Link(name); {
		case name == "":
		case l.Interface == "":
			return status.Problem{
				Cause: "no-pim-on-link", Interface: name, Text: fmt.Sprintf("PIM is not running on %s.", name),
				Mend: `List it under "interfaces"; "phloem show interfaces" gives the state of those that are.`,
			}
		case l.Boundary.IsValid():
			return explain.AtBoundary(l)
		}
	}
	// Disagreeing routers also refuse each other's messages, and this says more.
	for _, earlier := range before {
		if p := differ(earlier.Router, c.Router); p.Cause != "" && !earlier.transit && (!hasDomains || earlier.Mapping.Mode != c.Mapping.Mode) {
			return p
		}
	}
	if p := c.noRoute(); c.tunnel != "" && p.Cause != "" {
		return p
	}
	return pick(c, func(p status.Problem) bool {
		switch {
		case p.Cause == explain.Disagreement && p.Peer.IsValid() && !slices.ContainsFunc(c.Drops, func(d status.Drop) bool { return d.From == p.Peer && !d.AnyGroup }):
			return false // it is from a Hello, and the later of the two hops is named
		case isSecondary(p):
			return false
		case p.Peer.IsValid() && !isScoped(p.Peer):
			return takesPart(p.Peer)
		case p.Cause == explain.NoNeighbor && c.tunnel != "":
			return false
		}
		return p.Interface == "" || p.Interface == c.in || p.Interface == c.out
	})
}

func pick(c crossing, wanted func(status.Problem) bool) status.Problem {
	if i := slices.IndexFunc(c.Problems, wanted); i >= 0 {
		return c.Problems[i]
	}
	return status.Problem{}
}

func differ(a, b *Router) status.Problem {
	x, y := a.Mapping, b.Mapping
	if !x.Range.IsValid() || !y.Range.IsValid() || a.mode().Configured || b.mode().Configured || x.RP == y.RP && (x.Mode == y.Mode || a.OldRouter || b.OldRouter) {
		return status.Problem{}
	}
	return explain.Disagree("%s gives the group %s, but %s gives it %s.", a.Name, a.mode().Label(x.Mode, x.RP), b.Name, b.mode().Label(y.Mode, y.RP))
}

// isSecondary is true of the problems that are often the mere result of a neighbour's.
func isSecondary(p status.Problem) bool {
	return p.Cause == explain.NoForwarder || p.Cause == explain.OneWayLink
}

func secondaryProblem(c crossing) status.Problem {
	return pick(c, func(p status.Problem) bool {
		return isSecondary(p) && !c.transit && (p.Interface == c.in || p.Interface == c.out)
	})
}

func broken(up, down leg) status.Problem {
	last := func(l leg) string { return l.steps[len(l.steps)-1].Name }
	if up.looped || down.looped {
		return status.Problem{
			Cause: "routing-loop", Text: "The routes toward the root of the tree lead in a circle.", Mend: `Compare "phloem show rpf" on the routers above.`,
		}
	}
	return status.Problem{
		Cause: "broken-path", Text: fmt.Sprintf("The sender's path ends at %s and the receiver's at %s, and they do not meet.", last(up), last(down)),
		Mend: "Check that those routers have a route toward the root of the tree, and that the next router is running.",
	}
}

// missingJoin finds a router that makes no copy for the next hop.
func (s *Survey) missingJoin(c crossing) status.Problem {
	switch e := c.Entry(s.Source); {
	case !c.explains() || c.tunnel != "" || slices.Contains(e.Out, c.out) || c.willFlood(s.Source):
		return status.Problem{}
	case len(c.FullLimits) > 0:
		return explain.AtLimit(c.FullLimits[0], status.Drop{Interface: c.out})
	case slices.ContainsFunc(e.Pruned, func(p status.Prune) bool { return p.Interface == c.out }):
		return status.Problem{
			Cause: "no-join", Interface: c.out, Text: fmt.Sprintf("No copies go to %s, because the source was pruned there and no Graft has come.", c.out),
			Mend: fmt.Sprintf("Check that the next router's Grafts arrive on %s.", c.out),
		}
	}
	return status.Problem{
		Cause: "no-join", Interface: c.out, Text: fmt.Sprintf("No copies go to %s, because no request from there is in force for this source.", c.out),
		Mend: fmt.Sprintf("Check what the receiver has joined, and that its %s or the next router's Joins arrive on %s.", s.membership(), c.out),
	}
}
