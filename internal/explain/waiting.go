package explain

import (
	"cmp"
	"fmt"
	"net/netip"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/internal/words"
)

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
	if e.Upstream != "" {
		path = status.Path{Interface: e.Upstream, NextHop: e.Neighbor}
	}
	if x.Link(path.Interface).Loopback || x.IsRP && !e.Source.IsValid() {
		return "", netip.Addr{}
	}
	return path.Interface, path.NextHop
}

// describeWaiting says so if packets are wanted and none arrive. That is no problem by itself, since nobody may be sending.
func (x Explainer) describeWaiting() {
	waiting := x.waitingOn(x.Source)
	if len(waiting) == 0 || !x.isQuiet(x.Source) || !x.Mapping.Range.IsValid() {
		return
	}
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
		w.Text += fmt.Sprintf("If a host is sending, type %q on %s, which should bring its packets to %s.", command, w.Neighbor, w.Interface)
	case w.Interface != "":
		w.Text += fmt.Sprintf("They should come by %s: check that a host is sending onto that link, and that no switch or filter drops them.", w.Interface)
	case x.IsRP && !x.mode.RPLink:
		w.Text += fmt.Sprintf("If a host is sending, type %q on its router, and check that no firewall drops what that tunnels to %s.", command, x.Mapping.RP)
	default:
		w.Text += fmt.Sprintf("If a host is sending, type %q on its router.", command)
	}
	x.Waiting = w
}
