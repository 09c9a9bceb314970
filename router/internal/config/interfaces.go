package config

import (
	"net/netip"
	"slices"
	"strings"

	"github.com/phloem-router/phloem/internal/linkname"
	"github.com/phloem-router/phloem/internal/protocols"
	"github.com/phloem-router/phloem/internal/setting"
	"github.com/phloem-router/phloem/internal/terminal"
	"github.com/phloem-router/phloem/internal/yamlfile"
	"github.com/phloem-router/phloem/mcast"
)

// maxName is the longest name that Linux gives an interface.
const maxName = 15

// An Interface configures the links that its name matches.
type Interface struct {
	// Name is a link's name or a glob.
	Name string
	// Addresses are to be added to the link. A glob has none.
	Addresses []netip.Prefix
	Settings  mcast.Settings
}

// IsGlob reports whether the name is a pattern.
func (i *Interface) IsGlob() bool { return linkname.IsGlob(i.Name) }

// Match returns the entry for a link: the one with its very name, or else the
// first glob that matches.
func (c *Config) Match(name string) (*Interface, bool) {
	var first *Interface
	for k := range c.Interfaces {
		switch i := &c.Interfaces[k]; {
		case !i.IsGlob():
			if i.Name == name {
				return i, true
			}
		case first == nil:
			if linkname.Matches(i.Name, name) {
				first = i
			}
		}
	}
	return first, first != nil
}

func (r *reader) interfaces(n yamlfile.Node) []Interface {
	var entries []yamlfile.Entry
	if n.IsMapping() {
		entries = n.Entries()
	} else {
		entries = listedNames(n)
	}
	if n.Exists() && n.IsEmpty() {
		n.Errorf("needs at least one interface")
	}

	var all []Interface
	seen := setting.FirstLines[string]{}
	for _, e := range entries {
		if isMisplacedSetting(e) {
			e.Key.Errorf("%q is a setting; indent it under an interface", e.Name)
			continue
		}
		if e.Value.IsScalar() {
			text, _ := e.Value.Text()
			e.Value.Errorf("expected settings, such as {address: 10.0.0.1/24}, found %s", yamlfile.Quote(text))
			continue
		}
		i := Interface{Name: e.Name}
		checkName(e.Key, &i)
		seen.Add(i.Name, e.Key, yamlfile.Quote(i.Name))
		m := e.Value.Mapping(interfaceKeys...)
		i.Addresses = r.addresses(m.Get("address"), &i)
		i.Settings = mcast.DefaultSettings()
		readPIM(m, &i.Settings)
		readIGMP(m.Get("igmp").Mapping(igmpKeys...), &i.Settings)
		i.Settings.MLD = readMLD(m.Get("mld"))
		if m.Has("mld") && r.mld == "" {
			r.mld = `the key "mld" of ` + yamlfile.Quote(i.Name)
		}
		readBoundary(m.Get("boundary"), &i.Settings)
		i.Settings.RaiseTTL = readRaises(m.Get("raise-ttl"))
		i.Settings.Neighbors = neighborFilter(m.Get("neighbors"))
		i.Settings.Joins = r.joins(m.Get("join"), i.Settings.Rules.With(i.Settings.Boundaries))
		for _, p := range protocols.All {
			if p.ReadInterface != nil {
				p.ReadInterface(m, r.Ranges, &i.Settings)
			}
		}
		all = append(all, i)
	}
	return all
}

// reservedNames are the keys that can name no interface. The list is closed, because a key
// that a release adds was a valid name in those before it.
var reservedNames = []string{"address", "dr-priority", "hello-interval", "join-prune-interval", "propagation-delay", "override-interval",
	"bsr-border", "ump-hello", "igmp", "join"}

// isMisplacedSetting takes any other key for a setting only where it has a setting's value.
func isMisplacedSetting(e yamlfile.Entry) bool {
	hasValue := e.Value.IsScalar() || e.Value.IsList() && !e.Value.IsEmpty()
	return slices.Contains(reservedNames, e.Name) || hasValue && slices.Contains(interfaceKeys, e.Name)
}

// listedNames reads the short form, in which no interface has settings.
func listedNames(n yamlfile.Node) []yamlfile.Entry {
	var entries []yamlfile.Entry
	for _, item := range n.OneOrList() {
		if item.IsMapping() {
			item.Errorf(`a list holds only names; to give settings, write each interface as "eth1: {...}" with no dash`)
		} else if name, ok := item.Text(); ok {
			entries = append(entries, yamlfile.Entry{Name: name, Key: item})
		}
	}
	return entries
}

func checkName(n yamlfile.Node, i *Interface) {
	quoted := yamlfile.Quote(i.Name)
	switch _, globErr := linkname.Match(i.Name, ""); {
	case strings.ContainsAny(i.Name, ",{} "):
		n.Errorf(`%s is not one interface; list each by itself, or use a glob such as "eth[12]"`, quoted)
	case strings.ContainsAny(i.Name, "“”‘’"):
		n.Errorf("%s has typographic quotes; use plain ones", quoted)
	case i.Name == "", i.Name == ".", i.Name == "..", strings.ContainsAny(i.Name, `/:\`), !terminal.IsPrintable(i.Name):
		n.Errorf(`%s is not an interface name; "ip link" lists them`, quoted)
	case globErr != nil:
		n.Errorf(`%s is not a valid glob; use *, ? and sets such as [1-4]`, quoted)
	case !i.IsGlob() && len(i.Name) > maxName:
		n.Errorf("%s is longer than the %d bytes that Linux allows an interface's name", quoted, maxName)
	}
}

func (r *reader) addresses(n yamlfile.Node, i *Interface) []netip.Prefix {
	items := n.OneOrList()
	if len(items) > 0 && i.IsGlob() {
		n.Errorf("a glob cannot have an address, since it may match several interfaces; name the interface")
		return nil
	}
	var all []netip.Prefix
	hosts := setting.FirstLines[netip.Prefix]{}
	for _, item := range items {
		p, ok := interfaceAddress(item)
		if !ok {
			continue
		}
		// Unnumbered links share a single address, and each link has its own link-local ones.
		linkLocal := setting.LinkLocal6.Contains(p.Addr())
		if p.IsSingleIP() || linkLocal {
			hosts.Add(p, item, p.String())
		} else {
			r.networks.Add(p, item, p.String())
		}
		if !linkLocal {
			r.owners[p.Addr()] = i.Name
		}
		all = append(all, p)
	}
	return all
}

// interfaceAddress reads an address that an interface can have.
func interfaceAddress(n yamlfile.Node) (netip.Prefix, bool) {
	p, ok := n.HostPrefix()
	if !ok || !setting.CheckUnicast(n, p.Addr()) {
		return p, false
	}
	switch a, bits := p.Addr(), p.Bits(); {
	case bits == 0:
		n.Errorf("%s would put every address on this link; use a length from 1 to %d", p, a.BitLen())
	case bits < a.BitLen()-1 && p == p.Masked():
		n.Errorf(`%s is the network itself; give this router's address in it, such as "%s/%d"`, p, a.Next(), bits)
	case a.Is4() && bits < 31 && !p.Contains(a.Next()):
		n.Errorf(`%s is the network's broadcast address; give this router's address, such as "%s/%d"`, p, a.Prev(), bits)
	default:
		return p, true
	}
	return p, false
}
