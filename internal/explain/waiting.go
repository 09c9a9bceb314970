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
	if _, ever := (teller{&x}).idle(x.Source); !ever && x.Entry(x.Source).Packets == 0 && len(x.Drops) == 0 {
		return "Nothing is wrong that this router can see, but no packet has arrived. If one should have, start at the receiver's router."
	}
	return "Nothing is wrong that this router can see."
}

func (t teller) isQuiet(source netip.Addr) bool {
	idle, ever := t.idle(source)
	return !ever || idle > quiet
}

// expected returns the link by which packets should come, and the router that should bring them.
func (t teller) expected() (link string, neighbor netip.Addr) {
	e := t.Entry(t.Source)
	for _, own := range t.Routes {
		if e.Upstream == "" && own.Source.IsValid() && !t.Mapping.RP.IsValid() {
			e = own
		}
	}
	way := t.Path(cmp.Or(t.Mapping.RP, t.Source))
	if e.Upstream != "" {
		way = status.Path{Interface: e.Upstream, NextHop: e.Neighbor}
	}
	if t.Link(way.Interface).Loopback || t.IsRP && !e.Source.IsValid() {
		return "", netip.Addr{}
	}
	return way.Interface, way.NextHop
}

// tellWaiting says so if packets are wanted and none arrive. That is no problem by itself, since nobody may be sending.
func (t teller) tellWaiting() {
	waiting := t.waitingOn(t.Source)
	if len(waiting) == 0 || !t.isQuiet(t.Source) || !t.Mapping.Range.IsValid() {
		return
	}
	w := &status.Waiting{Text: "No packet has arrived"}
	if idle, ever := t.idle(t.Source); ever {
		w.Text += " for " + words.Span(float64(idle))
	}
	w.Text += fmt.Sprintf(", though the group is wanted on %s. ", words.List(waiting))
	command := "phloem explain " + t.Group.String()
	if t.Source.IsValid() {
		command += " " + t.Source.String()
	}
	switch w.Interface, w.Neighbor = t.expected(); {
	case w.Neighbor.IsValid():
		w.Text += fmt.Sprintf("If a host is sending, type %q on %s, which should bring its packets to %s.", command, w.Neighbor, w.Interface)
	case w.Interface != "":
		w.Text += fmt.Sprintf("They should come by %s: check that a host is sending onto that link, and that no switch or filter drops them.", w.Interface)
	case t.IsRP && !IsBidirectional(t.Mapping.Mode):
		w.Text += fmt.Sprintf("If a host is sending, type %q on its router, and check that no firewall drops what that tunnels to %s.", command, t.Mapping.RP)
	default:
		w.Text += fmt.Sprintf("If a host is sending, type %q on its router.", command)
	}
	t.Waiting = w
}
