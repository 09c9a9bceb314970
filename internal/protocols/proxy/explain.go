package proxy

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/internal/explain"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/internal/words"
)

func describe(x explain.Explainer) {
	describeUpstream(x)
	for _, d := range x.Proxy.Downstreams {
		describeDownstream(x, d)
	}
	for _, e := range x.Routes {
		if e.Source.IsValid() {
			x.DescribeCopies("The entry for "+e.Source.String(), e, whyCopied(x))
		} else if e.Group == x.Entry(x.Source).Group && !x.Entry(x.Source).Source.IsValid() {
			x.DescribeCopies(map[bool]string{true: "The group's entry", false: "The range's entry"}[e.Group.IsSingleIP()], e, whyCopied(x))
		}
	}
	x.DescribeMoreSources()
	for _, d := range x.Strays() {
		x.Add(strayFault(x, d))
	}
}

func whyCopied(x explain.Explainer) func(status.Route, string) string {
	return func(e status.Route, out string) string {
		if out == e.Upstream {
			return "every packet from a downstream link goes upstream"
		}
		return x.WhyCopied(e, out)
	}
}

func describeUpstream(x explain.Explainer) {
	u, m := x.Proxy.Upstream, x.Proxy.Membership
	if x.Say("Its upstream interface is %s.", u.Interface); !u.Up {
		x.Add(x.LinkDown(u.Interface, "the upstream interface", "no report leaves and no packet comes"))
		return
	}
	if l := x.Link(u.Interface); l.Boundary.IsValid() {
		if m.Group.IsValid() {
			x.Add(explain.AtBoundary(l))
		}
		return
	}
	switch {
	case !m.Group.IsValid():
		x.Say("No link wants the group, so it is not reported there.")
	case len(m.Sources) == 0:
		x.Say("For %s this router asks there for every source.", words.List(m.Members))
	case m.Filter == "exclude":
		x.Say("For %s this router asks there for every source but %s.", words.List(m.Members), some(m.Sources))
	default:
		x.Say("For %s this router asks there for %s.", words.List(m.Members), some(m.Sources))
	}
	x.DescribeHost(u.HostLink, m.Group.IsValid(), x.Proxy.SourceSpecific)
}

func some(sources []netip.Addr) string {
	const most = 5
	if len(sources) > most {
		return words.Count(len(sources), "source")
	}
	return words.List(sources)
}

func describeDownstream(x explain.Explainer, d status.ProxyDownstream) {
	l := x.Link(d.Interface)
	switch {
	case d.Querier == l.Address:
	case d.Always:
		x.Say(`On %s the querier is %s. This router forwards there all the same, by "proxy-forward: always".`, d.Interface, d.Querier)
	default:
		x.Say("On %s the querier is %s, so this router leaves forwarding there to that one.", d.Interface, d.Querier)
		isForwarded := slices.ContainsFunc(x.Strays(), func(s status.Drop) bool { return s.Interface == d.Interface })
		if l.Member.Wants(x.Source) && !isForwarded && !x.IsQuiet() {
			x.Add(notQuerier(d, "It does not forward the group there, though packets reach this router."))
		}
	}
}

func notQuerier(d status.ProxyDownstream, effect string) status.Problem {
	return status.Problem{
		Cause: "not-querier", Interface: d.Interface,
		Text: fmt.Sprintf("A proxy forwards only where it is the querier, and on %s that is %s. %s", d.Interface, d.Querier, effect),
		Mend: fmt.Sprintf(`Turn off the querier of %s, or give this router the lower address. If no other proxy is on the link, set "proxy-forward: always" on %s.`,
			d.Querier, d.Interface),
	}
}

// strayFault judges packets that came by a link on which the router does not forward.
func strayFault(x explain.Explainer, s status.Drop) status.Problem {
	if slices.Contains(x.Entry(s.From).Accept, s.Interface) {
		return status.Problem{}
	}
	if at := slices.IndexFunc(x.Proxy.Downstreams, func(d status.ProxyDownstream) bool { return d.Interface == s.Interface }); at >= 0 {
		d := x.Proxy.Downstreams[at]
		isLocal := s.RPF != nil && s.RPF.Interface == s.Interface && !s.RPF.NextHop.IsValid()
		if isLocal && d.Querier != x.Link(d.Interface).Address && !x.Link(d.Interface).HasNeighbor(d.Querier) {
			return notQuerier(d, fmt.Sprintf("Unless that is a proxy too, the packets of %s do not leave the link.", s.From))
		}
		return status.Problem{}
	}
	if !x.Proxy.Membership.Group.IsValid() || !x.IsQuiet() {
		return status.Problem{}
	}
	return status.Problem{
		Cause: "wrong-upstream", Interface: s.Interface,
		Text: fmt.Sprintf("The packets of %s come by %s and are dropped, because the group's upstream interface is %s.", s.From, s.Interface, x.Proxy.Upstream.Interface),
		Mend: fmt.Sprintf(`Add {range: %s, mode: proxy, upstream: %s} under "groups", or a wider range like it.`, netip.PrefixFrom(x.Group, x.Group.BitLen()), s.Interface),
	}
}
