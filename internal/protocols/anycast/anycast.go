// Package anycast holds the settings, table and sentences of Anycast-RP (RFC 4610).
package anycast

import (
	_ "embed" // for the schema
	"fmt"
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/internal/explain"
	"github.com/phloem-router/phloem/internal/protocols/protocol"
	"github.com/phloem-router/phloem/internal/setting"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/internal/table"
	"github.com/phloem-router/phloem/internal/words"
	"github.com/phloem-router/phloem/internal/yamlfile"
	"github.com/phloem-router/phloem/mcast"
)

//go:embed schema.json
var schema string

// Protocol keeps its settings where it is told to.
func Protocol(sets *[]mcast.AnycastRP) protocol.Protocol {
	return protocol.Protocol{
		Schema:    schema,
		Read:      func(top yamlfile.Mapping, r setting.Ranges) { *sets = read(top.Get("anycast-rp"), r) },
		Configure: func(c *mcast.Config) { c.AnycastRPs = *sets },
		Topic:     protocol.Topic{Name: status.AnycastRP, Tables: tables},
		Explain:   describe,
	}
}

// maxMembers bounds the copies that one Register makes.
const maxMembers = 32

func read(n yamlfile.Node, r setting.Ranges) (sets []mcast.AnycastRP) {
	seen := setting.FirstLines[netip.Addr]{}
	for _, item := range n.List() {
		m := item.Mapping("rp", "members")
		rp, ok := setting.Unicast(m.Require("rp"))
		if ok {
			seen.Add(rp, item, "the RP "+rp.String())
			checkMode(m.Get("rp"), rp, r)
		}
		set, members := mcast.AnycastRP{RP: rp}, setting.FirstLines[netip.Addr]{}
		for _, node := range setting.OneOrMore(m.Require("members"), "member") {
			switch addr, valid := setting.Unicast(node); {
			case !valid || !ok || !setting.SameFamily(node, addr, rp, "the RP "+rp.String()):
			case addr == rp:
				node.Errorf("%s is the address that the members share; name each by one that only it has", addr)
			case addr.IsLinkLocalUnicast():
				node.Errorf("%s is link-local, and the other members cannot reach it; use a routable address", addr)
			case len(set.Members) == maxMembers:
				node.Errorf("a set has at most %d members; join larger ones by MSDP", maxMembers)
			default:
				members.Add(addr, node, addr.String())
				set.Members = append(set.Members, addr)
			}
		}
		sets = append(sets, set)
	}
	return sets
}

// checkMode lets an RP pass that no range names, since it may be learned.
func checkMode(n yamlfile.Node, rp netip.Addr, r setting.Ranges) {
	at := slices.IndexFunc(r.Static, func(g mcast.Range) bool { return g.RP == rp })
	switch {
	case rp.IsLinkLocalUnicast():
		n.Errorf("%s is link-local, and other links cannot reach it; use a routable address", rp)
	case at >= 0 && r.Complete && !slices.ContainsFunc(r.Static, func(g mcast.Range) bool { return g.RP == rp && g.Mode == "sparse" }):
		n.Errorf("%s has only ranges in the mode %s, and Anycast-RP is for the mode sparse; a bidirectional tree gets a standby from a phantom RP", rp, r.Static[at].Mode)
	}
}

func tables(r status.Report) []table.Table {
	t := table.Of("RP MEMBER STATE SENT RECEIVED IDLE", r.AnycastRP, func(m status.AnycastMember) []any {
		return []any{m.RP, m.Address, m.State, m.Sent, m.Received, m.Idle}
	})
	for _, m := range slices.CompactFunc(slices.Clone(r.AnycastRP), func(a, b status.AnycastMember) bool { return a.RP == b.RP }) {
		if !m.Active {
			t.Notes = append(t.Notes, "", fmt.Sprintf("This router has no part in that set, since no configured interface has the address %s.", m.RP))
		}
	}
	return []table.Table{t}
}

func describe(x explain.Explainer) {
	rp := x.Mapping.RP
	var others []string
	for _, m := range x.AnycastRP {
		switch isSelf := m.State == status.MemberSelf; {
		case isSelf && !m.Active:
			x.Warnings = append(x.Warnings, status.Problem{
				Cause: "anycast-address", Text: fmt.Sprintf("This router is a member of the anycast RP %s, and does not have that address.", rp),
				Mend: fmt.Sprintf(`Put %s on the loopback, and list "lo" under "interfaces".`, rp),
			})
		case !isSelf && m.Active:
			others = append(others, m.Address.String())
			judge(x, m)
		}
	}
	if len(others) > 0 {
		x.Say("It shares that address with %s (Anycast-RP). Each passes on to the others the Registers that it gets.", words.List(others))
	}
	for _, d := range x.Drops {
		if d.Reason == "not-an-anycast-member" {
			x.Add(status.Problem{
				Cause: "anycast-stranger", Interface: d.Interface, Peer: d.From,
				Text: fmt.Sprintf("%s sends Registers to %s as a member of the anycast RP %s would, and is not among its members here.", d.From, d.RP, rp),
				Mend: `If it is one, give all of them the same "members" under "anycast-rp", with each router's own address among them.`,
			})
		}
	}
}

// judge finds a problem only if there are sources that the member may miss. Members are there to fail, too.
func judge(x explain.Explainer, m status.AnycastMember) {
	p := status.Problem{Peer: m.Address}
	switch {
	case !m.Local.IsValid():
		p.Cause, p.Text = "anycast-address", fmt.Sprintf("This router has no address but the anycast one from which to send to %s.", m.Address)
		p.Mend = `Give it one of its own, and list that under "members" on every member.`
	case m.State == status.MemberNoRoute:
		p.Cause, p.Text = "anycast-member", fmt.Sprintf("No route leads to %s, a member of the anycast RP, by a link with PIM, and nothing comes from it.", m.Address)
		p.Mend = "If that router runs, announce its address in unicast routing."
	case m.State == status.MemberSilent:
		p.Cause = "anycast-member"
		p.Text = fmt.Sprintf("%s, a member of the anycast RP, does not answer Registers, so its receivers may miss the sources that register here.", m.Address)
		p.Mend = fmt.Sprintf(`If that router runs, type "phloem explain %s" there. It needs routes to %s and to the sources, and a firewall that lets PIM in.`, x.Group, m.Local)
	default:
		return
	}
	if slices.ContainsFunc(x.Routes, func(e status.Route) bool { return e.Source.IsValid() }) && m.Sent > 0 || !m.Local.IsValid() {
		x.Add(p)
	} else {
		x.Warnings = append(x.Warnings, p)
	}
}
