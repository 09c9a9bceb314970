package explain

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/internal/words"
)

// This file compares what the tables promise with what the counters saw.

const (
	data       = "data"
	sendFailed = "send-failed"

	// skew is the most, in seconds, by which two copies of a packet may differ in their time of arrival.
	skew = 0.5
)

// AddPaths fills in the routes to the RP, to the sources, and to those of the dropped packets.
func AddPaths(x *status.Explanation, lookup func(netip.Addr) status.Path) {
	for i, path := range x.Paths {
		x.Paths[i] = lookup(path.Address)
	}
	for _, drops := range [][]status.Drop{x.Drops, x.Unused} {
		for i, d := range drops {
			if d.Protocol == data && d.From.IsValid() && d.Age <= lately {
				drops[i].RPF = new(lookup(d.From))
			}
		}
	}
}

// idle is the time since the router last took a source's packets, or with the zero Addr any of the group's.
// Sources that share an entry cannot be told apart.
func (x Explainer) idle(source netip.Addr) (shortest status.Seconds, ever bool) {
	note := func(idle status.Seconds) {
		if !ever || idle < shortest {
			shortest, ever = idle, true
		}
	}
	for _, e := range x.Routes {
		applies := e.Source.IsValid() && !source.IsValid() || e.Source == x.Entry(source).Source && e.Group == x.Entry(source).Group
		if applies && e.Idle != nil {
			note(*e.Idle)
		}
	}
	for of, idle := range x.Relayed {
		if of == source || !source.IsValid() {
			note(idle)
		}
	}
	return shortest, ever
}

// noneTaken reports whether packets have been dropped since the last that was taken.
func (x Explainer) noneTaken(d status.Drop) bool {
	idle, ever := x.idle(d.From)
	return !ever || d.Age+skew < idle
}

// onlyDropped is noneTaken for drops that the present entry has made.
func (x Explainer) onlyDropped(d status.Drop) bool {
	const tick = 0.02 // of the clocks that the two times come from
	return x.noneTaken(d) && d.Age+tick < x.Entry(d.From).Unchanged
}

// waitingOn lists the links for which it falls to this router to bring a source's packets, or with the zero Addr any.
func (x Explainer) waitingOn(source netip.Addr) (names []string) {
	for _, l := range x.Links {
		served := len(l.Neighbors) == 0 || CopiesDown(x.Entry(source), l.Interface) ||
			!source.IsValid() && slices.ContainsFunc(x.Routes, func(e status.Route) bool { return CopiesDown(e, l.Interface) }) ||
			x.mode.Floods && !x.Entry(source).Source.IsValid()
		if served && l.CarriesData() && len(askers(l, source)) > 0 {
			names = append(names, l.Interface)
		}
	}
	return names
}

const igmpFix = "Give the router an address in the host's subnet, and have the host send IGMP with a TTL of 1."

// reportFixes has the reasons for which a host's reports are refused, by protocol.
var reportFixes = map[string]map[string]string{
	"igmp": {"off-link": igmpFix, "bad-ttl": igmpFix},
	"mld": {
		"bad-ttl":         "Have the host send MLD with a hop limit of 1.",
		"no-router-alert": "Have the host send MLD with the Router Alert option, in a Hop-by-Hop Options header.",
		"not-link-local":  "Have the host send MLD from a link-local address. It may lack one.",
		"unspecified-source": `The host has no link-local address yet, and the router asks again in a moment. ` +
			`If this lasts, look for "tentative" or "dadfailed" in "ip -6 address" on the host.`,
	},
}

