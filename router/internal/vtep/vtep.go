// Package vtep keeps a VTEP on the loopback from hearing its own floods.
//
// Whatever is sent on that link comes back in, and Linux's VXLAN knows its own frames only by its own MAC
// address. It would hand a bridge the frames of the bridge's other ports, and so draw their addresses to itself.
package vtep

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"slices"
	"sync"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"golang.org/x/sys/unix"
)

// A Filter is a table of nftables, which exists only while there are such VTEPs. The zero value has none.
type Filter struct {
	mu       sync.Mutex
	loopback int
	floods   []netip.AddrPort
	chain    *nftables.Chain
}

// Set drops what this system sends on a loopback to some groups and UDP ports, once it has been forwarded.
func (f *Filter) Set(name string, loopback int, floods []netip.AddrPort) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	floods = slices.Compact(slices.SortedFunc(slices.Values(floods), netip.AddrPort.Compare))
	if slices.Equal(floods, f.floods) {
		return nil
	}
	if f.floods = floods; len(floods) > 0 {
		f.loopback, f.chain = loopback, &nftables.Chain{
			Name: "input", Table: &nftables.Table{Name: "phloem-vtep-" + name, Family: nftables.TableFamilyINet},
			Type: nftables.ChainTypeFilter, Hooknum: nftables.ChainHookInput, Priority: nftables.ChainPriorityFilter,
		}
	}
	return f.write()
}

// Repair puts the table back if it is missing, as after a reload of the firewall.
func (f *Filter) Repair() error {
	f.mu.Lock()
	defer f.mu.Unlock()
	if len(f.floods) == 0 {
		return nil
	}
	if rules, _ := new(nftables.Conn).GetRules(f.chain.Table, f.chain); len(rules) > 0 {
		return nil
	}
	return f.write()
}

// Close removes the table.
func (f *Filter) Close() error { return f.Set("", 0, nil) }

// write makes one rule for each family and port, with a set of the groups.
func (f *Filter) write() error {
	var conn nftables.Conn
	conn.DelTable(conn.AddTable(f.chain.Table)) // whether or not it exists
	if len(f.floods) > 0 {
		conn.AddTable(f.chain.Table)
		conn.AddChain(f.chain)
	}
	groups := map[service][]nftables.SetElement{}
	for _, flood := range f.floods {
		s := service{flood.Addr().Is6(), flood.Port()}
		groups[s] = append(groups[s], nftables.SetElement{Key: flood.Addr().AsSlice()})
	}
	for s, elements := range groups {
		set := &nftables.Set{Table: f.chain.Table, Anonymous: true, Constant: true, KeyType: nftables.TypeIPAddr}
		if s.ipv6 {
			set.KeyType = nftables.TypeIP6Addr
		}
		if err := conn.AddSet(set, elements); err != nil {
			return err
		}
		conn.AddRule(&nftables.Rule{Table: f.chain.Table, Chain: f.chain, Exprs: s.expressions(f.loopback, set)})
	}
	if err := conn.Flush(); err != nil {
		return fmt.Errorf("writing the table %s: %w", f.chain.Table.Name, err)
	}
	return nil
}

type service struct {
	ipv6 bool
	port uint16
}

// expressions spells "iif LOOPBACK ip daddr GROUPS udp dport PORT fib saddr type local drop".
func (s service) expressions(loopback int, groups *nftables.Set) []expr.Any {
	const portOffset = 2
	family, groupOffset := byte(unix.NFPROTO_IPV4), uint32(16)
	if s.ipv6 {
		family, groupOffset = unix.NFPROTO_IPV6, 24
	}
	equals := func(data ...byte) expr.Any { return &expr.Cmp{Register: 1, Op: expr.CmpOpEq, Data: data} }
	return []expr.Any{
		&expr.Meta{Key: expr.MetaKeyIIF, Register: 1},
		equals(binary.NativeEndian.AppendUint32(nil, uint32(loopback))...),
		&expr.Meta{Key: expr.MetaKeyNFPROTO, Register: 1},
		equals(family),
		&expr.Payload{Base: expr.PayloadBaseNetworkHeader, Offset: groupOffset, Len: groups.KeyType.Bytes, DestRegister: 1},
		&expr.Lookup{SourceRegister: 1, SetName: groups.Name, SetID: groups.ID},
		&expr.Meta{Key: expr.MetaKeyL4PROTO, Register: 1},
		equals(unix.IPPROTO_UDP),
		&expr.Payload{Base: expr.PayloadBaseTransportHeader, Offset: portOffset, Len: 2, DestRegister: 1},
		equals(binary.BigEndian.AppendUint16(nil, s.port)...),
		&expr.Fib{Register: 1, FlagSADDR: true, ResultADDRTYPE: true},
		equals(binary.NativeEndian.AppendUint32(nil, unix.RTN_LOCAL)...),
		&expr.Verdict{Kind: expr.VerdictDrop},
	}
}
