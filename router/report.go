package router

import (
	"cmp"
	"context"
	"maps"
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/internal/control"
	"github.com/phloem-router/phloem/internal/protocols"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/fib"
)

// answer serves the control API. It runs on the API's goroutines, and has the
// loop look at what the loop owns.
func (r *router) answer(ctx context.Context, q control.Query) (status.Report, error) {
	switch q.Topic {
	case status.BGP:
		peers, err := r.rib.Peers(ctx)
		return status.Report{BGP: peers}, err
	case status.Routes, status.Members, status.Asserts:
		return r.answerInPages(ctx, q)
	case status.RPF:
		return r.answerRPF(ctx, q)
	case status.RIB:
		report := status.Report{RIB: r.rib.Routes(q.Address)}
		narrow(&report, q)
		return report, nil
	}
	var report status.Report
	err := r.look(ctx, func() error { return r.report(q, &report) })
	if err == nil {
		err = r.reportBFD(ctx, q.Topic, &report)
	}
	switch {
	case err != nil:
	case q.Topic == status.Interfaces:
		r.markVRFs(report.Interfaces)
		states := r.followIngress()
		for i, row := range report.Interfaces {
			report.Interfaces[i].Ingress = states[row.Name]
		}
	case q.Topic == status.Boundaries:
		err = r.addMatches(ctx, byInterface(report.Boundaries))
	case q.Topic == status.Counters:
		r.services.report(q.Topic, &report)
		slices.SortStableFunc(report.Counters, func(a, b status.Counter) int { return cmp.Compare(b.Protocol, a.Protocol) })
	case protocols.Topic(q.Topic).Name != "": // a protocol's own
		r.services.report(q.Topic, &report)
		err = r.addPages(ctx, q, &report)
	}
	narrow(&report, q)
	return report, err
}

// answerRPF does not ask the engine for its addresses, which would sort them in the loop.
func (r *router) answerRPF(ctx context.Context, q control.Query) (report status.Report, err error) {
	addresses := []netip.Addr{q.Address}
	if !q.Address.IsValid() {
		err = r.look(ctx, func() error {
			addresses = make([]netip.Addr, 0, r.watched.Size())
			for host := range r.watched.All() {
				addresses = append(addresses, host.Addr())
			}
			return nil
		})
	}
	slices.SortFunc(addresses, netip.Addr.Compare)
	report.RPF = make([]status.Path, 0, len(addresses))
	err = cmp.Or(err, complete(ctx, r, addresses, func(addr *netip.Addr) error {
		report.RPF = append(report.RPF, r.reversePath(*addr))
		return nil
	}))
	narrow(&report, q)
	return report, err
}

// look is inLoop for a reader, and makes sure that what it sees is in force in the data plane.
func (r *router) look(ctx context.Context, f func() error) error {
	return r.inLoop(ctx, func() error {
		if r.flush(); r.broken != nil {
			return r.broken
		}
		return f()
	})
}

// complete has the loop fill in rows, a batch at a time.
func complete[T any](ctx context.Context, r *router, rows []T, fill func(*T) error) (err error) {
	for len(rows) > 0 && err == nil {
		err = r.inLoop(ctx, func() (err error) {
			rows = drainSlice(maxBatch, rows, func(row *T) { err = cmp.Or(err, fill(row)) })
			return err
		})
	}
	return err
}

func (r *router) report(q control.Query, report *status.Report) error {
	*report = r.engine.Report(q.Topic)
	switch q.Topic {
	case status.Interfaces:
		report.Dataplane = r.planeStatus()
		report.Interfaces = r.interfaces(report.Interfaces)
		return r.addTraffic(report.Interfaces)
	case status.Counters:
		report.Dataplane, report.LongestStall = r.planeStatus(), status.SecondsOf(r.longestStall)
		for _, source := range []func() ([]status.Counter, error){r.sockets.Counters, r.plane.Counters} {
			counters, err := source()
			if err != nil {
				return err
			}
			report.Counters = append(report.Counters, counters...)
		}
		registers, err := r.plane.Registers()
		report.Counters = withKernelRegisters(report.Counters, registers)
		return err
	}
	return nil
}

