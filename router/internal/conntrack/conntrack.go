// Package conntrack asks Linux what NAT does to a protocol that has no ports, such as PIM.
package conntrack

import (
	"net/netip"
	"os"
	"strings"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/internal/nlattr"
)

// InUse reports whether the system tracks any connection, without which it translates nothing.
func InUse() bool {
	count, err := os.ReadFile("/proc/sys/net/netfilter/nf_conntrack_count")
	return !os.IsNotExist(err) && strings.TrimSpace(string(count)) != "0"
}

// Source is the address with which the system's own packets from one address to another leave.
// It is the zero Addr unless they are being tracked, and keep their destination.
func Source(protocol uint8, from, to netip.Addr) netip.Addr {
	tuple := nl.NewRtAttr(unix.NLA_F_NESTED|nl.CTA_TUPLE_ORIG, nil)
	addresses := tuple.AddRtAttr(unix.NLA_F_NESTED|nl.CTA_TUPLE_IP, nil)
	f := familyOf(from)
	addresses.AddRtAttr(int(f.source), from.AsSlice())
	addresses.AddRtAttr(int(f.destination), to.AsSlice())
	tuple.AddRtAttr(unix.NLA_F_NESTED|nl.CTA_TUPLE_PROTO, nil).AddRtAttr(nl.CTA_PROTO_NUM, []byte{protocol})
	request := nl.NewNetlinkRequest(unix.NFNL_SUBSYS_CTNETLINK<<8|nl.IPCTNL_MSG_CT_GET, unix.NLM_F_ACK)
	request.AddData(&nl.Nfgenmsg{NfgenFamily: f.number, Version: nl.NFNETLINK_V0})
	request.AddData(tuple)
	answers, err := request.Execute(unix.NETLINK_NETFILTER, 0)
	if err != nil || len(answers) != 1 {
		return netip.Addr{}
	}
	// Either end may have begun the connection.
	entry := nlattr.After(nl.SizeofNfgenmsg, answers[0])
	out, back := f.endsOf(entry.Get(nl.CTA_TUPLE_ORIG)), f.endsOf(entry.Get(nl.CTA_TUPLE_REPLY))
	if out != (ends{from, to}) {
		out, back = back, out
	}
	if out != (ends{from, to}) || back.from != to {
		return netip.Addr{}
	}
	return back.to
}

type ends struct{ from, to netip.Addr }

// A family has its own attributes for addresses.
type family struct {
	number              uint8
	source, destination uint16
}

func familyOf(addr netip.Addr) family {
	if addr.Is6() {
		return family{unix.AF_INET6, nl.CTA_IP_V6_SRC, nl.CTA_IP_V6_DST}
	}
	return family{unix.AF_INET, nl.CTA_IP_V4_SRC, nl.CTA_IP_V4_DST}
}

func (f family) endsOf(tuple nlattr.Value) ends {
	addresses := tuple.Get(nl.CTA_TUPLE_IP)
	return ends{addresses.Get(f.source).Addr(), addresses.Get(f.destination).Addr()}
}