// lossFault judges the drops that no single cause explains.
func (x Explainer) lossFault(d status.Drop) status.Problem {
	switch {
	case d.Reason == sendFailed:
		return x.sendFault(d)
	case !d.AnyGroup && reportFixes[d.Protocol][d.Reason] != "":
		host := "The host " + d.From.String()
		if !d.From.IsValid() || d.From.Is6() && d.From.IsUnspecified() {
			host = "A host"
		}
		return status.Problem{
			Cause: "report-refused", Interface: d.Interface,
			Text: fmt.Sprintf("%s on %s asks for %s, and its reports are dropped as %s.", host, d.Interface, x.Group, d.Reason),
			Mend: reportFixes[d.Protocol][d.Reason],
		}
	case d.Protocol != data || !x.Mapping.Range.IsValid(),
		x.mode.Configured && slices.Contains([]string{"wrong-interface", "no-entry", "no-receivers"}, d.Reason):
		return status.Problem{}
	}
	waiting := x.waitingOn(d.From)
	if e := x.Entry(d.From); x.mode.Floods && len(waiting) == 0 { // where routers ask by not pruning
		waiting = slices.Clone(e.Out)
	}
	waiting = slices.DeleteFunc(waiting, func(name string) bool {
		return name == d.Interface || d.RPF != nil && name == d.RPF.Interface && !d.RPF.NextHop.IsValid()
	})
	packets := words.Count(d.Packets, "packet") + origin(d)
	switch d.Reason {
	case "wrong-interface", "no-entry":
		return x.rpfFault(d, waiting)
	case "no-receivers":
		if e := x.Entry(d.From); len(waiting) > 0 && d.Age < skew && e.Unchanged > 2*skew && !slices.Contains(waiting, e.Upstream) && !slices.Contains(e.Out, waiting[0]) {
			return status.Problem{
				Cause: "dropped", Interface: waiting[0], Text: fmt.Sprintf("%s were taken, and none is copied to %s, where they are wanted.", packets, waiting[0]),
				Mend: fmt.Sprintf(`See in "phloem show interfaces" and "phloem show df" why this router does not forward onto %s.`, waiting[0]),
			}
		}
	case "ttl-expired", "boundary", "denied", "closed", "own-copy", "loop", "duplicate": // no loss, or one with a cause of its own
	default:
		if d.AnyGroup {
			packets += " of all groups"
		}
		if (len(waiting) > 0 || !d.AnyGroup && x.wouldPassOn(d)) && (d.Reason != "no-lease" || x.onlyDropped(d)) {
			return status.Problem{
				Cause: "dropped", Interface: d.Interface, Mend: dropFix(d.Reason),
				Text: fmt.Sprintf("The router has dropped %s as %s, the last %s ago.", packets, d.Reason, words.Span(float64(d.Age))),
			}
		}
	}
	return status.Problem{}
}

func dropFix(reason string) string {
	return cmp.Or(map[string]string{
		"malformed":           "Find what damages the IP headers: the sender, a link or its offloads.",
		"bad-source":          "Give the sender a routable address on the interface by which it sends.",
		"no-lease":            "The daemon has been too slow to renew its lease. Give it more processor time, and read its log.",
		"overflow":            `The daemon gets more packets than it can handle. Give it more processor time, use the eBPF data plane, and check that "lo" is up.`,
		"no-room-for-option":  "Have the sender use fewer IP options, or give the group another mode than bidir-ump.",
		"unsupported-offload": `Turn "tx-udp-segmentation" and "tso" off on the sender's link, with "ethtool -K".`,
	}[reason], `Look the reason up in the manual's page on the data plane.`)
}

// rpfFault judges packets that came by a link on which they are not accepted. Most are other
// routers' business, or come by the right link too.
func (x Explainer) rpfFault(d status.Drop, waiting []string) status.Problem {
	e, l := x.Entry(d.From), x.Link(d.Interface)
	// With no other router on the link, nobody else will take them. Others may keep a shared entry busy.
	misplaced := len(l.Neighbors) == 0 && d.RPF != nil && d.RPF.Interface != d.Interface && (!e.Source.IsValid() || x.noneTaken(d))
	// Some links accept only the packets of their own hosts.
	acceptedNow := slices.Contains(e.Accept, d.Interface) && (d.Interface == e.Upstream || l.Elects() || !misplaced)
	if acceptedNow || !misplaced && (len(waiting) == 0 || !x.onlyDropped(d)) {
		return status.Problem{}
	}
	p := status.Problem{
		Cause: "rpf-failure", Interface: d.Interface,
		Text: fmt.Sprintf("The router has dropped %s%s, the last %s ago, because it does not accept them there.",
			words.Count(d.Packets, "packet"), origin(d), words.Span(float64(d.Age))),
		Mend: fmt.Sprintf(`If they should come by %s, add a route to %s that leaves by it; one with "multicast: true" does not move unicast.`, d.Interface, d.From),
	}
	if d.RPF != nil && d.RPF.Reachable {
		p.Text += fmt.Sprintf(" The route to the source, %s, leaves by %s.", d.RPF.Prefix, d.RPF.Interface)
	} else if d.RPF != nil {
		p.Text += fmt.Sprintf(" There is no route to the source: %s.", d.RPF.Reason)
	}
	if len(waiting) > 0 {
		p.Text += fmt.Sprintf(" They are wanted on %s.", words.List(waiting))
	}
	if d.RPF != nil && d.RPF.Interface == d.Interface {
		p.Mend = fmt.Sprintf(`Type "phloem explain %s %s" on the other routers of %s, one of which should take them.`, x.Group, d.From, d.Interface)
	}
	if e.Neighbor.IsValid() {
		p.Mend += fmt.Sprintf(" Otherwise find why %s does not bring them to %s.", e.Neighbor, e.Upstream)
	}
	return p
}

