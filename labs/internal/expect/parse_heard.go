package expect

import (
	"math"
	"net/netip"
	"slices"
	"strings"

	"github.com/phloem-router/phloem/internal/setting"
	"github.com/phloem-router/phloem/internal/yamlfile"
	"github.com/phloem-router/phloem/labs/internal/topology"
)

// The readers in this file are those of the conditions that listen on a link.

var (
	groupMessages = []string{
		"join-prune", "register", "null-register", "register-stop", "assert", "graft", "graft-ack", "state-refresh",
		SharedJoin, SharedPrune, SourceJoin, SourcePrune, RPTJoin, RPTPrune,
	}
	messageTypes = append([]string{"hello", "offer", "winner", "backoff", "pass", "bootstrap", "candidate-rp"}, groupMessages...)
	packetKeys   = []string{"link", "group", "source", "ump", "by", "unicast-to"}
)

func (r *reader) tap(m yamlfile.Mapping) Tap {
	return Tap{r.lab.ReadEndpoint(m.Require("link"), "a node", topology.Any)}
}

func (r *reader) messages(at yamlfile.Node) Messages {
	m := at.Mapping("link", "in-order", "group")
	c := Messages{Tap: r.tap(m), Group: routable(m.Get("group"))}
	for _, item := range items(m.Require("in-order")) {
		fields := item.Mapping("type", "from")
		c.InOrder = append(c.InOrder, r.message(fields.Require("type"), fields.Get("from"), c.Group))
	}
	return c
}

func (r *reader) noMessages(at yamlfile.Node) NoMessages {
	m := at.Mapping("link", "types", "from", "group")
	c := NoMessages{Tap: r.tap(m), Group: routable(m.Get("group"))}
	for _, item := range items(m.Require("types")) {
		c.Any = append(c.Any, r.message(item, m.Get("from"), c.Group))
	}
	return c
}

func (r *reader) message(kind, from yamlfile.Node, group netip.Addr) Message {
	name, ok := kind.Choice("a PIM message", messageTypes...)
	if ok && group.IsValid() && !slices.Contains(groupMessages, name) {
		kind.Errorf("%s is about no one group; leave \"group\" out", name)
	}
	// A router that this very step ends may still send its last Hello.
	return Message{name, r.lab.ReadNode(from, "a router", (*topology.Node).IsRouter)}
}

func (r *reader) silence(at yamlfile.Node) Silence { return r.packets(at.Mapping(packetKeys...)) }

func (r *reader) data(at yamlfile.Node) Data {
	m := at.Mapping(append([]string{"count"}, packetKeys...)...)
	c := r.packets(m)
	return Data{c.Tap, c.Packets, setting.Number(m.Get("count"), 1, math.MaxInt32, 0)}
}

func (r *reader) packets(m yamlfile.Mapping) Silence {
	c := Silence{Tap: r.tap(m)}
	c.Channel = r.withSource(m, routable(m.Get("group")))
	c.UMP, c.UnicastTo = r.addressee(m.Get("ump")), r.addressee(m.Get("unicast-to"))
	if c.UnicastTo != Any && c.UnicastTo != None {
		r.onLink(m.Get("unicast-to"), c.UnicastTo, c.Link)
	}
	c.By = r.lab.ReadNode(m.Get("by"), "a node", topology.Any)
	r.onLink(m.Get("by"), c.By, c.Link)
	return c
}

// addressee reads a router's name, or Any, or None.
func (r *reader) addressee(at yamlfile.Node) string {
	name, ok := at.Text()
	known := append(r.lab.Names((*topology.Node).IsRouter), Any, None)
	if lower := strings.ToLower(name); (lower == Any || lower == None) && !slices.Contains(known, name) {
		return lower
	}
	if ok && !slices.Contains(known, name) {
		at.Errorf("%s is not a router of this lab; use one of: %s", yamlfile.Quote(name), strings.Join(known, ", "))
		return ""
	}
	return name
}

// onLink refuses a node whose MAC address cannot appear on the link, since a
// silence would then hold whatever happened.
func (r *reader) onLink(at yamlfile.Node, node string, link topology.Endpoint) {
	there := func(end topology.Endpoint) bool { return end.Node == node }
	if node != "" && r.lab.Node(link.Node) != nil && !slices.ContainsFunc(r.lab.Segment(link), there) {
		at.Errorf("%s is not on the link of %s", node, link)
	}
}