// withKernelRegisters makes PIM's counts include the Registers that the data plane has handled.
func withKernelRegisters(counters, registers []status.Counter) []status.Counter {
	for _, c := range registers {
		row := kindOf(c)
		at := slices.IndexFunc(counters, func(other status.Counter) bool { return kindOf(other) == row })
		if at < 0 {
			at, counters = len(counters), append(counters, row)
		}
		counters[at].Packets += c.Packets
	}
	return counters
}

func (r *router) planeStatus() status.Dataplane {
	s := r.plane.Status()
	s.Relearning = r.takeover != nil
	return s
}

// interfaces lists what the configuration names or matches, given the rows of
// the interfaces that the engine runs on.
func (r *router) interfaces(running []status.Interface) []status.Interface {
	rows := map[string]status.Interface{}
	for _, c := range r.config.Interfaces {
		if !c.IsGlob() {
			rows[c.Name] = status.Interface{Name: c.Name, State: "absent", Addresses: c.Addresses}
		}
	}
	for _, p := range r.ports {
		if p.config != nil {
			rows[p.link.Name] = p.idleStatus()
		}
	}
	for _, row := range running {
		if _, configured := rows[row.Name]; configured {
			rows[row.Name] = row
		}
	}
	list := slices.AppendSeq([]status.Interface{}, maps.Values(rows))
	if r.config.IPv6 {
		byName := r.ports.byName()
		for i, row := range list {
			if row.IPv6 == nil {
				list[i].IPv6 = ipv6Status(row, byName[row.Name])
			}
		}
	}
	slices.SortFunc(list, func(a, b status.Interface) int { return cmp.Compare(a.Name, b.Name) })
	return list
}

// idleStatus says why the engine does not run on a port.
func (p *port) idleStatus() status.Interface {
	row := status.Interface{Name: p.link.Name, Addresses: p.link.Addresses, MTU: p.link.MTU}
	switch {
	case p.err != nil:
		row.State, row.Error = "failed", p.err.Error()
	case !p.link.Up, p.interrupted, p.ready(): // the last is about to start
		row.State = "down"
	case p.mergedInto != nil:
		row.State, row.MergedInto = "merged", p.mergedInto.link.Name
	default:
		row.State = "no-address"
	}
	return row
}

func (r *router) reversePath(addr netip.Addr) status.Path { return r.reversePathOf(addr, netip.Addr{}) }

// reversePathOf gives the path of a group's tree, which with ECMP may be another than the first.
func (r *router) reversePathOf(addr, group netip.Addr) status.Path {
	route := r.rib.Lookup(addr)
	row := r.engine.ReversePath(addr, group, r.engineRoute(route))
	row.Reason, row.Prefix, row.Origin, row.Preference, row.Metric = route.Reason, route.Prefix, route.Origin, route.Preference, route.Metric
	for _, path := range route.Paths {
		row.Paths = append(row.Paths, status.Hop{Interface: r.ports.name(path.Interface), NextHop: path.NextHop})
	}
	if !row.Reachable && row.Reason == "" {
		row.Reason = status.NotRunning
	}
	return row
}

// addMatches adds the data plane's counts to the engine's, given the rows of each interface.
func (r *router) addMatches(ctx context.Context, interfaces [][]status.Rule) error {
	var byName map[string]*port
	return complete(ctx, r, interfaces, func(each *[]status.Rule) error {
		if byName == nil {
			byName = r.ports.byName()
		}
		rows := *each
		if len(rows) == 0 {
			return nil
		}
		p := byName[rows[0].Interface]
		if p == nil || p.config == nil {
			return nil
		}
		matches, err := r.plane.Matches(p.link.Index)
		for i := range rows {
			rule := ruleOf(rows[i])
			rows[i].Packets += matches[rule]
			delete(matches, rule) // of equal rules, the first decides
		}
		return err
	})
}

func ruleOf(row status.Rule) fib.Rule {
	rule := fib.Rule{Allow: row.Action == status.Allow, Source: row.Source, Group: row.Group}
	for _, d := range []fib.Direction{fib.In, fib.Out} {
		if d.String() == row.Direction {
			rule.Direction = d
		}
	}
	return rule
}

// byInterface cuts rows, in which those of an interface are together, where that changes.
func byInterface(rows []status.Rule) (interfaces [][]status.Rule) {
	for first, i := 0, 1; i <= len(rows); i++ {
		if i == len(rows) || rows[i].Interface != rows[first].Interface {
			interfaces, first = append(interfaces, rows[first:i]), i
		}
	}
	return interfaces
}