// sendFault judges packets and messages that the system would not send.
func (x Explainer) sendFault(d status.Drop) status.Problem {
	l := x.Link(d.Interface)
	p := status.Problem{Cause: "cannot-send", Interface: d.Interface}
	onPath := slices.ContainsFunc(x.Paths, func(p status.Path) bool { return p.Interface == d.Interface })
	switch {
	case d.Interface != "" && l.Interface == "": // it has gone down since
		return status.Problem{}
	case d.Protocol == data:
		link := cmp.Or(d.Interface, "An outgoing link")
		p.Text = fmt.Sprintf("%s has refused %s from %s, the last %s ago.", link, words.Count(d.Packets, "packet"), d.From, words.Span(float64(d.Age)))
		p.Mend = `Look for a full queue or a filter with "tc -s qdisc" and "tc filter show dev NAME egress", for a firewall's egress chain, and for a smaller MTU at the far end.`
	case d.To.IsValid() && d.To == x.Mapping.RP && d.Age <= lately:
		p.Text = fmt.Sprintf("The system refuses this router's messages to %s: %s.", x.Root(d.To), d.Error)
		p.Mend = fmt.Sprintf("Check that the kernel has a route to %s, and that the firewall's output chain lets them pass.", d.To)
	case d.Interface != "" && (d.Protocol == x.terms().membership || onPath || len(l.Neighbors) > 0):
		p.Text = fmt.Sprintf("The system refuses this router's messages on %s: %s.", d.Interface, d.Error)
		p.Mend = x.terms().letSend
	default:
		return status.Problem{}
	}
	return p
}

// sourceFault judges the route to a source in a mode with an RP, which matters only once the tree uses it.
func (x Explainer) sourceFault(p status.Path) status.Problem {
	if e := x.Entry(p.Address); e.Source.IsValid() && e.Tree == "source" && len(x.waitingOn(p.Address)) > 0 && x.isQuiet(p.Address) {
		return x.PathFault(p)
	}
	if p.LacksPIM() && p.Origin == "connected" && x.isQuiet(p.Address) {
		return x.PathFault(p)
	}
	return status.Problem{}
}

// quiet is after how many seconds without a packet a stream no longer counts as arriving.
const quiet = 5

// Verdict is the last word on an explanation that has no problems.
func Verdict(x status.Explanation) string {
	if x.Waiting != nil {
		return x.Waiting.Text
	}
	if _, ever := (Explainer{Explanation: &x}).idle(x.Source); !ever && x.Entry(x.Source).Packets == 0 && len(x.Drops) == 0 {
		return "Nothing is wrong that this router can see, but no packet has arrived. If one should have, start at the receiver's router."
	}
	return "Nothing is wrong that this router can see."
}

func (x Explainer) isQuiet(source netip.Addr) bool {
	idle, ever := x.idle(source)
	return !ever || idle > quiet
}

// expected returns the link by which packets should come, and the router that should bring them.
func (x Explainer) expected() (link string, neighbor netip.Addr) {
	e := x.Entry(x.Source)
	for _, own := range x.Routes {
		if e.Upstream == "" && own.Source.IsValid() && !x.Mapping.RP.IsValid() {
			e = own
		}
	}
	path := x.Path(cmp.Or(x.Mapping.RP, x.Source))
	if e.Upstream != "" || x.mode.Configured {
		path = status.Path{Interface: e.Upstream, NextHop: e.Neighbor}
	}
	if x.Link(path.Interface).Loopback || x.IsRP && !e.Source.IsValid() {
		return "", netip.Addr{}
	}
	return path.Interface, path.NextHop
}

// IsWaiting reports whether packets are wanted and none arrive. That is no problem by itself, since nobody may be sending.
func (x Explainer) IsWaiting() bool {
	return len(x.waitingOn(x.Source)) > 0 && x.isQuiet(x.Source) && x.Mapping.Range.IsValid()
}

func (x Explainer) describeWaiting() {
	if !x.IsWaiting() {
		return
	}
	waiting := x.waitingOn(x.Source)
	w := &status.Waiting{Text: "No packet has arrived"}
	if idle, ever := x.idle(x.Source); ever {
		w.Text += " for " + words.Span(float64(idle))
	}
	w.Text += fmt.Sprintf(", though the group is wanted on %s. ", words.List(waiting))
	command := "phloem explain " + x.Group.String()
	if x.Source.IsValid() {
		command += " " + x.Source.String()
	}
	switch w.Interface, w.Neighbor = x.expected(); {
	case w.Neighbor.IsValid():
		w.Text += fmt.Sprintf("If a host is sending, type %q on %s, which should bring its packets to %s.", command, locate(x.Link(w.Interface), w.Neighbor), w.Interface)
	case w.Interface != "":
		w.Text += fmt.Sprintf("They should come by %s: check that a host is sending onto that link, and that no switch or filter drops them.", w.Interface)
	case x.IsRP && !x.mode.RPLink:
		w.Text += fmt.Sprintf("If a host is sending, type %q on its router, and check that no firewall drops what that tunnels to %s.", command, x.Mapping.RP)
	default:
		w.Text += fmt.Sprintf("If a host is sending, type %q on its router.", command)
	}
	x.Waiting = w
}
