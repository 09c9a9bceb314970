package expect

import (
	"math"
	"slices"
	"strings"

	"github.com/phloem-router/phloem/internal/yamlfile"
	"github.com/phloem-router/phloem/labs/internal/topology"
)

var (
	conditionKeys = []string{"bgp", "neighbors", "rpf", "df", "entry", "no-entry", "entries", "silence", "messages"}
	messageTypes  = []string{"hello", "join-prune", "offer", "winner", "backoff", "pass"}
)

func (r *reader) conditions(at yamlfile.Node, awaited bool) []Condition {
	var conditions []Condition
	for _, item := range at.OneOrList() {
		m := item.Mapping(conditionKeys...)
		key := only(m, conditionKeys)
		switch {
		case key == "" && item.IsMapping() && len(item.Entries()) == 0:
			item.Errorf("the condition is empty; use one of: %s", strings.Join(conditionKeys, ", "))
		case key == "silence" && awaited:
			item.Errorf("waiting does not make a link silent; put this under expect")
		case key != "":
			conditions = append(conditions, r.condition(key, m.Get(key)))
			r.judged = true
		}
	}
	return conditions
}

func (r *reader) condition(key string, at yamlfile.Node) Condition {
	switch key {
	case "bgp":
		m := at.Mapping("at", "neighbor", "state")
		neighbor, _ := m.Get("neighbor").Addr()
		state, _ := m.Require("state").Choice("a state", "established", "down")
		return BGP{r.at(m), neighbor, state == "established"}
	case "neighbors":
		m := at.Mapping("at", "count")
		return Neighbors{r.at(m), number(m.Require("count"), 0, math.MaxInt32, 0)}
	case "rpf":
		return r.rpf(at)
	case "df":
		return r.df(at)
	case "entry":
		return r.entry(at)
	case "no-entry":
		m := at.Mapping("at", "group")
		return NoEntry{r.at(m), group(m)}
	case "entries":
		m := at.Mapping("at", "count")
		return Entries{r.at(m), number(m.Require("count"), 0, math.MaxInt32, 0)}
	case "silence":
		return Silence{r.link(at.Mapping("link"))}
	default:
		return r.messages(at)
	}
}

// at reads the routers that a condition is about: by default, all that run.
func (r *reader) at(m yamlfile.Mapping) []string {
	if at := m.Get("at"); at.Exists() {
		return nodes(items(at), r.router)
	}
	all := r.lab.Names(func(n *topology.Node) bool { return n.Router && !slices.Contains(r.ended, n.Name) })
	if len(all) == 0 {
		m.Errorf("no router is running at this step")
	}
	return all
}

// device reads the name of an interface that all the routers have.
func (r *reader) device(at yamlfile.Node, routers []string) string {
	var name string
	for _, router := range routers {
		var ok bool
		if name, ok = r.lab.Node(router).ReadInterface(at); !ok {
			break
		}
	}
	return name
}

func (r *reader) link(m yamlfile.Mapping) topology.Endpoint {
	link, _ := r.lab.ReadEndpoint(m.Require("link"), "a node", topology.Any)
	return link
}

func (r *reader) rpf(at yamlfile.Node) RPF {
	m := at.Mapping("at", "address", "interface", "next-hop", "prefix")
	c := RPF{At: r.at(m)}
	c.Address, _ = m.Require("address").Addr()
	c.Interface = r.device(m.Get("interface"), c.At)
	c.NextHop, _ = m.Get("next-hop").Addr()
	c.Prefix, _ = m.Get("prefix").Prefix()
	return c
}

func (r *reader) df(at yamlfile.Node) DF {
	m := at.Mapping("rp", "winners", "rp-link")
	c := DF{Winners: r.routerEnds(m.Get("winners")), RPLink: r.routerEnds(m.Get("rp-link"))}
	c.RP, _ = m.Require("rp").Addr()
	if !m.Get("rp-link").Exists() {
		m.Require("winners")
	}
	return c
}

func (r *reader) routerEnds(at yamlfile.Node) []topology.Endpoint {
	var ends []topology.Endpoint
	for _, item := range items(at) {
		if end, ok := r.lab.ReadEndpoint(item, "a router", (*topology.Node).IsRouter); ok && r.running(item, end.Node) {
			ends = append(ends, end)
		}
	}
	return ends
}

func (r *reader) entry(at yamlfile.Node) Entry {
	m := at.Mapping("at", "group", "out")
	c := Entry{At: r.at(m), Group: group(m)}
	if out := m.Get("out"); out.Exists() {
		c.Out = append([]string{}, nodes(out.OneOrList(), func(item yamlfile.Node) string { return r.device(item, c.At) })...)
		slices.Sort(c.Out)
	}
	return c
}

func (r *reader) messages(at yamlfile.Node) Messages {
	m := at.Mapping("link", "in-order")
	c := Messages{Link: r.link(m)}
	for _, item := range items(m.Require("in-order")) {
		fields := item.Mapping("type", "from")
		var message Message
		message.Type, _ = fields.Require("type").Choice("a PIM message", messageTypes...)
		// A router that this very step ends may still say goodbye.
		if n := r.lab.ReadNode(fields.Get("from"), "a router", (*topology.Node).IsRouter); n != nil {
			message.From = n.Name
		}
		c.InOrder = append(c.InOrder, message)
	}
	return c
}
