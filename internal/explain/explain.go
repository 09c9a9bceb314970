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

const (
	bidir  = "bidir"
	ump    = "bidir-ump"
	sparse = "sparse"
	ssm    = "ssm"
	dense  = "dense"
	cbt    = "cbt"
	nimpim = "nimpim"
)

// IsBidirectional reports whether packets travel up a mode's tree as well as down.
func IsBidirectional(mode string) bool { return mode == bidir || mode == ump }

// maxDrops bounds those that are told, since the network decides how many there are.
const maxDrops = 20

type teller struct{ *status.Explanation }

// Complete adds Sentences and Problems to the facts.
func Complete(x *status.Explanation) {
	t := teller{x}
	x.Sentences, x.Problems = []string{}, []status.Problem{}
	t.diagnoseSamples()
	// Faults come first, so that the limit does not cut them off.
	rank := func(d status.Drop) int { return map[bool]int{true: 0, false: 1}[t.fault(d).Cause != ""] }
	slices.SortFunc(x.Drops, func(a, b status.Drop) int {
		return cmp.Or(rank(a)-rank(b), cmp.Compare(a.Age, b.Age), cmp.Compare(a.Reason, b.Reason), a.From.Compare(b.From))
	})
	x.Drops = x.Drops[:min(len(x.Drops), maxDrops)]

	x.Warnings = t.warnings()
	t.diagnoseGuards()
	t.diagnoseAddresses()
	switch found := t.tellMapping(); {
	case !found:
	case x.Mapping.Mode == dense:
		t.tellDense()
	case x.Mapping.Mode == cbt:
		t.tellCBT()
	case x.Mapping.Mode == nimpim:
		t.tellNimpim()
	default:
		t.tellPIM()
	}
	t.tellAddresses()
	t.tellRequests()
	t.tellIngress()
	t.tellBoundaries()
	t.tellDrops()
	t.diagnose()
	t.diagnoseNeighbors()
	t.tellWaiting()
	t.suspectXDP()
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
		write("Mend: " + p.Mend)
	}
}

func (t teller) say(format string, args ...any) {
	t.Sentences = append(t.Sentences, fmt.Sprintf(format, args...))
}

func (t teller) tellMapping() (found bool) {
	m := t.Mapping
	if !m.Range.IsValid() {
		t.say("No range holds %s, so this router does not route it.", t.Group)
		return false
	}
	origin := map[string]string{"static": "the configuration", "bsr": "the bootstrap router", "default": "the standard"}[m.Origin]
	if t.say("%s is in the range %s, whose mode is %s.", t.Group, m.Range, m.Mode); t.OldRouter {
		t.say(`This router has "old-router: true", so it routes bidirectional ranges in sparse mode.`)
	}
	switch {
	case m.Mode == dense:
		t.say("The range comes from %s. It has no RP: each source is flooded, and pruned back where nobody wants it.", origin)
	case !m.RP.IsValid():
		t.say("The range comes from %s. It has no RP: receivers must name their sources.", origin)
	case t.IsRP:
		t.say("Its %s is %s, which is this router. That comes from %s.", RootName(t.Mapping.Mode), m.RP, origin)
	default:
		t.say("Its %s is %s. That comes from %s.", RootName(t.Mapping.Mode), m.RP, origin)
	}
	return true
}

func (t teller) tellPIM() {
	for _, p := range t.Paths {
		t.tellPath(p)
		if isRP := p.Address == t.Mapping.RP; isRP && !t.IsRP || t.Mapping.Mode == ssm {
			t.add(t.pathFault(p))
		} else if !isRP {
			t.add(t.sourceFault(p))
		}
	}
	t.tellForwarders()
	t.tellEntries()
}

// RootName is a mode's word for its rendezvous point.
func RootName(mode string) string {
	if mode == cbt {
		return "core"
	}
	return "RP"
}

// Describe names a mode, and its RP unless that is the zero Addr.
func Describe(mode string, rp netip.Addr) string {
	if rp.IsValid() {
		return fmt.Sprintf("the mode %s and the %s %s", mode, RootName(mode), rp)
	}
	return "the mode " + mode
}

func (t teller) root(addr netip.Addr) string {
	if addr == t.Mapping.RP {
		return "the " + RootName(t.Mapping.Mode) + " " + addr.String()
	}
	return "the source " + addr.String()
}

func (t teller) tellPath(p status.Path) {
	origin := cmp.Or(map[string]string{"ebgp": "eBGP", "ibgp": "iBGP"}[p.Origin], p.Origin)
	switch {
	case t.IsRP && p.Address == t.Mapping.RP:
	case !p.Reachable:
		t.say("There is no way to %s: %s.", t.root(p.Address), p.Reason)
	case !p.NextHop.IsValid():
		t.say("On %s this router reaches %s directly, by the %s route %s.", p.Interface, t.root(p.Address), origin, p.Prefix)
	default:
		t.say("The way to %s is through %s on %s, by the %s route %s (preference %d, metric %d).",
			t.root(p.Address), p.NextHop, p.Interface, origin, p.Prefix, p.Preference, p.Metric)
	}
}

