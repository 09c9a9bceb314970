package check

import (
	"cmp"
	"context"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/phloem-router/phloem/internal/control"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/internal/words"
	"github.com/phloem-router/phloem/labs/internal/expect"
	"github.com/phloem-router/phloem/labs/internal/report"
	"github.com/phloem-router/phloem/labs/internal/topology"
)

// A look is one pass over the lab, in which each question is asked only once.
type look struct {
	lab  *topology.Topology
	taps taps
	// runs reports whether a node is a router that no step has ended.
	runs func(node string) bool
	// ask returns an empty answer after an error, which it keeps in err.
	ask func(router string, q control.Query) status.Report
	err error
}

func (c *Checker) look(ctx context.Context, taps taps) *look {
	type question struct {
		router string
		control.Query
	}
	answers := map[question]status.Report{}
	l := &look{lab: c.lab, taps: taps}
	l.runs = func(node string) bool { r := c.router(node); return r != nil && !r.ended }
	l.ask = func(router string, q control.Query) status.Report {
		q.VRF = c.vrf
		answer, ok := answers[question{router, q}]
		if !ok && l.err == nil {
			answer, l.err = c.router(router).show(ctx, q)
			answers[question{router, q}] = answer
		}
		return answer
	}
	return l
}

func (l *look) show(router string, topic status.Topic) status.Report {
	return l.ask(router, control.Query{Topic: topic})
}

func (l *look) judge(conditions []expect.Condition) ([]report.Finding, error) {
	var findings []report.Finding
	for _, c := range conditions {
		claim, faults := l.examine(c.Claim)
		if l.err != nil {
			return nil, l.err
		}
		finding := report.Finding{Kind: c.Kind, Passed: len(faults) == 0, Found: faults}
		if finding.Passed {
			finding.Found = []string{claim}
		}
		findings = append(findings, finding)
	}
	return findings, nil
}

// examine returns what the condition claims, and what contradicts it.
func (l *look) examine(condition any) (claim string, faults []string) {
	switch c := condition.(type) {
	case expect.BGP:
		return "BGP is " + sessionState(c.Established) + " on " + report.List(c.At), each(c.At, c, l.bgp)
	case expect.Neighbors:
		return words.Count(c.Count, neighborNoun(c)) + " on " + report.List(c.At), each(c.At, c, l.neighbors)
	case expect.BFD:
		return words.Count(c.Up, bfdNoun) + " on " + report.List(c.At), each(c.At, c, l.bfd)
	case expect.RPF:
		return fmt.Sprintf("%s is reached%s on %s", c.Address, route(c.Interface, c.NextHop, c.Prefix), report.List(c.At)), each(c.At, c, l.rpf)
	case expect.DF:
		return dfClaim(c), slices.Concat(each(c.Winners, c.RP, l.winner), each(c.RPLink, c.RP, l.noElection("rp-link", "the RP's link")),
			each(c.Shared, c.RP, l.noElection("shared", "a link that is shared with an old router")))
	case expect.DR:
		return "DR at " + report.List(c.Winners), each(c.Winners, c, l.dr)
	case expect.RP:
		return fmt.Sprintf("%s is %s on %s", c.Group, served(c.Mode, c.RP), report.List(c.At)), each(c.At, c, l.rp)
	case expect.BSR:
		return fmt.Sprintf("the %s is %s on %s", bsrNoun(c), c.Address, report.List(c.At)), each(c.At, c, l.bsr)
	case expect.MSDP:
		return "MSDP is " + sessionState(c.Established) + " on " + report.List(c.At), each(c.At, c, l.msdp)
	case expect.SourceActive:
		return fmt.Sprintf("an SA for %s on %s", c.Channel, report.List(c.At)), each(c.At, c, l.sourceActive)
	case expect.Assert:
		return fmt.Sprintf("Assert state %s for %s at %s of %s", c.State, c.Channel, c.Interface, report.List(c.At)), each(c.At, c, l.assert)
	case expect.Member:
		return fmt.Sprintf("a member of %s at %s of %s", c.Group, c.Interface, report.List(c.At)), each(c.At, c, l.member)
	case expect.Entry:
		return fmt.Sprintf("an entry for %s on %s", c.Channel, report.List(c.At)), each(c.At, c, l.entry)
	case expect.NoEntry:
		return fmt.Sprintf("no entry for %s on %s", c.Channel, report.List(c.At)), each(c.At, c, l.noEntry)
	case expect.Entries:
		return words.Count(c.Count, "forwarding entry") + " on " + report.List(c.At), each(c.At, c, l.entries)
	case expect.Silence:
		return silence(c, l.heard(c.Link))
	case expect.Data:
		return data(c, l.heard(c.Link))
	case expect.NoMessages:
		return noMessages(c, l.heard(c.Link))
	case expect.Messages:
		return messages(c, l.heard(c.Link))
	}
	panic(fmt.Sprintf("no judge for the condition %T", condition))
}

func (l *look) heard(link topology.Endpoint) linkLog {
	h, err := l.taps.heard(link)
	l.err = cmp.Or(l.err, err)
	return h
}

