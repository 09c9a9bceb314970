package urd

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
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
	rules, _ := ownRules()
	if found := len(rules) > 0 || netlink.RouteDel(localRoute()) == nil; !found {
		return nil
	}
	_ = setHandovers(nil) // a kernel without nftables has no table
	return setRules(nil)
}

// A router without CAP_NET_BIND_SERVICE may be unable to bind the URD port. Only then is nftables
// used: its tproxy hands the connections to a listener on another port. Unlike a redirect, that
// does not switch on connection tracking, whose table the router's transit traffic could fill.

// A handover gives the connections that match to the listener on a port.
type handover struct {
	match
	index    int
	listener uint16
}

func handoverChain() *nftables.Chain {
	return &nftables.Chain{
		Name: "prerouting", Table: &nftables.Table{Name: "phloem-urd", Family: nftables.TableFamilyIPv4},
		Type: nftables.ChainTypeFilter, Hooknum: nftables.ChainHookPrerouting, Priority: nftables.ChainPriorityMangle,
	}
}

// expressions spells "iif INDEX ip saddr NETWORK tcp dport PORT tproxy to :LISTENER".
func (h handover) expressions() []expr.Any {
	const sourceOffset, portOffset = 12, 2
	equals := func(data []byte) expr.Any { return &expr.Cmp{Register: 1, Op: expr.CmpOpEq, Data: data} }
	hosts := ipNet(h.network)
	return []expr.Any{
		&expr.Meta{Key: expr.MetaKeyIIF, Register: 1},
		equals(binary.NativeEndian.AppendUint32(nil, uint32(h.index))),
		&expr.Payload{Base: expr.PayloadBaseNetworkHeader, Offset: sourceOffset, Len: 4, DestRegister: 1},
		&expr.Bitwise{SourceRegister: 1, DestRegister: 1, Len: 4, Mask: hosts.Mask, Xor: make([]byte, 4)},
		equals(hosts.IP),
		&expr.Meta{Key: expr.MetaKeyL4PROTO, Register: 1},
		equals([]byte{unix.IPPROTO_TCP}),
		&expr.Payload{Base: expr.PayloadBaseTransportHeader, Offset: portOffset, Len: 2, DestRegister: 1},
		equals(binary.BigEndian.AppendUint16(nil, h.port)),
		&expr.Immediate{Register: 1, Data: binary.BigEndian.AppendUint16(nil, h.listener)},
		&expr.TProxy{Family: unix.NFPROTO_IPV4, RegPort: 1},
	}
}

// setHandovers replaces URD's table, or with none removes it.
func setHandovers(wanted []handover) error {
	var conn nftables.Conn
	chain := handoverChain()
	conn.DelTable(conn.AddTable(chain.Table)) // whether or not it exists
	if len(wanted) > 0 {
		conn.AddTable(chain.Table)
		conn.AddChain(chain)
	}
	for _, h := range wanted {
		conn.AddRule(&nftables.Rule{Table: chain.Table, Chain: chain, Exprs: h.expressions()})
	}
	return conn.Flush()
}

// countHandovers finds none if somebody has flushed the ruleset.
func countHandovers() int {
	chain := handoverChain()
	rules, _ := new(nftables.Conn).GetRules(chain.Table, chain)
	return len(rules)
}
