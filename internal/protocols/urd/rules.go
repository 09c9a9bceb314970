package urd

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// What marks rules and routes as URD's. The protocol is that of the router's other routes.
const (
	ownProtocol = 80
	ownTable    = 80659
	// rulePriority lies after the local table's rule, and before those of VRFs and the main table.
	rulePriority = 659
	loopback     = 1
)

// A match selects the connections of one network's hosts.
type match struct {
	device  string
	network netip.Prefix
	port    uint16
}

func ipNet(p netip.Prefix) *net.IPNet {
	return &net.IPNet{IP: p.Addr().AsSlice(), Mask: net.CIDRMask(p.Bits(), p.Addr().BitLen())}
}

func (m match) rule() *netlink.Rule {
	r := netlink.NewRule()
	r.Family, r.Priority, r.Table, r.Protocol = unix.AF_INET, rulePriority, ownTable, ownProtocol
	r.IifName, r.Src = m.device, ipNet(m.network)
	r.IPProto, r.Dport = unix.IPPROTO_TCP, netlink.NewRulePortRange(m.port, m.port)
	return r
}

func (m match) is(r netlink.Rule) bool {
	return r.IifName == m.device && r.Dport != nil && r.Dport.Start == m.port &&
		(r.Src == nil && m.network.Bits() == 0 || r.Src.String() == m.network.String())
}

// localRoute makes every address the router's own, for the packets that a rule sends to it.
func localRoute() *netlink.Route {
	return &netlink.Route{
		Table: ownTable, Protocol: ownProtocol, Type: unix.RTN_LOCAL, Scope: unix.RT_SCOPE_HOST,
		LinkIndex: loopback, Dst: ipNet(netip.PrefixFrom(netip.IPv4Unspecified(), 0)),
	}
}

func ownRules() ([]netlink.Rule, error) {
	rules, err := netlink.RuleList(unix.AF_INET)
	if err != nil && !errors.Is(err, netlink.ErrDumpInterrupted) { // the next round sees what this one missed
		return nil, fmt.Errorf("listing the routing rules: %w", err)
	}
	return slices.DeleteFunc(rules, func(r netlink.Rule) bool { return r.Table != ownTable || r.Protocol != ownProtocol }), nil
}

// setRules leaves the kernel with these of URD's rules and no others, whoever made or removed
// some. The route is there while any rule is.
func setRules(wanted []match) error {
	present, err := ownRules()
	if err != nil {
		return err
	}
	var errs []error
	note := func(what string, err error, harmless unix.Errno) {
		if err != nil && !errors.Is(err, harmless) {
			errs = append(errs, fmt.Errorf("%s: %w", what, err))
		}
	}
	for _, r := range present {
		if !slices.ContainsFunc(wanted, func(m match) bool { return m.is(r) }) {
			note("removing a routing rule", netlink.RuleDel(&r), unix.ENOENT)
		}
	}
	if len(wanted) == 0 {
		note("removing the local route", netlink.RouteDel(localRoute()), unix.ESRCH)
	} else {
		note("adding the local route", netlink.RouteAdd(localRoute()), unix.EEXIST)
	}
	for _, m := range wanted {
		if !slices.ContainsFunc(present, m.is) {
			note("adding a routing rule", netlink.RuleAdd(m.rule()), unix.EEXIST)
		}
	}
	return errors.Join(errs...)
}

// removeLeftovers undoes the interception of a router that crashed. A kernel that cannot list rules has none.
func removeLeftovers() error {
	if rules, _ := ownRules(); len(rules) == 0 && netlink.RouteDel(localRoute()) != nil {
		return nil
	}
	_ = setHandovers(nil) // a kernel without nftables has no table
	return setRules(nil)
}
