// Package config turns the router's configuration file into checked values.
//
// It looks only at the file, never at the system, so a file can be checked on
// any machine. docs/reference/configuration.md describes the format, and every file that
// one release accepts must mean the same to all later ones.
package config

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"
	"strings"

	"github.com/phloem-router/phloem/internal/protocols"
	"github.com/phloem-router/phloem/internal/setting"
	"github.com/phloem-router/phloem/internal/yamlfile"
	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/rib"
)

// Config is a valid configuration with its defaults filled in.
type Config struct {
	// IPv6 is true if that family is routed beside IPv4.
	IPv6       bool `json:",omitzero"`
	EmbeddedRP bool `json:",omitzero"`
	ECMP       bool `json:",omitzero"`
	// Interfaces are in the order of the file. There is at least one, unless there are VRFs.
	Interfaces []Interface
	Routes     []rib.Static
	// BGP is nil for a router that does not run it. Its Socket is empty
	// unless the file names one.
	BGP    *rib.BGP
	Groups []mcast.Range
	protocols.Settings
	// Limits has zero, which stands for the default, where the file is silent.
	Limits    mcast.Limits
	Registers mcast.RegisterFilter
	// BFDSessions is the one limit that is not the engine's.
	BFDSessions int `json:",omitzero"`
	// DefaultBGPSocket is for whoever fills in a BGP.Socket that the file left empty.
	DefaultBGPSocket bool `json:"-"`
	// AbruptRestart switches BGP's graceful restart off for this router's own routes.
	AbruptRestart bool
	// Dataplane is "auto", "ebpf" or "userspace".
	Dataplane string
	// Metrics is the zero AddrPort unless they are served. It stays out of the digest by which
	// a router knows whether its predecessor routed alike.
	Metrics netip.AddrPort `json:"-"`
	// VRFs are in the order of the file. Each has a digest of its own. HasVRFs says that the file has that key, if only with none.
	VRFs    []VRF `json:"-"`
	HasVRFs bool  `json:"-"`
}

// Engine returns the engine's part of the configuration.
func (c *Config) Engine() mcast.Config {
	engine := mcast.Config{IPv6: c.IPv6, EmbeddedRP: c.EmbeddedRP, ECMP: c.ECMP, Ranges: c.Groups, Limits: c.Limits, Registers: c.Registers}
	for _, p := range c.Protocols() {
		if p.Configure != nil {
			p.Configure(&engine)
		}
	}
	return engine
}

// The keys of each mapping in the file.
var (
	topKeys = slices.Concat([]string{"interfaces", "routes", "bgp", "groups", "ipv6", "embedded-rp", "ecmp"}, slices.Sorted(maps.Keys(protocolKeys.Top)),
		[]string{"limits", "registers", "dataplane", "metrics", "vrfs"})
	interfaceKeys = slices.Concat([]string{"address", "passive", "dr-priority", "hello-interval", "join-prune-interval", "propagation-delay", "override-interval",
		"igmp", "mld", "join", "neighbors", "boundary", "raise-ttl"}, slices.Sorted(maps.Keys(protocolKeys.Interface)))
	igmpKeys     = []string{"version", "robustness", "query-interval", "query-response-interval", "last-member-query-interval", "immediate-leave", "max-groups"}
	joinKeys     = []string{"group", "source"}
	routeKeys    = []string{"prefix", "via", "interface", "metric", "multicast"}
	bgpKeys      = []string{"as", "router-id", "networks", "socket", "graceful-restart", "neighbors"}
	neighborKeys = []string{"address", "interface", "as", "hold-time", "password", "max-prefixes"}
	groupKeys    = slices.Concat([]string{"range", "mode", "rp"}, slices.Sorted(maps.Keys(protocolKeys.Range)))
	limitKeys    = []string{"groups", "sources", "memberships", "neighbors", "rps", "control-rate", "bfd-sessions", "fast-reroute"}
	metricsKeys  = []string{"listen"}
	registerKeys = []string{"from", "sources"}
)

