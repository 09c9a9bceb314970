package msdp

import (
	"cmp"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/phloem-router/phloem/internal/setting"
	"github.com/phloem-router/phloem/internal/terminal"
	"github.com/phloem-router/phloem/internal/yamlfile"
	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/fib"
)

// Settings are those of the key msdp.
type Settings struct {
	mcast.MSDP
	// Passwords are by peer. They stay out of the configuration's digest.
	Passwords map[netip.Addr]string `json:"-"`
}

const (
	// maxPeers and maxRules bound the work for each entry of an SA.
	maxPeers = 256
	maxRules = 500
	maxLimit = 16_000_000
)

func read(n yamlfile.Node, anycast []mcast.AnycastRP) (s Settings) {
	m := n.Mapping("peers", "originator-id", "keepalive", "hold-time")
	peers, seen := m.Get("peers").List(), setting.FirstLines[netip.Addr]{}
	if len(peers) > maxPeers {
		m.Get("peers").Errorf("has %d peers, and may have at most %d", len(peers), maxPeers)
	}
	for _, item := range peers {
		keys := item.Mapping("address", "source", "mesh-group", "default", "filter", "sa-limit", "encapsulate", "password")
		p := readPeer(keys, anycast)
		if s.Peers = append(s.Peers, p); p.Address.IsValid() {
			seen.Add(p.Address, keys.Get("address"), "the peer "+p.Address.String())
		}
		if password := setting.Password(keys); password != "" {
			if s.Passwords == nil {
				s.Passwords = map[netip.Addr]string{}
			}
			s.Passwords[p.Address] = password
		}
	}
	if s.OriginatorID = ownAddress(m.Get("originator-id"), anycast); s.OriginatorID.IsLinkLocalUnicast() {
		m.Get("originator-id").Errorf("%s is link-local, and means nothing beyond its link; use the address of a loopback", s.OriginatorID)
	}
	s.KeepAlive, s.HoldTime = readTimers(m.Get("keepalive"), m.Get("hold-time"))
	return s
}

// readTimers has the lower bounds of RFC 3618, sections 5.4 and 5.5.
func readTimers(keepAliveNode, holdNode yamlfile.Node) (keepAlive, hold time.Duration) {
	keepAlive, keepAliveOK := keepAliveNode.Duration(time.Second, time.Hour)
	hold, holdOK := holdNode.Duration(3*time.Second, time.Hour)
	k, h := cmp.Or(keepAlive, 60*time.Second), cmp.Or(hold, 75*time.Second)
	switch {
	case k < h, keepAliveNode.Exists() && !keepAliveOK, holdNode.Exists() && !holdOK:
	case holdOK:
		holdNode.Errorf(`must be longer than "keepalive", which is %s; raise this, or lower that`, yamlfile.Seconds(k))
	default:
		keepAliveNode.Errorf(`must be shorter than "hold-time", which is %s; lower this, or raise that`, yamlfile.Seconds(h))
	}
	return keepAlive, hold
}

// address returns the zero Addr for one that is absent or wrong.
func address(n yamlfile.Node) netip.Addr {
	a, ok := setting.Unicast(n)
	if ok && a.Is6() {
		n.Errorf("%s is IPv6, and MSDP is for IPv4 only; in IPv6 use anycast-rp or embedded-rp", a)
	}
	if !ok || a.Is6() {
		return netip.Addr{}
	}
	return a
}

// ownAddress is one that SAs may name (RFC 3446, section 3.1.3).
func ownAddress(n yamlfile.Node, anycast []mcast.AnycastRP) netip.Addr {
	a := address(n)
	if a.IsValid() && slices.ContainsFunc(anycast, func(set mcast.AnycastRP) bool { return set.RP == a }) {
		n.Errorf(`%s is shared under "anycast-rp"; give an address that only this router has`, a)
	}
	return a
}

func readPeer(m yamlfile.Mapping, anycast []mcast.AnycastRP) (p mcast.MSDPPeer) {
	p.Address, p.Source = address(m.Require("address")), ownAddress(m.Require("source"), anycast)
	if p.Address.IsValid() && p.Address == p.Source {
		m.Get("source").Errorf("%s is the peer's address; give one that only this router has", p.Source)
	}
	name, named := m.Get("mesh-group").Text()
	if p.MeshGroup = name; named && (name == "" || !terminal.IsPrintable(name) || strings.Contains(name, " ")) {
		m.Get("mesh-group").Errorf("%s is not a name; use one word, such as core", yamlfile.Quote(name))
	}
	p.Default, _ = m.Get("default").Bool()
	p.Filter = readFilter(m.Get("filter"))
	p.Limit = setting.Number(m.Get("sa-limit"), 1, maxLimit, 0)
	encapsulate, given := m.Get("encapsulate").Bool()
	p.WithoutData = given && !encapsulate
	return p
}

func readFilter(n yamlfile.Node) (rules fib.Rules) {
	items := n.List()
	if len(items) > maxRules {
		n.Errorf("has %d rules, and may have at most %d; join some into wider prefixes", len(items), maxRules)
		return nil
	}
	for _, item := range items {
		switch rule, ok := setting.Rule(item); {
		case ok && rule.Group.Addr().Is6():
			item.Errorf("this rule is about IPv6, and MSDP is for IPv4 only; remove it")
		case ok:
			rules = append(rules, rule)
		}
	}
	return rules
}
