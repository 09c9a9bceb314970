package sim

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast"
)

// Each error of a check wraps one of these.
var (
	ErrForwarders = errors.New("not one forwarder")
	ErrLoop       = errors.New("loop")
	ErrDelivery   = errors.New("not exactly once")
	ErrLeak       = errors.New("leaked state")
)

// An ideal is the tree that the topology implies for one RP. It is worked out
// from the routes alone, so that it can judge the engines.
type ideal struct {
	routes map[*Router]mcast.Route
	df     map[*Link]*Port // absent on the RP's link and where nobody has a path
}

func (n *Network) ideal(rp netip.Addr) ideal {
	t := ideal{routes: n.routesTo(rp), df: map[*Link]*Port{}}
	for _, l := range n.Links {
		var able []*Port
		for _, p := range l.Ports {
			if _, reaches := t.routes[p.Router]; reaches && !l.down && t.upstream(p.Router) != l {
				able = append(able, p)
			}
		}
		if len(able) > 0 {
			t.df[l] = slices.MinFunc(able, func(a, b *Port) int {
				x, y := t.routes[a.Router], t.routes[b.Router]
				return cmp.Or(cmp.Compare(x.Preference, y.Preference), cmp.Compare(x.Metric, y.Metric), b.Addr.Compare(a.Addr))
			})
		}
	}
	return t
}

// upstream is nil for a router with no path, or with the RP on its loopback.
func (t ideal) upstream(r *Router) *Link {
	if paths := t.routes[r].Paths; len(paths) > 0 && paths[0].Interface != loopbackIndex {
		return r.Ports[paths[0].Interface-firstPort].Link
	}
	return nil
}

// pathUp lists the links from one to the root, and names that root.
func (t ideal) pathUp(l *Link) (links []*Link, root any) {
	for {
		links = append(links, l)
		df := t.df[l]
		if df == nil {
			return links, l
		}
		if l = t.upstream(df.Router); l == nil {
			return links, df.Router
		}
	}
}

// CheckForwarders requires that on every link exactly one router acts as DF for
// the RP, that it is the best, and that all the others know it.
func (n *Network) CheckForwarders(rp netip.Addr) error {
	var errs []error
	t := n.ideal(rp)
	for _, r := range n.Routers {
		rows := r.Report(status.DF).DF
		for _, p := range r.Ports {
			if !r.Running() || p.Link.down {
				continue
			}
			want := status.Election{State: "lose"}
			switch df := t.df[p.Link]; {
			case df == p:
				want.State, want.DF = "win", p.Addr
			case df != nil:
				want.DF = df.Addr
			case t.upstream(r) == p.Link:
				want.State = "rp-link"
			}
			at := slices.IndexFunc(rows, func(e status.Election) bool { return e.RP == rp && e.Interface == p.Link.Name })
			if at < 0 {
				errs = append(errs, fmt.Errorf("%w: %s holds no election for %s on %s", ErrForwarders, r.Name, rp, p.Link.Name))
			} else if got := rows[at]; got.State != want.State || got.DF != want.DF {
				errs = append(errs, fmt.Errorf("%w: %s on %s for %s: %s with DF %s (%s), want %s with DF %s",
					ErrForwarders, r.Name, p.Link.Name, rp, got.State, got.DF, got.Reason, want.State, want.DF))
			}
		}
	}
	return errors.Join(errs...)
}

// CheckDelivery has every host send to the group. No link may carry a packet
// twice, as a loop or a second forwarder would make it, and every member that
// shares a root with the sender must get it.
func (n *Network) CheckDelivery(group, rp netip.Addr) error { return n.checkCopies(group, rp, false) }

// CheckPruned is CheckDelivery, and also requires silence on every link that
// leads neither from the sender nor from a member to the root.
func (n *Network) CheckPruned(group, rp netip.Addr) error { return n.checkCopies(group, rp, true) }

func (n *Network) checkCopies(group, rp netip.Addr, pruned bool) error {
	var errs []error
	t := n.ideal(rp)
	for _, sender := range n.Hosts {
		if sender.Link.down {
			continue
		}
		needed, root := t.pathUp(sender.Link)
		copies, loop := sender.send(group)
		if loop != nil {
			errs = append(errs, fmt.Errorf("%w: %s's packet to %s came round on %s", ErrLoop, sender.Name, group, loop.Name))
		}
		for _, h := range n.Hosts {
			links, shared := t.pathUp(h.Link)
			if !h.IsMember(group) || shared != root {
				continue
			}
			needed = append(needed, links...)
			if got := copies[h.Link]; got != 1 {
				errs = append(errs, fmt.Errorf("%w: %s got %d copies of %s's packet to %s", ErrDelivery, h.Name, got, sender.Name, group))
			}
		}
		for _, l := range n.Links {
			if got := copies[l]; got > 1 {
				errs = append(errs, fmt.Errorf("%w: %s carried %d copies of %s's packet to %s", ErrDelivery, l.Name, got, sender.Name, group))
			} else if got > 0 && pruned && !slices.Contains(needed, l) {
				errs = append(errs, fmt.Errorf("%w: %s needlessly carried %s's packet to %s", ErrLeak, l.Name, sender.Name, group))
			}
		}
	}
	return errors.Join(errs...)
}

