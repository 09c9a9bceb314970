// Package explain puts what a router knows of a group into words, and finds what is wrong.
package explain

import (
	"cmp"
	"fmt"
	"io"
	"net/netip"
	"slices"
	"strings"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/internal/terminal"
	"github.com/phloem-router/phloem/internal/words"
)

// maxDrops bounds those that are told, since the network decides how many there are.
const maxDrops = 20

// An Explainer adds to an Explanation.
type Explainer struct {
	*status.Explanation
	mode   Mode
	modeOf func(name string) Mode
}

// Complete adds Sentences and Problems to the facts. The parts are those of the protocols that are no modes.
func Complete(facts *status.Explanation, modeOf func(name string) Mode, parts ...func(Explainer)) {
	x := Explainer{facts, modeOf(facts.Mapping.Mode), modeOf}
	x.Sentences, x.Problems = []string{}, []status.Problem{}
	if x.IPv6Off {
		x.Warnings = []status.Problem{}
		x.Say("This router routes only IPv4.")
		x.Add(x.groupFault())
		return
	}
	x.diagnoseSamples()
	// Faults come first, so that the limit does not cut them off.
	rank := func(d status.Drop) int { return map[bool]int{true: 0, false: 1}[x.fault(d).Cause != ""] }
	slices.SortFunc(x.Drops, func(a, b status.Drop) int {
		return cmp.Or(rank(a)-rank(b), cmp.Compare(a.Age, b.Age), cmp.Compare(a.Reason, b.Reason), a.From.Compare(b.From))
	})
	x.Drops = x.Drops[:min(len(x.Drops), maxDrops)]

	x.Warnings = x.warnings()
	x.diagnoseBFD()
	x.diagnoseGuards()
	x.diagnoseWireGuard()
	x.diagnoseAddresses()
	switch found := x.describeMapping(); {
	case !found:
	case x.mode.Describe != nil:
		x.mode.Describe(x)
	default:
		x.DescribePaths()
		x.describeForwarders()
		x.DescribeEntries()
	}
	for _, part := range parts {
		part(x)
	}
	x.describeAddresses()
	x.describeRequests()
	x.diagnosePrograms()
	x.describeIngress()
	x.describeBoundaries()
	x.describeDrops()
	x.diagnose()
	x.diagnoseNeighbors()
	x.describeWaiting()
	x.suspectXDP()
}

// Write prints an explanation for people, with an indent before each line.
func Write(w io.Writer, indent string, sentences []string, problems []status.Problem) {
	write := func(text string) {
		fmt.Fprintln(w, indent+strings.Join(terminal.Wrap(text, terminal.Width-len(indent)-2), "\n  "+indent))
	}
	for _, sentence := range sentences {
		write(sentence)
	}
	for _, p := range slices.CompactFunc(slices.Clone(problems), func(a, b status.Problem) bool { return a.Text == b.Text }) {
		fmt.Fprintln(w)
		write("Problem (" + p.Cause + "): " + p.Text)
		write("Fix: " + p.Mend)
	}
}

// Say adds a sentence.
func (x Explainer) Say(format string, args ...any) {
	x.Sentences = append(x.Sentences, fmt.Sprintf(format, args...))
}

func (x Explainer) describeMapping() (found bool) {
	m := x.Mapping
	if !m.Range.IsValid() {
		x.Say("No range holds %s, so this router does not route it.", x.Group)
		return false
	}
	origin := map[string]string{
		"static": "the configuration", "bsr": "the bootstrap router", "auto-rp": "Auto-RP", "default": "the standard", "embedded": "the group's address",
	}[m.Origin]
	if x.Say("%s is in the range %s, whose mode is %s.", x.Group, m.Range, m.Mode); x.OldRouter {
		x.Say(`This router has "old-router: true", so it routes bidirectional ranges in sparse mode.`)
	}
	switch {
	case !m.RP.IsValid():
		x.Say("The range comes from %s. It has no RP: %s.", origin, cmp.Or(x.mode.WithoutRP, "none has been learned"))
	case x.IsRP:
		x.Say("Its %s is %s, which is this router. That comes from %s.", x.mode.RootName(), m.RP, origin)
	default:
		x.Say("Its %s is %s. That comes from %s.", x.mode.RootName(), m.RP, origin)
	}
	x.describeUnusedRP()
	return true
}

