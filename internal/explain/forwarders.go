package explain

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/internal/words"
)

func (t teller) tellForwarders() {
	var alone []string
	for _, l := range t.Links {
		switch e := l.Election; {
		case l.Loopback:
		case e.State == "rp-link":
			t.say("%s is the RP's own link, which carries every packet and has no election.", l.Interface)
		case l.Elects() && !e.DF.IsValid():
			t.say("On %s no designated forwarder has been elected.", l.Interface)
		case len(l.Neighbors) == 0:
			alone = append(alone, l.Interface)
		case l.Elects():
			t.say("On %s %s is the designated forwarder, because %s.", l.Interface, who(l, e.DF), whyElected(l))
		default:
			if e.State == "shared" {
				t.say("%s has an old router, so it has no election.", l.Interface)
			}
			t.say("On %s %s is the designated router, which serves the hosts, because %s.", l.Interface, who(l, l.DR), whyDR(l))
		}
		t.tellAsserts(l)
	}
	if len(alone) > 0 {
		t.say("On %s this router hears no other, so it serves the hosts.", words.List(alone))
	}
}

func (t teller) tellAsserts(l status.Link) {
	for _, a := range l.Asserts {
		tree := "the shared tree"
		if a.Source.IsValid() {
			tree = a.Source.String()
		}
		t.say("On %s %s forwards %s, having won an Assert with the distance %s.", l.Interface, who(l, a.Winner), tree, distance(&a.Metric))
	}
}

func who(l status.Link, addr netip.Addr) string {
	if addr == l.Address {
		return "this router"
	}
	return addr.String()
}

func distance(m *status.Metric) string {
	if m == nil {
		return "infinite"
	}
	return fmt.Sprintf("%d/%d", m.Preference, m.Metric)
}

func whyElected(l status.Link) string {
	switch e := l.Election; {
	case e.DF == l.Address:
		return fmt.Sprintf("no other has offered a better distance to the RP than %s", distance(e.Metric))
	case e.Metric == nil:
		return fmt.Sprintf("its distance to the RP is %s, and this router has no way there that avoids the link", distance(e.DFMetric))
	case e.DFMetric != nil && *e.DFMetric == *e.Metric:
		return fmt.Sprintf("both are %s from the RP, and it has the higher address", distance(e.Metric))
	default:
		return fmt.Sprintf("its distance to the RP is %s, and this router's is %s", distance(e.DFMetric), distance(e.Metric))
	}
}

func whyDR(l status.Link) string {
	priorities := []uint32{l.DRPriority}
	for _, n := range l.Neighbors {
		if n.DRPriority == nil {
			return "it has the highest address, and not every router states a priority"
		}
		priorities = append(priorities, *n.DRPriority)
	}
	slices.Sort(priorities)
	if best := priorities[len(priorities)-1]; best > priorities[len(priorities)-2] {
		return fmt.Sprintf("it has the highest priority, %d", best)
	}
	return "it has the highest address among those of the highest priority"
}
