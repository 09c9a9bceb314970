package urd

import (
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"golang.org/x/sys/unix"
)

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

// syncHandovers leaves nftables alone unless it is or was needed.
func (s *service) syncHandovers(wanted []handover) error {
	if slices.Equal(wanted, s.handovers) && (len(wanted) == 0 || countHandovers() == len(wanted)) {
		return nil
	}
	if err := setHandovers(wanted); err != nil {
		return fmt.Errorf("the router may not bind the port, nor can nftables hand it over (%w); grant CAP_NET_BIND_SERVICE", err)
	}
	s.handovers = wanted
	return nil
}

// countHandovers finds none if somebody has flushed the ruleset.
func countHandovers() int {
	chain := handoverChain()
	rules, _ := new(nftables.Conn).GetRules(chain.Table, chain)
	return len(rules)
}