// DescribePaths also judges the routes to the RP and the sources.
func (x Explainer) DescribePaths() {
	for _, p := range x.Paths {
		x.DescribePath(p)
		if isRP := p.Address == x.Mapping.RP; isRP && !x.IsRP || !x.mode.HasRP() {
			x.Add(x.PathFault(p))
		} else if !isRP {
			x.Add(x.sourceFault(p))
		}
	}
}

// Root names the RP or a source.
func (x Explainer) Root(addr netip.Addr) string {
	if addr == x.Mapping.RP {
		return "the " + x.mode.RootName() + " " + addr.String()
	}
	return "the source " + addr.String()
}

// DescribePath says where the route to the RP or a source leads.
func (x Explainer) DescribePath(p status.Path) {
	origin := cmp.Or(map[string]string{"ebgp": "eBGP", "ibgp": "iBGP"}[p.Origin], p.Origin)
	switch {
	case x.IsRP && p.Address == x.Mapping.RP:
	case !p.Reachable:
		x.Say("There is no route to %s: %s.", x.Root(p.Address), p.Reason)
	case !p.NextHop.IsValid():
		x.Say("On %s this router reaches %s directly, by the %s route %s.", p.Interface, x.Root(p.Address), origin, p.Prefix)
	default:
		x.Say("The path to %s is through %s on %s, by the %s route %s (preference %d, metric %d).",
			x.Root(p.Address), p.NextHop, p.Interface, origin, p.Prefix, p.Preference, p.Metric)
		if n := x.Link(p.Interface).Neighbor(p.NextHop); n.Address.Is6() && n.Address != p.NextHop {
			x.Say("%s is an address of the neighbour %s.", p.NextHop, n.Address)
		}
		x.describeChoice(p)
	}
}

// DescribeEntries says what the forwarding entries do.
func (x Explainer) DescribeEntries() {
	entries := slices.DeleteFunc(slices.Clone(x.Routes), func(r status.Route) bool { return !r.Source.IsValid() })
	if shared := x.Entry(netip.Addr{}); shared.Group.IsValid() && (len(entries) == 0 || !x.Source.IsValid()) {
		entries = slices.Insert(entries, 0, shared)
	}
	for _, e := range entries {
		x.describeEntry(e)
	}
	if len(entries) == 0 {
		x.Say("No forwarding entry applies, so packets are dropped.")
	}
	x.DescribeMoreSources()
}

// DescribeMoreSources counts those that were left out.
func (x Explainer) DescribeMoreSources() {
	if x.MoreSources > 0 {
		x.Say("Not shown: %s. Name one to see it.", words.Count(x.MoreSources, "more source"))
	}
}

func (x Explainer) describeEntry(e status.Route) {
	name := "The range's entry, which all its groups share,"
	switch {
	case e.Source.IsValid():
		name = fmt.Sprintf("The entry for %s, on the %s tree,", e.Source, strings.Replace(e.Tree, "switching", "shared and the source", 1))
	case e.Group.IsSingleIP():
		name = "The group's entry"
	case x.mode.Tunnel == Register:
		x.Say("The group has no entry of its own. A packet from an attached sender is registered with the RP, and any other is dropped.")
		return
	}
	x.DescribeCopies(name, e, x.WhyCopied)
	if len(e.Out) == 0 {
		x.Say("No link gets a copy.")
	}
	if e.Border || e.Register == "join" {
		x.Say("Packets go to the RP in Registers.")
	}
	if e.Joined {
		x.Say("This router has joined the tree through %s on %s.", e.Neighbor, e.Upstream)
	}
}