// CheckEmpty requires that no router knows of any group or source: the
// forwarding tables hold ranges and nothing else.
func (n *Network) CheckEmpty() error {
	var errs []error
	for _, r := range n.Routers {
		if !r.Running() {
			continue
		}
		routes, members := r.Report(status.Routes).Routes, r.Report(status.Members).Members
		ranges := r.Report(status.RP).RP
		isRange := func(route status.Route) bool {
			return !route.Source.IsValid() && slices.ContainsFunc(ranges, func(m status.Mapping) bool { return m.Range == route.Group })
		}
		isNeeded := func(addr netip.Addr) bool {
			return slices.ContainsFunc(ranges, func(m status.Mapping) bool { return m.RP == addr }) ||
				slices.ContainsFunc(r.Report(status.BSR).BSR, func(b status.Bootstrap) bool { return b.BSR == addr })
		}
		extra := slices.DeleteFunc(slices.Clone(routes), isRange)
		watched := slices.DeleteFunc(slices.Collect(maps.Keys(r.watched)), isNeeded)
		asserts := r.Report(status.Asserts).Asserts
		if r.Entries() != len(routes) || len(extra)+len(members)+len(watched)+len(asserts) > 0 {
			errs = append(errs, fmt.Errorf("%w: %s has %d entries for %d routes, of which %v are left over; members %v; watches on %v; Asserts %v",
				ErrLeak, r.Name, r.Entries(), len(routes), extra, members, watched, asserts))
		}
	}
	return errors.Join(errs...)
}

// Describe lists the links and what each router holds, for a failed test's log.
func (n *Network) Describe() string {
	var text strings.Builder
	for _, l := range n.Links {
		fmt.Fprintf(&text, "%s (down: %t):", l.Name, l.down)
		for _, p := range l.Ports {
			fmt.Fprintf(&text, " %s=%s (cost %d)", p.Router.Name, p.Addr, p.cost)
		}
		for _, h := range l.Hosts {
			fmt.Fprintf(&text, " %s=%s", h.Name, h.Addr)
			for _, group := range h.groups {
				fmt.Fprintf(&text, " (%s include %t %s)", group, h.filters[group].include, h.filters[group].sources)
			}
		}
		text.WriteString("\n")
	}
	for _, r := range n.Routers {
		if !r.Running() || len(r.extra) > 0 {
			fmt.Fprintf(&text, "%s: running %t, has %v\n", r.Name, r.Running(), r.extra)
		}
		for _, e := range r.Report(status.Routes).Routes {
			if !e.Group.IsSingleIP() {
				continue
			}
			fmt.Fprintf(&text, "%s: (%s,%s) from %v via %s to %v, joined %t %s %s\n",
				r.Name, orAny(e.Source), e.Group.Addr(), e.Accept, orAny(e.Neighbor), e.Out, e.Joined, e.Tree, e.Register)
		}
		for _, a := range r.Report(status.Asserts).Asserts {
			fmt.Fprintf(&text, "%s: assert %v\n", r.Name, a)
		}
	}
	return text.String()
}

func orAny(addr netip.Addr) string {
	if addr.IsValid() {
		return addr.String()
	}
	return "*"
}

// Bounds are what holds at every instant, whatever is wrong with the network.
type Bounds struct {
	// Crossings is how often one packet may cross one link.
	Crossings int
	// A link may carry each packet of a stream more than once for Duplicating, or for so
	// many Packets if they take longer.
	Duplicating time.Duration
	Packets     int
	// Share is how many of a stream's packets in any minute a link may carry more than once.
	Share float64
}

// CheckBounds judges every packet that has been streamed.
func (n *Network) CheckBounds(b Bounds) error {
	var errs []error
	for _, s := range n.streams {
		for _, l := range s.repeatedOn {
			errs = append(errs, s.checkBounds(l, b))
		}
	}
	return errors.Join(errs...)
}

func (s *Stream) checkBounds(l *Link, b Bounds) error {
	perMinute := int(time.Minute / s.interval)
	run, inMinute := 0, 0
	for i, copies := range s.Packets {
		if run, inMinute = run+1, inMinute+1; copies[l] < 2 {
			run, inMinute = 0, inMinute-1
		}
		if i >= perMinute && s.Packets[i-perMinute][l] >= 2 {
			inMinute--
		}
		switch at, lasted := s.began+time.Duration(i)*s.interval, time.Duration(run)*s.interval; {
		case copies[l] > b.Crossings:
			return fmt.Errorf("%w: %s's packet of %v crossed %s %d times", ErrLoop, s.Sender.Name, at, l.Name, copies[l])
		case lasted > b.Duplicating && run > b.Packets:
			return fmt.Errorf("%w: %s has carried duplicates of %s's packets since %v", ErrDelivery, l.Name, s.Sender.Name, at-lasted)
		case inMinute > b.Packets && float64(inMinute) > b.Share*float64(perMinute):
			return fmt.Errorf("%w: %s carried %d of %s's packets more than once in the minute before %v", ErrDelivery, l.Name, inMinute, s.Sender.Name, at)
		}
	}
	return nil
}
