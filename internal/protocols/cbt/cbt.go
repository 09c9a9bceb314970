// Package cbt holds the settings, tables and sentences of Core Based Trees.
package cbt

import (
	"cmp"
	_ "embed" // for the schema
	"math"
	"slices"
	"strings"
	"time"

	"github.com/phloem-router/phloem/internal/explain"
	"github.com/phloem-router/phloem/internal/protocols/bsr"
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
func Protocol(settings *mcast.CBT) protocol.Protocol {
	return protocol.Protocol{
		Schema:        schema,
		Read:          func(top yamlfile.Mapping, r setting.Ranges) { *settings = read(top.Get("cbt"), r) },
		ReadInterface: readInterface,
		Configure:     func(c *mcast.Config) { c.CBT = *settings },
		Modes: []protocol.Mode{{
			Name: "cbt", Mode: explain.Mode{Root: "core", Tunnel: explain.IPinIP, Describe: describe, Fault: fault},
			OnlyIPv4: true, IsDR: isDR, Protocol: "cbt", Standing: []string{"hello"},
		}},
		Topic: protocol.Topic{Name: status.CBT, Tables: tables, Narrow: narrow, ByGroup: true},
	}
}

func isDR(x *status.Explanation, link string) bool {
	return x.CBT != nil && slices.ContainsFunc(x.CBT.Links, func(l status.CBTLink) bool { return l.Interface == link && l.IsDR })
}

func onlyIPv4(n yamlfile.Node) bool { return setting.OnlyIPv4(n, "cbt", "give an IPv4 address") }

func read(n yamlfile.Node, r setting.Ranges) mcast.CBT {
	m := n.Mapping("hello-interval", "holdtime", "rtx-interval", "echo-interval", "bootstrap", "candidate-bsr", "candidate-cores")
	c := mcast.CBT{CandidateBSR: bsr.ReadCandidate(m.Get("candidate-bsr"), onlyIPv4), CandidateCores: bsr.ReadRPs(m.Get("candidate-cores"), r, onlyIPv4)}
	readTimers(m, &c)
	var stated bool
	if c.Bootstrap, stated = m.Get("bootstrap").Bool(); stated && !c.Bootstrap && (c.CandidateBSR != nil || c.CandidateCores != nil) {
		m.Get("bootstrap").Errorf("a candidate takes part in the bootstrap; remove this, or the candidacy")
	}
	return c
}

func readTimers(m yamlfile.Mapping, c *mcast.CBT) {
	// No packet carries these. The lower bounds leave the data plane a lease that the router can renew in time.
	const longest = time.Hour
	holdNode := m.Get("holdtime")
	var holdOK bool
	c.HoldTime, holdOK = holdNode.Duration(100*time.Millisecond, longest)
	hold := cmp.Or(c.HoldTime, 3*time.Second)
	for _, timer := range []struct {
		key             string
		value           *time.Duration
		shortest, usual time.Duration
	}{
		{"hello-interval", &c.HelloInterval, 2 * time.Second, time.Minute},
		{"rtx-interval", &c.RtxInterval, time.Second, 5 * time.Second},
		{"echo-interval", &c.EchoInterval, time.Second, time.Minute},
	} {
		n := m.Get(timer.key)
		var ok bool
		switch *timer.value, ok = n.Duration(timer.shortest, longest); {
		case holdNode.Exists() && !holdOK:
		case ok && *timer.value < hold:
			n.Errorf("%s is shorter than holdtime (%s), which an answer may take; shorten that too", yamlfile.Seconds(*timer.value), yamlfile.Seconds(hold))
		case !n.Exists() && timer.usual < hold:
			holdNode.Errorf("%s is longer than %s (%s); lengthen that too", yamlfile.Seconds(hold), timer.key, yamlfile.Seconds(timer.usual))
		}
	}
}

func readInterface(link yamlfile.Mapping, r setting.Ranges, s *mcast.Settings) {
	m := link.Get("cbt").Mapping("preference", "join", "prune")
	s.CBT.Preference = setting.Number[uint8](m.Get("preference"), 1, math.MaxUint8, 0)
	seen := setting.FirstLines[mcast.CBTBorder]{}
	for _, list := range []struct {
		key  string
		keys []string
	}{{"join", []string{"core", "group", "source", "unidirectional"}}, {"prune", []string{"group", "source"}}} {
		for _, item := range m.Get(list.key).List() {
			fields := item.Mapping(list.keys...)
			b, ok := readState(fields, r)
			if ok {
				seen.Add(b, item, "a join or prune of the same groups and sources")
			}
			b.Prune = list.key == "prune"
			b.Unidirectional, _ = fields.Get("unidirectional").Bool()
			s.CBT.Border = append(s.CBT.Border, b)
		}
	}
}

// readState reads (*,G) or (S,G), or for a join (*,Core).
func readState(m yamlfile.Mapping, r setting.Ranges) (b mcast.CBTBorder, ok bool) {
	if !onlyIPv4(m.Get("core")) || !onlyIPv4(m.Get("group")) || !onlyIPv4(m.Get("source")) {
		return b, false
	}
	if m.Get("core").Exists() {
		b.Core, ok = setting.Unicast(m.Get("core"))
		if m.Get("group").Exists() || m.Get("source").Exists() {
			m.Get("core").Errorf(`stands for all the core's groups and sources; remove it, or "group" and "source"`)
		}
		return b, ok
	}
	if b.Groups, ok = setting.GroupBlock(m.Require("group")); ok {
		r.CheckShared(m.Get("group"), b.Groups)
	}
	sourcesOK := true
	if source := m.Get("source"); source.Exists() {
		b.Sources, sourcesOK = setting.SourceBlock(source)
	}
	return b, ok && sourcesOK
}

func tables(r status.Report) []table.Table {
	s := cmp.Or(r.CBT, &status.CBTState{})
	links := table.Of("INTERFACE DR IS-DR PREFERENCE", s.Links, func(l status.CBTLink) []any {
		return []any{l.Interface, l.DR, l.IsDR, l.Preference}
	})
	entries := table.Of("GROUP SOURCE CORE STATE UPSTREAM PARENT CHILDREN", s.Entries, func(e status.CBTEntry) []any {
		var children []string
		for _, c := range e.Children {
			flags := table.Flags("member border router transient leaving pruned served", c.Member, c.Border, c.Router.IsValid(), c.Transient, c.Leaving, c.Pruned, c.ServedBy.IsValid())
			children = append(children, c.Interface+":"+strings.Join(flags, "+"))
		}
		return []any{table.Block(e.Group), table.Block(e.Source), e.Core, e.State, e.Upstream, e.Parent, table.List(children)}
	})
	entries.Optional = []string{"CORE", "PARENT"}
	if s.BSR == nil {
		return []table.Table{links, entries}
	}
	return []table.Table{links, entries, bsr.Table(s.BSR)}
}

// narrow takes a (*,Core) to hold any group.
func narrow(r *status.Report, f status.Filter) {
	s := r.CBT
	if s == nil {
		return
	}
	s.Links = slices.DeleteFunc(s.Links, func(l status.CBTLink) bool { return f.Elsewhere(l.Interface) })
	s.Entries = slices.DeleteFunc(s.Entries, func(e status.CBTEntry) bool {
		names := []string{e.Upstream}
		for _, child := range e.Children {
			names = append(names, child.Interface)
		}
		return f.Elsewhere(names...) || f.Outside(cmp.Or(e.Group, f.Groups))
	})
}