// DescribeCopies says where an entry accepts packets, and where it copies them and why.
func (x Explainer) DescribeCopies(name string, e status.Route, why func(e status.Route, out string) string) {
	x.Say("%s accepts packets on %s. It has counted %s (%s).",
		name, cmp.Or(words.List(e.Accept), "no interface"), words.Count(e.Packets, "packet"), words.Count(e.Bytes, "byte"))
	for _, out := range e.Out {
		x.Say("Copies go to %s, because %s.", out, why(e, out))
	}
}

// WhyCopied gives the reason for a link in an entry's Out.
func (x Explainer) WhyCopied(e status.Route, out string) string {
	switch askers := askers(x.Link(out), e.Source); {
	case out == e.Upstream && x.mode.UMP && e.Neighbor.IsValid():
		return fmt.Sprintf("every packet travels toward the RP; the UMP option names %s", e.Neighbor)
	case out == e.Upstream:
		return "every packet travels toward the " + x.mode.RootName()
	case len(askers) > 0:
		return words.List(askers)
	case x.mode.Floods:
		return "the routers there have not pruned the source"
	}
	return "a router there has joined through another"
}

// askers says who on a link wants a source's packets, or those of the shared tree.
func askers(l status.Link, source netip.Addr) (who []string) {
	if m := l.Member; m.Wants(source) {
		if m.Static {
			who = append(who, "the configuration has a static join")
		}
		if m.Local {
			who = append(who, "a program on this router has joined")
		}
		if m.Reporter.IsValid() {
			who = append(who, fmt.Sprintf("the host %s asked with %sv%d", m.Reporter, words.Membership(m.Group), m.Version))
		}
		if m.NamedBy() != "" {
			who = append(who, m.NamedBy()+" supplied sources")
		}
	}
	for _, j := range l.Joins {
		if !j.Source.IsValid() || j.Source == source {
			name := "a router"
			if j.From.IsValid() {
				name = "the router " + j.From.String()
			}
			who = append(who, name+" sent a Join")
		}
	}
	return slices.Compact(who)
}

// describeRequests lists those that get no copies from this router.
func (x Explainer) describeRequests() {
	asked := false
	for _, l := range x.Links {
		asked = asked || l.Member.Group.IsValid() || len(l.Joins) > 0
		served := slices.ContainsFunc(x.Routes, func(r status.Route) bool { return slices.Contains(r.Out, l.Interface) })
		if who := askers(l, x.Source); len(who) > 0 && !served && l.CarriesData() {
			x.Say("On %s %s, but this router sends no copies there.", l.Interface, words.List(who))
		}
		x.describeAccess(l)
		if l.Boundary.IsValid() {
			x.Say("%s is a boundary for %s, so the group does not cross it.", l.Interface, l.Boundary)
		}
	}
	for _, name := range x.FullLimits {
		x.Say("The limit on %s is reached, so no more are admitted.", name)
	}
	if !asked {
		x.Say("No host or router on this router's links holds a membership or a Join.")
	}
}

func (x Explainer) describeDrops() {
	told := false
	for _, d := range x.Drops {
		what := cmp.Or(map[string]string{"data": "packet", "pim": "PIM message", "igmp": "IGMP report", "mld": "MLD report"}[d.Protocol], "message")
		if !d.AnyGroup || !d.RP.IsValid() { // or else it is an election for another RP
			x.Say("Dropped %s%s as %s, the last %s ago.", words.Count(d.Packets, what), origin(d), d.Reason, words.Span(float64(d.Age)))
			told = true
		}
	}
	if x.Group.Is6() && slices.ContainsFunc(x.Drops, func(d status.Drop) bool { return d.Reason == neighborFilter }) {
		x.Say(`A "neighbors" list that names only IPv4 addresses refuses every IPv6 router. Add their link-local addresses to it, or fe80::/10 for all.`)
	}
	if !told {
		x.Say("No drops were counted.")
	}
}

// origin is "", or starts with a space.
func origin(d status.Drop) (text string) {
	if d.From.IsValid() {
		text = " from " + d.From.String()
	}
	if d.Interface != "" {
		text += " on " + d.Interface
	}
	return text
}
