package check

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/phloem-router/phloem/internal/groupaddr"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/labs/internal/expect"
	"github.com/phloem-router/phloem/labs/internal/report"
)

func routeName(r status.Route) string {
	if !r.Group.IsSingleIP() {
		return r.Group.String()
	}
	return expect.Channel{Group: r.Group.Addr(), Source: r.Source}.String()
}

// route finds one of the group's entries whose source fits.
func (l *look) route(router string, group netip.Addr, fits func(source netip.Addr) bool) (status.Route, bool) {
	own := netip.PrefixFrom(group, group.BitLen())
	return find(l.show(router, status.Routes).Routes, func(r status.Route) bool { return r.Group == own && fits(r.Source) })
}

func (l *look) entry(router string, c expect.Entry) string {
	route, ok := l.route(router, c.Group, func(source netip.Addr) bool { return source == c.Source })
	if !ok {
		return fmt.Sprintf("%s has no entry for %s", router, c.Channel)
	}
	if out := slices.Sorted(slices.Values(route.Out)); c.Out != nil && !slices.Equal(out, c.Out) {
		return fmt.Sprintf("%s copies %s to %s; expected %s", router, c.Channel, report.List(out), report.List(c.Out))
	}
	for _, field := range []struct{ name, got, want string }{
		{"mode", route.Mode, c.Mode},
		{"upstream", route.Upstream, c.Upstream},
		{"tree", route.Tree, c.Tree},
		{"register", route.Register, c.Register},
	} {
		if got := cmp.Or(field.got, expect.None); field.want != "" && got != field.want {
			return fmt.Sprintf("%s has %s with %s %s; expected %s", router, c.Channel, field.name, got, field.want)
		}
	}
	return ""
}

func (l *look) noEntry(router string, c expect.NoEntry) string {
	if route, ok := l.route(router, c.Group, func(source netip.Addr) bool { return cmp.Or(c.Source, source) == source }); ok {
		return fmt.Sprintf("%s has an entry for %s, with copies to %s; expected no entry", router, routeName(route), report.List(route.Out))
	}
	return ""
}

func (l *look) member(router string, c expect.Member) string {
	for _, m := range l.show(router, status.Members).Members {
		switch {
		case m.Interface != c.Interface || m.Group != c.Group:
		case c.ImmediateLeave && m.Leave != status.LeaveImmediate:
			return fmt.Sprintf("%s has no immediate leave for %s on %s: %s", router, c.Group, c.Interface, cmp.Or(m.Leave, "it is not configured"))
		default:
			return ""
		}
	}
	return fmt.Sprintf("%s has no member of %s on %s", router, c.Group, c.Interface)
}

func (l *look) rp(router string, c expect.RP) string {
	longest := -1
	var found []string
	var matched bool
	for _, m := range l.show(router, status.RP).RP {
		if !m.Active || !m.Range.Contains(c.Group) || m.Range.Bits() < longest {
			continue
		}
		if m.Origin == "embedded" && !m.RP.IsValid() {
			m.RP, _ = groupaddr.EmbeddedRP(c.Group)
		}
		if m.Range.Bits() > longest {
			longest, found, matched = m.Range.Bits(), nil, false
		}
		found = append(found, served(m.Mode, m.RP))
		matched = matched || cmp.Or(c.RP, m.RP) == m.RP && cmp.Or(c.Mode, m.Mode) == m.Mode
	}
	switch {
	case len(found) == 0:
		return fmt.Sprintf("%s has no mapping for %s", router, c.Group)
	case !matched:
		return fmt.Sprintf("on %s, %s is %s; expected %s", router, c.Group, strings.Join(found, " or "), served(c.Mode, c.RP))
	}
	return ""
}

func served(mode string, rp netip.Addr) string {
	if !rp.IsValid() {
		return mode
	}
	return strings.TrimSpace(mode + " with the RP " + rp.String())
}
