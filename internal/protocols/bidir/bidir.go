// Package bidir holds the settings, table and sentences of bidirectional PIM, with and without the UMP option.
package bidir

import (
	_ "embed" // for the schema
	"fmt"
	"slices"

	"github.com/phloem-router/phloem/internal/explain"
	"github.com/phloem-router/phloem/internal/protocols/protocol"
	"github.com/phloem-router/phloem/internal/setting"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/internal/table"
	"github.com/phloem-router/phloem/internal/yamlfile"
	"github.com/phloem-router/phloem/mcast"
)

//go:embed schema.json
var schema string

// Protocol keeps its settings where it is told to.
func Protocol(draftTransition, oldRouter *bool) protocol.Protocol {
	return protocol.Protocol{
		Schema: schema,
		Read: func(top yamlfile.Mapping, _ setting.Ranges) {
			transition, _ := top.Get("transition").Choice("a kind of transition", "auto", "draft")
			*draftTransition = transition == "draft"
			*oldRouter, _ = top.Get("old-router").Bool()
		},
		ReadInterface: readInterface,
		Configure:     func(c *mcast.Config) { c.DraftTransition, c.OldRouter = *draftTransition, *oldRouter },
		Modes: []protocol.Mode{
			{Name: "bidir", Mode: explain.Mode{RPLink: true, Election: describeElection}, Standing: []string{"offer", "winner", "backoff", "pass"}},
			{Name: "bidir-ump", Mode: explain.Mode{RPLink: true, UMP: true}, OptionalRP: true, OnlyIPv4: true},
		},
		Topic: protocol.Topic{Name: status.DF, Tables: tables, Narrow: narrow},
	}
}

func readInterface(m yamlfile.Mapping, _ setting.Ranges, s *mcast.Settings) {
	form, _ := m.Get("ump-hello").Choice("a form of the UMP capability", "private", "draft")
	if s.DraftUMPHello = form == "draft"; s.DraftUMPHello && m.Get("dr-priority").Exists() {
		m.Get("dr-priority").Errorf(`cannot be announced with "ump-hello: draft", which takes its option number; remove one of them`)
	}
}

func tables(r status.Report) []table.Table {
	return []table.Table{table.Of("RP INTERFACE STATE DF DF-METRIC OUR-METRIC REASON", r.DF, func(e status.Election) []any {
		return []any{e.RP, e.Interface, e.State, e.DF, e.DFMetric, e.Metric, e.Reason}
	})}
}

func narrow(r *status.Report, f status.Filter) {
	r.DF = slices.DeleteFunc(r.DF, func(e status.Election) bool { return f.Elsewhere(e.Interface) })
}

func describeElection(x explain.Explainer, l status.Link) bool {
	switch e := l.Election; {
	case e.State == "rp-link":
		x.Say("%s is the RP's own link, which carries every packet and has no election.", l.Interface)
	case l.Elects() && !e.DF.IsValid():
		x.Say("On %s no designated forwarder has been elected.", l.Interface)
	case l.Elects() && len(l.Neighbors) > 0:
		x.Say("On %s %s is the designated forwarder, because %s.", l.Interface, explain.Who(l, e.DF), whyElected(l))
	case e.State == "shared" && len(l.Neighbors) > 0:
		x.Say("%s has an old router, so it has no election.", l.Interface)
		return false
	default:
		return false
	}
	return true
}

func whyElected(l status.Link) string {
	switch e := l.Election; {
	case e.DF == l.Address:
		return fmt.Sprintf("no other has offered a better distance to the RP than %s", explain.Distance(e.Metric))
	case e.Metric == nil:
		return fmt.Sprintf("its distance to the RP is %s, and this router has no route there that avoids the link", explain.Distance(e.DFMetric))
	case e.DFMetric != nil && *e.DFMetric == *e.Metric:
		return fmt.Sprintf("both are %s from the RP, and it has the higher address", explain.Distance(e.Metric))
	default:
		return fmt.Sprintf("its distance to the RP is %s, and this router's is %s", explain.Distance(e.DFMetric), explain.Distance(e.Metric))
	}
}
