package links

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/internal/nlattr"
)

// An address that the router added says so in its IFA_PROTO attribute, as its routes do.
const (
	ifaProto    = 11
	ownProtocol = 80
)

// An address is what one RTM_NEWADDR says. What is absent is left zero.
type address struct {
	index     int
	own, peer netip.Prefix
	marked    bool
	flags     uint8 // of IPv6
}

type addresses struct {
	own, peers, marked, tentative, duplicate []netip.Prefix
	linkLocals                               []netip.Addr
}

func eachAddress(family int, use func(a address, body []byte)) error {
	request := nl.NewNetlinkRequest(unix.RTM_GETADDR, unix.NLM_F_DUMP)
	request.AddData(nl.NewIfAddrmsg(family))
	return request.ExecuteIter(unix.NETLINK_ROUTE, unix.RTM_NEWADDR, func(body []byte) bool {
		a := parseAddress(body)
		// A kernel that lacks the family answers with the others.
		if own := a.own.Addr(); a.own.IsValid() && familyOf(own) == family && !own.IsLoopback() && !own.IsMulticast() && !own.Is4In6() {
			use(a, body)
		}
		return true
	})
}

func familyOf(addr netip.Addr) int {
	if addr.Is6() {
		return unix.AF_INET6
	}
	return unix.AF_INET
}

// dumpAddresses returns the addresses of each link by its index, in the order of Link.Addresses.
func dumpAddresses(ipv6 bool) (map[int]addresses, error) {
	all := map[int]addresses{}
	add := func(a address) {
		link, own := all[a.index], a.own.Addr()
		if own.Is6() && own.IsLinkLocalUnicast() && a.flags&(unix.IFA_F_TENTATIVE|unix.IFA_F_DADFAILED) == 0 {
			link.linkLocals = append(link.linkLocals, own)
		}
		if ipv6 || own.Is4() {
			link = link.with(a)
		}
		all[a.index] = link
	}
	err := eachAddress(unix.AF_INET, func(a address, _ []byte) { add(a) })
	if err != nil {
		return all, err
	}
	var newestFirst []address // as the kernel keeps those of one scope
	err = eachAddress(unix.AF_INET6, func(a address, _ []byte) { newestFirst = append(newestFirst, a) })
	for _, passing := range []bool{false, true} {
		for _, a := range slices.Backward(newestFirst) {
			if passing == (a.flags&(unix.IFA_F_TEMPORARY|unix.IFA_F_DEPRECATED) != 0) {
				add(a)
			}
		}
	}
	return all, err
}

func (link addresses) with(a address) addresses {
	switch {
	case a.flags&unix.IFA_F_DADFAILED != 0:
		link.duplicate = append(link.duplicate, a.own)
	case a.flags&unix.IFA_F_TENTATIVE != 0:
		link.tentative = append(link.tentative, a.own)
	default:
		if link.own = append(link.own, a.own); a.peer.IsValid() {
			link.peers = append(link.peers, a.peer)
		}
	}
	if a.marked {
		link.marked = append(link.marked, a.own)
	}
	return link
}

func parseAddress(body []byte) address {
	if len(body) < unix.SizeofIfAddrmsg {
		return address{}
	}
	info, attributes := nl.DeserializeIfAddrmsg(body), nlattr.After(unix.SizeofIfAddrmsg, body)
	parsed := address{index: int(info.Index), marked: bytes.Equal(attributes.Get(ifaProto), []byte{ownProtocol})}
	local, far := attributes.Get(unix.IFA_LOCAL).Addr(), attributes.Get(unix.IFA_ADDRESS).Addr()
	switch info.Family {
	case unix.AF_INET:
	case unix.AF_INET6: // which has IFA_LOCAL only beside a peer
		local, parsed.flags = cmp.Or(local, far), info.Flags
	default:
		return address{}
	}
	parsed.own = netip.PrefixFrom(local, int(info.Prefixlen))
	if far.IsValid() && far != local {
		parsed.own, parsed.peer = netip.PrefixFrom(local, local.BitLen()), netip.PrefixFrom(far, int(info.Prefixlen))
	}
	return parsed
}

// AddAddress gives a link an address. It returns false if the link already had it.
// One of IPv6 can be used at once, as no duplicate is looked for.
func AddAddress(index int, p netip.Prefix) (added bool, err error) {
	body := append(addressBody(index, p), nl.NewRtAttr(ifaProto, []byte{ownProtocol}).Serialize()...)
	if p.Addr().Is4() && p.Bits() < 31 {
		broadcast := binary.BigEndian.Uint32(p.Addr().AsSlice()) | (1<<(32-p.Bits()) - 1)
		body = append(body, nl.NewRtAttr(unix.IFA_BROADCAST, binary.BigEndian.AppendUint32(nil, broadcast)).Serialize()...)
	}
	switch err := changeAddress(unix.RTM_NEWADDR, unix.NLM_F_CREATE|unix.NLM_F_EXCL, body); {
	case errors.Is(err, unix.EEXIST):
		return false, nil
	case err != nil:
		return false, fmt.Errorf("add address %s: %w", p, err)
	}
	return true, nil
}

// RemoveAddress takes an address from a link. It is no error if either is gone. The
// kernel may also remove the later IPv4 addresses of the same network, which are put back.
func RemoveAddress(index int, p netip.Prefix) error {
	var siblings [][]byte
	var err error
	if p.Addr().Is4() {
		err = eachAddress(unix.AF_INET, func(a address, body []byte) {
			if a.index == index && a.own != p && a.own.Masked() == p.Masked() {
				siblings = append(siblings, bytes.Clone(body))
			}
		})
	}
	if err == nil || errors.Is(err, nl.ErrDumpInterrupted) {
		err = changeAddress(unix.RTM_DELADDR, 0, addressBody(index, p))
	}
	if errors.Is(err, unix.EADDRNOTAVAIL) || errors.Is(err, unix.ENODEV) || errors.Is(err, unix.ENXIO) { // the last is for a link without IPv6
		return nil
	}
	for i := 0; i < len(siblings) && err == nil; i++ {
		if err = changeAddress(unix.RTM_NEWADDR, unix.NLM_F_CREATE|unix.NLM_F_EXCL, siblings[i]); errors.Is(err, unix.EEXIST) {
			err = nil
		}
	}
	if err != nil {
		return fmt.Errorf("remove address %s: %w", p, err)
	}
	return nil
}

func addressBody(index int, p netip.Prefix) []byte {
	info := nl.NewIfAddrmsg(familyOf(p.Addr()))
	info.Index, info.Prefixlen = uint32(index), uint8(p.Bits())
	if p.Addr().Is6() {
		info.Flags = unix.IFA_F_NODAD
	}
	addr := p.Addr().AsSlice()
	return slices.Concat(info.Serialize(), nl.NewRtAttr(unix.IFA_LOCAL, addr).Serialize(), nl.NewRtAttr(unix.IFA_ADDRESS, addr).Serialize())
}

func changeAddress(kind, flags int, body []byte) error {
	request := nl.NewNetlinkRequest(kind, flags|unix.NLM_F_ACK)
	request.AddRawData(body)
	_, err := request.Execute(unix.NETLINK_ROUTE, 0)
	return err
}
