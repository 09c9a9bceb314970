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
	addresses.AddRtAttr(nl.CTA_IP_V4_SRC, from.AsSlice())
	addresses.AddRtAttr(nl.CTA_IP_V4_DST, to.AsSlice())
	tuple.AddRtAttr(unix.NLA_F_NESTED|nl.CTA_TUPLE_PROTO, nil).AddRtAttr(nl.CTA_PROTO_NUM, []byte{protocol})
	request := nl.NewNetlinkRequest(unix.NFNL_SUBSYS_CTNETLINK<<8|nl.IPCTNL_MSG_CT_GET, unix.NLM_F_ACK)
	request.AddData(&nl.Nfgenmsg{NfgenFamily: unix.AF_INET, Version: nl.NFNETLINK_V0})
	request.AddData(tuple)
	answers, err := request.Execute(unix.NETLINK_NETFILTER, 0)
	if err != nil || len(answers) != 1 {
		return netip.Addr{}
	}
	// Either end may have begun the connection.
	entry := nlattr.After(nl.SizeofNfgenmsg, answers[0])
	out, back := endsOf(entry.Get(nl.CTA_TUPLE_ORIG)), endsOf(entry.Get(nl.CTA_TUPLE_REPLY))
	if out != (ends{from, to}) {
		out, back = back, out
	}
	if out != (ends{from, to}) || back.from != to {
		return netip.Addr{}
	}
	return back.to
}

type ends struct{ from, to netip.Addr }

func endsOf(tuple nlattr.Value) ends {
	addresses := tuple.Get(nl.CTA_TUPLE_IP)
	return ends{addresses.Get(nl.CTA_IP_V4_SRC).Addr(), addresses.Get(nl.CTA_IP_V4_DST).Addr()}
}
