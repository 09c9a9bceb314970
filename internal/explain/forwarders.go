package explain

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/internal/words"
)

func (x Explainer) describeForwarders() {
	var alone []string
	for _, l := range x.Links {
		switch {
		case l.Loopback, x.mode.Election != nil && x.mode.Election(x, l):
		case len(l.Neighbors) == 0:
			alone = append(alone, l.Interface)
		default:
			x.Say("On %s %s is the designated router, which serves the hosts, because %s.", l.Interface, Who(l, l.DR), whyDR(l))
		}
		x.DescribeAsserts(l)
	}
	if len(alone) > 0 {
		x.Say("On %s this router hears no other, so it serves the hosts.", words.List(alone))
	}
}

// DescribeAsserts names their winners on a link.
func (x Explainer) DescribeAsserts(l status.Link) {
	for _, a := range l.Asserts {
		tree := "the shared tree"
		if a.Source.IsValid() {
			tree = a.Source.String()
		}
		x.Say("On %s %s forwards %s, having won an Assert with the distance %s.", l.Interface, Who(l, a.Winner), tree, Distance(&a.Metric))
	}
}

// Who names a router on a link.
func Who(l status.Link, addr netip.Addr) string {
	if addr == l.Address {
		return "this router"
	}
	return addr.String()
}

// Distance writes a metric, which is nil when infinite.
func Distance(m *status.Metric) string {
	if m == nil {
		return "infinite"
	}
	return fmt.Sprintf("%d/%d", m.Preference, m.Metric)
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
