package expect

import (
	"math"
	"net/netip"
	"slices"
	"strings"

	"github.com/phloem-router/phloem/internal/protocols"
	"github.com/phloem-router/phloem/internal/setting"
	"github.com/phloem-router/phloem/internal/yamlfile"
	"github.com/phloem-router/phloem/labs/internal/frr"
	"github.com/phloem-router/phloem/labs/internal/topology"
)

var conditionKeys = []string{
	"bgp", "neighbors", "rpf", "df", "dr", "rp", "bsr", "msdp", "sa", "assert", "member", "entry", "no-entry", "entries", "bfd",
	"silence", "data", "messages", "no-messages",
}

func (r *reader) conditions(at yamlfile.Node, awaited bool) []Condition {
	var conditions []Condition
	for _, item := range at.OneOrList() {
		m := item.Mapping(conditionKeys...)
		key := only(m, conditionKeys)
		switch {
		case key == "" && item.IsMapping() && len(item.Entries()) == 0:
			item.Errorf("the condition is empty; use one of: %s", strings.Join(conditionKeys, ", "))
		case (key == "silence" || key == "no-messages") && awaited:
			item.Errorf("waiting does not make a link silent; put this under expect")
		case key != "":
			c := r.claim(key, m.Get(key))
			r.refusePimd(m.Get(key), c)
			r.refuseWithoutPIM(m.Get(key), c)
			conditions = append(conditions, Condition{key, c})
			r.judged = true
		}
	}
	return conditions
}

func (r *reader) claim(key string, at yamlfile.Node) any {
	switch key {
	case "bgp":
		m := at.Mapping("at", "neighbor", "state")
		neighbor, _ := m.Get("neighbor").Addr()
		state, _ := m.Require("state").Choice("a state", "established", "down")
		c := BGP{r.at(m), neighbor, state == "established"}
		r.refuseFRR(at, slices.DeleteFunc(slices.Clone(c.At), func(name string) bool { return r.lab.Node(name).FRR.Runs(frr.BGPD) }),
			`has no "router bgp" in its configuration`)
		return c
	case "neighbors":
		m := at.Mapping("at", "count", "family")
		return Neighbors{r.at(m), setting.Number(m.Require("count"), 0, math.MaxInt32, 0), r.isIPv6(m)}
	case "bfd":
		m := at.Mapping("at", "up")
		return BFD{r.at(m), setting.Number(m.Require("up"), 0, math.MaxInt32, 0)}
	case "rpf":
		return r.rpf(at)
	case "df":
		return r.df(at)
	case "dr":
		m := at.Mapping("winners", "family")
		return DR{r.routerEnds(m.Require("winners")), r.isIPv6(m)}
	case "rp":
		return r.rp(at)
	case "bsr":
		m := at.Mapping("at", "address", "zone")
		address, _ := m.Require("address").Addr()
		c := BSR{At: r.at(m), Address: address}
		c.Zone, _ = m.Get("zone").Prefix()
		r.refuseFRR(m.Get("zone"), c.At, "knows no scope zones")
		return c
	case "msdp":
		return r.msdp(at)
	case "sa":
		return r.sourceActive(at)
	case "assert":
		return r.assert(at)
	case "member":
		m := at.Mapping("at", "interface", "group", "leave")
		c := Member{At: r.at(m), Group: group(m)}
		_, c.ImmediateLeave = m.Get("leave").Choice("a kind of leave", "immediate")
		c.Interface = r.device(m.Require("interface"), c.At)
		r.refuseFRR(at, c.At, "is not asked for its members")
		return c
	case "entry":
		return r.entry(at)
	case "no-entry":
		m := at.Mapping("at", "group", "source")
		return NoEntry{r.at(m), r.channel(m)}
	case "entries":
		m := at.Mapping("at", "count")
		c := Entries{r.at(m), setting.Number(m.Require("count"), 0, math.MaxInt32, 0)}
		r.refuseFRR(at, c.At, "does not count its entries as Phloem does")
		return c
	case "silence":
		return r.silence(at)
	case "data":
		return r.data(at)
	case "no-messages":
		return r.noMessages(at)
	default:
		return r.messages(at)
	}
}