func (t teller) tellEntries() {
	entries := slices.DeleteFunc(slices.Clone(t.Routes), func(r status.Route) bool { return !r.Source.IsValid() })
	if shared := t.Entry(netip.Addr{}); shared.Group.IsValid() && (len(entries) == 0 || !t.Source.IsValid()) {
		entries = slices.Insert(entries, 0, shared)
	}
	for _, e := range entries {
		t.tellEntry(e)
	}
	if len(entries) == 0 {
		t.say("No forwarding entry applies, so packets are dropped.")
	}
	t.tellOfMoreSources()
}

func (t teller) tellOfMoreSources() {
	if t.MoreSources > 0 {
		t.say("Not shown: %s. Name one to see it.", words.Count(t.MoreSources, "more source"))
	}
}

func (t teller) tellEntry(e status.Route) {
	name := "The range's entry, which all its groups share,"
	switch {
	case e.Source.IsValid():
		name = fmt.Sprintf("The entry for %s, on the %s tree,", e.Source, strings.Replace(e.Tree, "switching", "shared and the source", 1))
	case e.Group.IsSingleIP():
		name = "The group's entry"
	case e.Mode == sparse:
		t.say("The group has no entry of its own. A packet from an attached sender is registered with the RP, and any other is dropped.")
		return
	}
	t.say("%s accepts packets on %s. It has counted %s (%s).",
		name, cmp.Or(words.List(e.Accept), "no interface"), words.Count(e.Packets, "packet"), words.Count(e.Bytes, "byte"))
	for _, out := range e.Out {
		t.say("Copies go to %s, because %s.", out, t.whyCopied(e, out))
	}
	if len(e.Out) == 0 {
		t.say("No link gets a copy.")
	}
	if e.Border || e.Register == "join" {
		t.say("Packets go to the RP in Registers.")
	}
	if e.Joined {
		t.say("This router has joined the tree through %s on %s.", e.Neighbor, e.Upstream)
	}
}

func (t teller) whyCopied(e status.Route, out string) string {
	switch askers := askers(t.Link(out), e.Source); {
	case out == e.Upstream && e.Mode == ump && e.Neighbor.IsValid():
		return fmt.Sprintf("every packet travels toward the RP; the UMP option names %s", e.Neighbor)
	case out == e.Upstream:
		return "every packet travels toward the " + RootName(t.Mapping.Mode)
	case len(askers) > 0:
		return words.List(askers)
	}
	return "a router there has joined through another"
}

// askers says who on a link wants a source's packets, or those of the shared tree.
func askers(l status.Link, source netip.Addr) (who []string) {
	if m := l.Member; m.Wants(source) {
		if m.Static {
			who = append(who, "the configuration has a static join")
		}
		if m.Reporter.IsValid() {
			who = append(who, fmt.Sprintf("the host %s asked with IGMPv%d", m.Reporter, m.Version))
		}
		if m.URD {
			who = append(who, "URD supplied sources")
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

// tellRequests tells of those that get no copies from this router.
func (t teller) tellRequests() {
	asked := false
	for _, l := range t.Links {
		asked = asked || l.Member.Group.IsValid() || len(l.Joins) > 0
		served := slices.ContainsFunc(t.Routes, func(r status.Route) bool { return slices.Contains(r.Out, l.Interface) })
		if who := askers(l, t.Source); len(who) > 0 && !served && !l.Loopback {
			t.say("On %s %s, but this router sends no copies there.", l.Interface, words.List(who))
		}
		if l.Boundary.IsValid() {
			t.say("%s is a boundary for %s, so the group does not cross it.", l.Interface, l.Boundary)
		}
	}
	for _, name := range t.FullLimits {
		t.say("The limit on %s is reached, so no more are admitted.", name)
	}
	if !asked {
		t.say("No host or router on this router's links holds a membership or a Join.")
	}
}

func (t teller) tellDrops() {
	told := false
	for _, d := range t.Drops {
		what := cmp.Or(map[string]string{"data": "packet", "pim": "PIM message", "igmp": "IGMP report"}[d.Protocol], "message")
		if !d.AnyGroup || !d.RP.IsValid() { // or else it is an election for another RP
			t.say("Dropped %s%s as %s, the last %s ago.", words.Count(d.Packets, what), origin(d), d.Reason, words.Span(float64(d.Age)))
			told = true
		}
	}
	if !told {
		t.say("No drops were counted.")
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