// Load reads a configuration file. Its error has one line for each mistake.
func Load(path string) (*Config, error) { return read(yamlfile.Load(path)) }

// Parse is like Load for a file's contents. Errors give name as the file's name.
func Parse(name string, data []byte) (*Config, error) { return read(yamlfile.Parse(name, data)) }

// A reader holds what later sections of a file are checked against.
type reader struct {
	// owners maps each configured address to an interface that has it.
	owners map[netip.Addr]string
	// networks holds the line of each interface address that is neither a single one nor link-local.
	networks setting.FirstLines[netip.Prefix]
	// mld names the first such key.
	mld string
	// named holds the places at which "groups" names an interface.
	named []yamlfile.Node
	setting.Ranges
}

func read(file *yamlfile.File, err error) (*Config, error) {
	if err != nil {
		return nil, err
	}
	top := file.Root().Mapping(topKeys...)
	interfaces := top.Get("interfaces")
	if top.Get("vrfs").IsEmpty() {
		interfaces = top.Require("interfaces")
	}
	c := readRouting(top, interfaces, false)
	c.Metrics = listenAddress(top.Get("metrics").Mapping(metricsKeys...).Get("listen"))
	plane, _ := top.Get("dataplane").Choice("a data plane", "auto", "ebpf", "userspace")
	c.Dataplane = cmp.Or(plane, "auto")
	readVRFs(top, c)
	if err := file.Err(); err != nil {
		return nil, err
	}
	return c, nil
}

// readRouting reads the keys that the top and each VRF have alike. That family is on by default if ipv6 is set.
func readRouting(top yamlfile.Mapping, interfaces yamlfile.Node, ipv6 bool) *Config {
	r := reader{owners: map[netip.Addr]string{}, networks: setting.FirstLines[netip.Prefix]{}}
	c := &Config{}
	c.Groups = r.groups(top.Get("groups"), c.Protocols())
	for _, p := range c.Protocols() {
		if p.Read != nil {
			p.Read(top, r.Ranges)
		}
	}
	c.Interfaces = r.interfaces(interfaces)
	r.checkNamed(c)
	c.Routes = r.routes(top.Get("routes"))
	c.BGP, c.AbruptRestart = r.bgp(top.Get("bgp"))
	limits := top.Get("limits").Mapping(limitKeys...)
	c.Limits, c.BFDSessions = readLimits(limits), setting.Number(limits.Get("bfd-sessions"), 1, maxBFDSessions, 0)
	c.Registers = readRegisters(top.Get("registers").Mapping(registerKeys...))
	c.EmbeddedRP, _ = top.Get("embedded-rp").Bool()
	c.ECMP, _ = top.Get("ecmp").Bool()
	r.readIPv6(top.Get("ipv6"), c, ipv6)
	return c
}

// listenAddress takes a port without an address for that port on all of IPv4's.
func listenAddress(n yamlfile.Node) netip.AddrPort {
	text, ok := n.Text()
	if !ok {
		return netip.AddrPort{}
	}
	whole := text
	if strings.HasPrefix(text, ":") {
		whole = "0.0.0.0" + text
	}
	a, err := netip.ParseAddrPort(whole)
	switch {
	case err != nil || a.Addr().IsMulticast() || a.Port() == 0:
		n.Errorf("%s is not an address and a port, such as 127.0.0.1:9273 or [::1]:9273", yamlfile.Quote(text))
	case a.Addr().Is4In6():
		n.Errorf("%s has an IPv4 address written as IPv6; write it as %s:%d", yamlfile.Quote(text), a.Addr().Unmap(), a.Port())
	case a.Addr().Zone() != "" || setting.LinkLocal6.Contains(a.Addr()):
		n.Errorf("%s belongs to one link; use a global address, or [::]:%d for all", yamlfile.Quote(text), a.Port())
	}
	return a
}
