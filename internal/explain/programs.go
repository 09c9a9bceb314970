package explain

import (
	"fmt"
	"slices"

	"github.com/phloem-router/phloem/internal/status"
)

// diagnosePrograms finds what keeps programs on the router from being hosts.
func (x Explainer) diagnosePrograms() {
	for _, l := range x.Links {
		if l.Ingress.EgressError != "" {
			x.Say("What programs on this router send on %s is not forwarded, because %s.", l.Interface, l.Ingress.EgressError)
		}
	}
	for _, j := range x.LocalJoins {
		l := x.Link(j.Interface)
		problem := func(cause, fix, format string, args ...any) {
			text := fmt.Sprintf("A program on this router has joined on %s, but ", j.Interface) + fmt.Sprintf(format, args...)
			x.Add(status.Problem{Cause: cause, Interface: j.Interface, Text: text, Mend: fix})
		}
		isOutput := slices.ContainsFunc(x.Routes, func(e status.Route) bool { return slices.Contains(e.Out, j.Interface) })
		switch {
		case l.Interface == "":
			x.Say("A program on this router has joined on %s, where multicast is not routed.", j.Interface)
		case !l.CarriesData():
			problem("loopback-not-listed", fmt.Sprintf(`List %s under "interfaces".`, j.Interface), "the configuration does not list that, so it gets no packets.")
		case !l.Member.Local && x.Mapping.Mode == "ssm" && !l.Boundary.IsValid():
			problem("ssm-without-source", "Have the program join with a source, or use a group of another mode.", "it names no source, and the group is source-specific.")
		case isOutput && l.Ingress.EgressError != "":
			problem("no-egress-hook", `Have it join on the loopback, and list that under "interfaces".`, "gets no copies there, because %s.", l.Ingress.EgressError)
		case j.RPFilter != "" && (l.Loopback || l.Ingress.Bypassed || !isOutput):
			x.diagnoseRPFilter(j)
		}
	}
}

// diagnoseRPFilter is for a link that brings packets to the system as a network card does.
func (x Explainer) diagnoseRPFilter(j status.LocalJoin) {
	known := false
	for _, p := range x.Paths {
		if p.Address == x.Mapping.RP && p.Address != x.Source {
			continue
		}
		if known = true; p.Reachable && (j.RPFilter == "loose" || p.Interface == j.Interface) || p.LacksPIM() && j.RPFilter == "loose" {
			continue
		}
		x.Add(status.Problem{
			Cause: "rp-filter", Interface: j.Interface,
			Text: fmt.Sprintf("A program on this router has joined on %s, where Linux's rp_filter is %s and keeps the packets of %s from it.", j.Interface, j.RPFilter, p.Address),
			Mend: fmt.Sprintf("Add a route to %s by %s, or set the sysctls net.ipv4.conf.all.rp_filter and net.ipv4.conf.%[2]s.rp_filter to 0.", p.Address, j.Interface),
		})
	}
	if !known {
		x.Say("On %s Linux's rp_filter is %s, and may keep a source from the program that has joined there. Name the source to have that checked.", j.Interface, j.RPFilter)
	}
}