// at reads the routers that a condition is about: by default, all that run.
func (r *reader) at(m yamlfile.Mapping) []string {
	if at := m.Get("at"); at.Exists() {
		return distinct(items(at), r.router)
	}
	all := r.lab.Names(func(n *topology.Node) bool { return n.Answers() && !slices.Contains(r.ended, n.Name) })
	if len(all) == 0 {
		m.Errorf("no router that can be asked is running at this step")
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

func (r *reader) rpf(at yamlfile.Node) RPF {
	m := at.Mapping("at", "address", "interface", "next-hop", "prefix", "paths")
	c := RPF{At: r.at(m)}
	c.Address, _ = m.Require("address").Addr()
	c.Interface = r.device(m.Get("interface"), c.At)
	c.NextHop, _ = m.Get("next-hop").Addr()
	c.Prefix, _ = m.Get("prefix").Prefix()
	r.refuseFRR(m.Get("prefix"), c.At, "does not say which route it took")
	c.Paths = setting.Number(m.Get("paths"), 1, math.MaxInt32, 0)
	r.refuseFRR(m.Get("paths"), c.At, "tells only the path that it took")
	return c
}

func (r *reader) df(at yamlfile.Node) DF {
	m := at.Mapping("rp", "winners", "rp-link", "shared")
	c := DF{Winners: r.routerEnds(m.Get("winners")), RPLink: r.routerEnds(m.Get("rp-link")), Shared: r.routerEnds(m.Get("shared"))}
	c.RP, _ = m.Require("rp").Addr()
	for _, end := range slices.Concat(c.Winners, c.RPLink, c.Shared) {
		r.refuseFRR(at, []string{end.Node}, "elects no designated forwarder")
	}
	if !m.Get("rp-link").Exists() && !m.Get("shared").Exists() {
		m.Require("winners")
	}
	return c
}

func (r *reader) routerEnds(at yamlfile.Node) []topology.Endpoint {
	var ends []topology.Endpoint
	for _, item := range items(at) {
		if end := r.lab.ReadEndpoint(item, "a router", (*topology.Node).IsRouter); end.Node != "" && r.running(item, end.Node) {
			ends = append(ends, end)
		}
	}
	return ends
}

func (r *reader) channel(m yamlfile.Mapping) Channel { return r.withSource(m, group(m)) }

// withSource reads a host's name, if there is one, for its address. Without a group that is of the lab's usual family.
func (r *reader) withSource(m yamlfile.Mapping, group netip.Addr) Channel {
	c, like := Channel{Group: group}, group
	if !group.IsValid() && r.lab.IsIPv6Only() {
		like = netip.IPv6Unspecified()
	}
	if host := r.sender(m.Get("source"), group); host != "" {
		var err error
		if c.Source, err = r.lab.Node(host).Source(like); err != nil {
			m.Get("source").Errorf("%s has only an IPv6 address, unlike other hosts; add an IPv6 \"group\"", host)
		}
	}
	return c
}

// isIPv6 reads the family of a condition that names no address.
func (r *reader) isIPv6(m yamlfile.Mapping) bool {
	if family, ok := m.Get("family").Choice("a family", "ipv4", "ipv6"); ok {
		return family == "ipv6"
	}
	return r.lab.IsIPv6Only()
}

func (r *reader) rp(at yamlfile.Node) RP {
	m := at.Mapping("at", "group", "rp", "mode")
	c := RP{At: r.at(m), Group: group(m)}
	c.RP, _ = m.Get("rp").Addr()
	if c.Mode, _ = m.Get("mode").Choice("a mode", protocols.ModeNames()...); protocols.Mode(c.Mode).HasRP() {
		m.Require("rp")
	}
	if c.Mode != "sparse" {
		r.refuseFRR(m.Get("mode"), c.At, "lists only sparse ranges")
	}
	return c
}

func (r *reader) assert(at yamlfile.Node) Assert {
	m := at.Mapping("at", "interface", "group", "source", "state")
	c := Assert{At: distinct(items(m.Require("at")), r.router), Channel: r.channel(m)}
	c.Interface = r.device(m.Require("interface"), c.At)
	c.State, _ = m.Require("state").Choice("a state", "winner", "loser", None)
	if c.Group.Is6() {
		r.refuseFRR(at, c.At, "does not show its IPv6 Asserts")
	}
	return c
}

func (r *reader) entry(at yamlfile.Node) Entry {
	m := at.Mapping("at", "group", "source", "out", "mode", "upstream", "tree", "register")
	c := Entry{At: r.at(m), Channel: r.channel(m)}
	c.Mode, _ = m.Get("mode").Choice("a mode", protocols.ModeNames()...)
	c.Upstream = r.device(m.Get("upstream"), c.At)
	c.Tree, _ = m.Get("tree").Choice("a tree", "shared", "switching", "source")
	c.Register, _ = m.Get("register").Choice("a Register state", "join", "join-pending", "prune", None)
	r.refuseFRR(m.Get("mode"), c.At, "does not give an entry's mode")
	if c.Tree != "source" {
		r.refuseFRR(m.Get("tree"), c.At, "tells only whether its SPT bit is set, which is \"tree: source\"")
	}
	for _, key := range []string{"tree", "register"} {
		if m.Get(key).Exists() && !m.Get("source").Exists() {
			m.Get(key).Errorf("only the entry of a source has this; add \"source:\" and a host's name")
		}
	}
	if out := m.Get("out"); out.Exists() {
		c.Out = append([]string{}, distinct(out.OneOrList(), func(item yamlfile.Node) string { return r.device(item, c.At) })...)
		slices.Sort(c.Out)
	}
	return c
}

// The functions below keep a plan from asking other software what only
// Phloem can answer.

// refuseFRR records an error if something is asked of routers that include FRR.
func (r *reader) refuseFRR(at yamlfile.Node, routers []string, why string) {
	if i := slices.IndexFunc(routers, func(name string) bool { return r.lab.Node(name).IsFRR() }); i >= 0 && at.Exists() {
		at.Errorf("%s runs FRR, and %s; name only Phloem routers here", routers[i], why)
	}
}

// refusePimd records an error if a condition asks pimd for what its dump lacks.
func (r *reader) refusePimd(at yamlfile.Node, claim any) {
	switch c := claim.(type) {
	case Neighbors, NoEntry:
		return
	case Entry:
		if c.Mode+c.Tree+c.Register == "" {
			return
		}
	}
	routers := asked(claim)
	if i := slices.IndexFunc(routers, func(name string) bool { return r.lab.Node(name).IsPimd() }); i >= 0 {
		at.Errorf("%s runs pimd, which tells only its neighbours and each entry's upstream and out; name other routers here", routers[i])
	}
}

// asked returns a new list of the routers whose state a condition is about.
func asked(claim any) (routers []string) {
	switch c := claim.(type) {
	case interface{ routers() []string }:
		routers = c.routers()
	case DF:
		routers = owners(slices.Concat(c.Winners, c.RPLink, c.Shared))
	case DR:
		routers = owners(c.Winners)
	}
	return slices.Clone(routers)
}

func owners(ends []topology.Endpoint) []string {
	var names []string
	for _, end := range ends {
		names = append(names, end.Node)
	}
	return names
}

// refuseWithoutPIM records an error if a condition asks about multicast of an FRR that routes none.
func (r *reader) refuseWithoutPIM(at yamlfile.Node, claim any) {
	if _, unicast := claim.(BGP); !unicast {
		r.refuseFRR(at, slices.DeleteFunc(asked(claim), func(name string) bool { return r.lab.Node(name).FRR.RunsPIM() }),
			"has no PIM in its configuration")
	}
}