// each collects the faults found at several places. An empty one is none.
func each[P, C any](places []P, c C, fault func(P, C) string) []string {
	var faults []string
	for _, place := range places {
		if text := fault(place, c); text != "" {
			faults = append(faults, text)
		}
	}
	return faults
}

func find[T any](rows []T, match func(T) bool) (row T, ok bool) {
	if i := slices.IndexFunc(rows, match); i >= 0 {
		return rows[i], true
	}
	return row, false
}

func sessionState(established bool) string {
	if established {
		return "established"
	}
	return "down"
}

// A session is one of BGP or MSDP.
type session struct {
	peer  netip.Addr
	state string
}

func (l *look) bgp(router string, c expect.BGP) string {
	var all []session
	for _, peer := range l.show(router, status.BGP).BGP {
		all = append(all, session{peer.Address, peer.State})
	}
	return sessionFault(router, "BGP", "neighbour", all, c.Neighbor, c.Established)
}

// sessionFault judges all sessions, or unless that is the zero Addr those with one peer.
func sessionFault(router, protocol, noun string, all []session, peer netip.Addr, established bool) string {
	var sessions int
	var wrong []string
	for _, s := range all {
		if peer.IsValid() && s.peer != peer {
			continue
		}
		sessions++
		if (s.state == "established") != established {
			wrong = append(wrong, fmt.Sprintf("%s is %s", s.peer, s.state))
		}
	}
	switch {
	case sessions == 0 && peer.IsValid():
		return fmt.Sprintf("%s has no %s %s %s", router, protocol, noun, peer)
	case sessions == 0:
		return fmt.Sprintf("%s has no %s %s", router, protocol, noun)
	case len(wrong) > 0:
		return fmt.Sprintf("%s: %s with %s; expected %s", router, protocol, report.List(wrong), sessionState(established))
	}
	return ""
}

func (l *look) neighbors(router string, c expect.Neighbors) string {
	var found []string
	for _, n := range l.show(router, status.Neighbors).Neighbors {
		if n.Address.Is6() == c.IPv6 {
			found = append(found, fmt.Sprintf("%s on %s", n.Address, n.Interface))
		}
	}
	return miscount(router, neighborNoun(c), found, c.Count)
}

const bfdNoun = "live BFD session"

func (l *look) bfd(router string, c expect.BFD) string {
	var found []string
	for _, s := range cmp.Or(l.show(router, status.BFD).BFD, &status.BFDState{}).Sessions {
		if s.State == "up" {
			found = append(found, fmt.Sprintf("%s on %s", s.Peer, s.Interface))
		}
	}
	return miscount(router, bfdNoun, found, c.Up)
}

func neighborNoun(c expect.Neighbors) string {
	if c.IPv6 {
		return "IPv6 PIM neighbour"
	}
	return "PIM neighbour"
}

func (l *look) entries(router string, c expect.Entries) string {
	var found []string
	for _, route := range l.show(router, status.Routes).Routes {
		found = append(found, routeName(route))
	}
	return miscount(router, "forwarding entry", found, c.Count)
}

func miscount(router, noun string, found []string, want int) string {
	if len(found) == want {
		return ""
	}
	text := router + " has " + words.Count(len(found), noun)
	if len(found) > 0 {
		text += " (" + some(found) + ")"
	}
	return fmt.Sprintf("%s; expected %d", text, want)
}

// some writes the start of a list that may be long.
func some(words []string) string {
	const most = 8
	if len(words) > most {
		return fmt.Sprintf("%s and %d more", strings.Join(words[:most], ", "), len(words)-most)
	}
	return strings.Join(words, ", ")
}

func (l *look) rpf(router string, c expect.RPF) string {
	paths := l.ask(router, control.Query{Topic: status.RPF, Address: c.Address}).RPF
	p, _ := find(paths, func(p status.Path) bool { return p.Address == c.Address })
	switch {
	case !p.Reachable:
		return fmt.Sprintf("%s has no path to %s: %s", router, c.Address, p.Reason)
	case cmp.Or(c.Interface, p.Interface) != p.Interface, cmp.Or(c.NextHop, p.NextHop) != p.NextHop, cmp.Or(c.Prefix, p.Prefix) != p.Prefix:
		return fmt.Sprintf("%s reaches %s%s; expected%s", router, c.Address,
			route(p.Interface, p.NextHop, p.Prefix), route(c.Interface, c.NextHop, c.Prefix))
	case c.Paths > 0 && max(1, len(p.Paths)) != c.Paths:
		return fmt.Sprintf("%s has %s to %s; expected %d", router, words.Count(max(1, len(p.Paths)), "best path"), c.Address, c.Paths)
	}
	return ""
}

func route(device string, nextHop netip.Addr, prefix netip.Prefix) string {
	var text string
	if device != "" {
		text += " through " + device
	}
	if nextHop.IsValid() {
		text += " via " + nextHop.String()
	}
	if prefix.IsValid() {
		text += " by the route " + prefix.String()
	}
	return text
}
