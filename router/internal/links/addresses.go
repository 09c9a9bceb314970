package links

import (
	"bytes"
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
}

type addresses struct{ own, peers, marked []netip.Prefix }

func eachAddress(use func(a address, body []byte)) error {
	request := nl.NewNetlinkRequest(unix.RTM_GETADDR, unix.NLM_F_DUMP)
	request.AddData(nl.NewIfAddrmsg(unix.AF_INET))
	return request.ExecuteIter(unix.NETLINK_ROUTE, unix.RTM_NEWADDR, func(body []byte) bool {
		if a := parseAddress(body); a.own.IsValid() && !a.own.Addr().IsLoopback() && !a.own.Addr().IsMulticast() {
			use(a, body)
		}
		return true
	})
}

// dumpAddresses returns the IPv4 addresses of each link by its index.
func dumpAddresses() (map[int]addresses, error) {
	all := map[int]addresses{}
	err := eachAddress(func(a address, _ []byte) {
		link := all[a.index]
		link.own = append(link.own, a.own)
		if a.peer.IsValid() {
			link.peers = append(link.peers, a.peer)
		}
		if a.marked {
			link.marked = append(link.marked, a.own)
		}
		all[a.index] = link
	})
	return all, err
}

func parseAddress(body []byte) address {
	if len(body) < unix.SizeofIfAddrmsg {
		return address{}
	}
	info, attributes := nl.DeserializeIfAddrmsg(body), nlattr.After(unix.SizeofIfAddrmsg, body)
	if info.Family != unix.AF_INET {
		return address{}
	}
	parsed := address{index: int(info.Index), marked: bytes.Equal(attributes.Get(ifaProto), []byte{ownProtocol})}
	local, far := attributes.Get(unix.IFA_LOCAL).Addr(), attributes.Get(unix.IFA_ADDRESS).Addr()
	parsed.own = netip.PrefixFrom(local, int(info.Prefixlen))
	if far.IsValid() && far != local {
		parsed.own, parsed.peer = netip.PrefixFrom(local, 32), netip.PrefixFrom(far, int(info.Prefixlen))
	}
	return parsed
}

// AddAddress gives a link an address. It returns false if the link already had it.
func AddAddress(index int, p netip.Prefix) (added bool, err error) {
	body := append(addressBody(index, p), nl.NewRtAttr(ifaProto, []byte{ownProtocol}).Serialize()...)
	if p.Bits() < 31 {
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
// kernel may also remove the later addresses of the same network, which are put back.
func RemoveAddress(index int, p netip.Prefix) error {
	var siblings [][]byte
	err := eachAddress(func(a address, body []byte) {
		if a.index == index && a.own != p && a.own.Masked() == p.Masked() {
			siblings = append(siblings, bytes.Clone(body))
		}
	})
	if err == nil || errors.Is(err, nl.ErrDumpInterrupted) {
		err = changeAddress(unix.RTM_DELADDR, 0, addressBody(index, p))
	}
	if errors.Is(err, unix.EADDRNOTAVAIL) || errors.Is(err, unix.ENODEV) {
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
	info := nl.NewIfAddrmsg(unix.AF_INET)
	info.Index, info.Prefixlen = uint32(index), uint8(p.Bits())
	addr := p.Addr().AsSlice()
	return slices.Concat(info.Serialize(), nl.NewRtAttr(unix.IFA_LOCAL, addr).Serialize(), nl.NewRtAttr(unix.IFA_ADDRESS, addr).Serialize())
}

func changeAddress(kind, flags int, body []byte) error {
	request := nl.NewNetlinkRequest(kind, flags|unix.NLM_F_ACK)
	request.AddRawData(body)
	_, err := request.Execute(unix.NETLINK_ROUTE, 0)
	return err
}
