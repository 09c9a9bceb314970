package traffic

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// tentativeWait is longer than duplicate address detection takes by default.
const tentativeWait = 5 * time.Second

// errNoSource is part of the error of a sender that has no address fit for its group.
var errNoSource = errors.New("address to send from")

// noSource says what to type when the system finds no address that reaches as far as the group.
func (c SenderConfig) noSource() error {
	kind := "IPv4"
	if c.Group.Is6() {
		kind = "global IPv6"
	}
	return fmt.Errorf("%s has no %s %w; add one with: ip address add", cmp.Or(c.Interface, "the interface"), kind, errNoSource)
}

// owner returns the index of the interface that has an address. The question is not left to
// bind, which also accepts what it takes for a broadcast address, and then sends from another.
func owner(source netip.Addr) (int, error) {
	all, err := addresses(netlink.FAMILY_ALL)
	if err != nil {
		return 0, err
	}
	for _, a := range all {
		if a.IP.Equal(net.IP(source.AsSlice())) {
			return a.LinkIndex, nil
		}
	}
	return 0, fmt.Errorf("%s is not an address of this host", source)
}

// hasTentative reports whether an interface, or with the index 0 any, is still checking an IPv6 address for duplicates.
func hasTentative(index int) bool {
	all, _ := addresses(netlink.FAMILY_V6) // Without them there is nothing to wait for.
	return slices.ContainsFunc(all, func(a netlink.Addr) bool {
		return (index == 0 || a.LinkIndex == index) && a.Flags&(unix.IFA_F_TENTATIVE|unix.IFA_F_DADFAILED) == unix.IFA_F_TENTATIVE
	})
}

func addresses(family int) ([]netlink.Addr, error) {
	for tries := 1; ; tries++ {
		all, err := netlink.AddrList(nil, family)
		if !errors.Is(err, netlink.ErrDumpInterrupted) || tries == 10 {
			return all, err
		}
	}
}
