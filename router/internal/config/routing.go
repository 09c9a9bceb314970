package config

import (
	"fmt"
	"math"
	"net/netip"
	"path"
	"slices"
	"strings"
	"unicode"

	"github.com/phloem-router/phloem/internal/setting"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/internal/terminal"
	"github.com/phloem-router/phloem/internal/yamlfile"
	"github.com/phloem-router/phloem/rib"
)

const (
	// maxMetric stays below PIM's infinite metric (RFC 7761, section 4.6.3).
	maxMetric = math.MaxUint32 - 1
	// asTrans stands in for four-byte numbers on old sessions (RFC 6793).
	asTrans = 23456
	// maxAS is the last before the one that RFC 7300 reserves.
	maxAS = math.MaxUint32 - 1
	// maxSocketPath is what a Unix socket's address has room for.
	maxSocketPath = 107
)

func (r *reader) routes(n yamlfile.Node) []rib.Static {
	var all []rib.Static
	seen := setting.FirstLines[rib.Static]{}
	for _, item := range n.List() {
		m := item.Mapping(routeKeys...)
		prefix, prefixOK := network(m.Require("prefix"))
		via, link, viaOK := r.remote(m, "via")
		metric, _ := m.Get("metric").Int(0, maxMetric)
		multicast, _ := m.Get("multicast").Bool()
		extended := prefix.Addr().Is4() && link != ""
		if prefixOK && viaOK && (extended || setting.SameFamily(m.Get("via"), via, prefix.Addr(), "the prefix "+prefix.String())) {
			route := rib.Static{Prefix: prefix, Via: via, Interface: link, Metric: uint32(metric), Multicast: multicast}
			seen.Add(route, item, "this route to "+prefix.String())
			all = append(all, route)
		}
	}
	return all
}

func (r *reader) bgp(n yamlfile.Node) (b *rib.BGP, abrupt bool) {
	if n.IsEmpty() {
		return nil, false
	}
	m := n.Mapping(bgpKeys...)
	b = &rib.BGP{
		AS:       asNumber(m.Require("as")),
		Networks: announced(m.Get("networks")),
		Socket:   socketPath(m.Get("socket")),
	}
	b.Neighbors = r.neighbors(m.Get("neighbors"), b.AS)
	// An identifier only looks like an address: any but zero will do (RFC 6286).
	if id, ok := m.Get("router-id").Addr(); ok {
		if id.Is6() {
			m.Get("router-id").Errorf("%s is IPv6, and an identifier has 32 bits; write any such as 10.0.0.1, or remove the key", id)
		} else if id.IsUnspecified() {
			m.Get("router-id").Errorf("%s cannot identify a router; use one of its addresses", id)
		}
		b.RouterID = id
	}
	graceful, given := m.Get("graceful-restart").Bool()
	return b, given && !graceful
}

func asNumber(n yamlfile.Node) uint32 {
	as, _ := n.Int(1, maxAS)
	if as == asTrans {
		n.Errorf("%d is reserved (AS_TRANS); private numbers start at 64512", as)
	}
	return uint32(as)
}

// announced returns nil for an absent list, which differs from an empty one.
func announced(n yamlfile.Node) []netip.Prefix {
	if !n.Exists() {
		return nil
	}
	all := []netip.Prefix{}
	seen := setting.FirstLines[netip.Prefix]{}
	for _, item := range n.OneOrList() {
		if p, ok := network(item); ok {
			seen.Add(p, item, p.String())
			all = append(all, p)
		}
	}
	return all
}

func socketPath(n yamlfile.Node) string {
	text, ok := n.Text()
	switch {
	case !ok || text == "":
	case !path.IsAbs(text), strings.HasSuffix(text, "/"), !terminal.IsPrintable(text):
		n.Errorf("%s is not the absolute path of a file, such as /run/phloem/gobgp.sock", yamlfile.Quote(text))
	case len(text) > maxSocketPath:
		n.Errorf("the path has %d bytes, and a socket's may have %d", len(text), maxSocketPath)
	}
	return text
}

// peerAS also takes FRR's two words.
func peerAS(n yamlfile.Node, own uint32) (as uint32, external bool) {
	switch text, ok := n.Text(); {
	case !ok:
		return 0, false
	case text == "" || !unicode.IsLetter(rune(text[0])):
		return asNumber(n), false
	}
	if word, _ := n.Choice(fmt.Sprint("a whole number from 1 to ", uint32(maxAS)), "external", "internal"); word == "external" {
		return 0, true
	}
	return own, false
}

// peerInterface reads the name by which alone a neighbour is given.
func peerInterface(n yamlfile.Node) (link string, ok bool) {
	link, ok = n.Text()
	switch i := (&Interface{Name: link}); {
	case !ok:
	case link == "":
		n.Errorf(`the name is empty; "ip link" lists the interfaces`)
	case i.IsGlob():
		n.Errorf("%s is a glob; give each interface an item of its own", yamlfile.Quote(link))
	default:
		checkName(n, i)
		return link, true
	}
	return "", false
}

func (r *reader) neighbors(n yamlfile.Node, own uint32) []rib.Neighbor {
	var all []rib.Neighbor
	seen := setting.FirstLines[string]{}
	for _, item := range n.List() {
		m := item.Mapping(neighborKeys...)
		var address netip.Addr
		var link string
		var ok bool
		key := "address"
		if m.Get("interface").Exists() && !m.Get(key).Exists() {
			key = "interface"
			link, ok = peerInterface(m.Get(key))
		} else {
			address, link, ok = r.remote(m, key)
		}
		if written := (status.Peer{Address: address, Interface: link}).Name(); ok {
			seen.Add(written, m.Get(key), "the neighbor "+written)
		}
		if link != "" && slices.ContainsFunc(all, func(o rib.Neighbor) bool { return o.Interface == link && o.Address.IsValid() != address.IsValid() }) {
			item.Errorf("%s has a neighbor with an address and one without, which may be the same router; remove one", yamlfile.Quote(link))
		}
		neighbor := rib.Neighbor{Address: address, Interface: link}
		neighbor.AS, neighbor.External = peerAS(m.Require("as"), own)
		bgpHoldSpan.Read(m.Get("hold-time"), &neighbor.HoldTime)
		limit, _ := m.Get("max-prefixes").Int(1, math.MaxUint32)
		neighbor.Password, neighbor.MaxPrefixes = setting.Password(m), uint32(limit)
		if link != "" && address.IsValid() {
			clashes := func(o rib.Neighbor) bool {
				return o.Address == address && o.Interface != link && o.Password != neighbor.Password
			}
			if i := slices.IndexFunc(all, clashes); ok && i >= 0 {
				item.Errorf("%s on %s has another password, and Linux keeps one for an address; give both the same, or one another address", address, all[i].Interface)
			}
		}
		all = append(all, neighbor)
	}
	return all
}

// remote reads the address of another router, and the interface of an IPv6 link-local one.
func (r *reader) remote(m yamlfile.Mapping, key string) (a netip.Addr, link string, ok bool) {
	n, named := m.Require(key), m.Get("interface")
	if named.Exists() {
		a, link, ok = nextHopOn(n, named)
	} else {
		a, link, ok = setting.NextHop(n)
		named = n
	}
	if i := (&Interface{Name: link}); link != "" && i.IsGlob() {
		named.Errorf("%s is a glob; name the one interface on which %s is", yamlfile.Quote(link), a)
	} else if link != "" {
		checkName(named, i)
	}
	if owner, own := r.owners[a]; ok && own {
		n.Errorf("%s is this router's own address on %s; give the other router's", a, owner)
		return a, link, false
	}
	return a, link, ok
}

// nextHopOn reads an address whose interface has a key of its own.
func nextHopOn(n, named yamlfile.Node) (netip.Addr, string, bool) {
	a, zone, addressOK := n.ZonedAddr()
	link, linkOK := named.Text()
	switch {
	case !addressOK || !linkOK:
	case !setting.LinkLocal6.Contains(a):
		named.Errorf("only an IPv6 link-local address needs an interface, and %s is none; remove this key", a)
	case link == "":
		named.Errorf(`the name is empty; "ip link" lists the interfaces`)
	case zone != "" && zone != link:
		named.Errorf("the address names %s already; remove one of the two", yamlfile.Quote(zone))
	default:
		return a, link, true
	}
	return a, "", false
}

// network reads a block of unicast addresses.
func network(n yamlfile.Node) (netip.Prefix, bool) {
	if n.IsScalar() {
		if text, _ := n.Text(); text == "default" {
			n.Errorf(`write the default route as "0.0.0.0/0"`)
			return netip.Prefix{}, false
		}
	}
	p, ok := n.Prefix()
	switch {
	case !ok:
	case setting.HoldsGroups(p):
		n.Errorf(`%s holds groups, which belong under "groups"; routes lead to sources and rendezvous points`, p)
	case setting.LinkLocal6.Contains(p.Addr()), p.Addr() == netip.IPv6Loopback():
		n.Errorf("%s never leaves its link or machine, and so has no route; give a global or unique local prefix", p)
	default:
		return p, true
	}
	return p, false
}
