package localjoins

import (
	"errors"

	"github.com/mdlayher/socket"
	"golang.org/x/net/bpf"
	"golang.org/x/net/ipv6"
	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/internal/sockopt"
)

// ownOnly ends a filter unless Linux has looped the packet back, or it has crossed the loopback.
var ownOnly = []bpf.Instruction{
	bpf.LoadExtension{Num: bpf.ExtType},
	bpf.JumpIf{Cond: bpf.JumpEqual, Val: unix.PACKET_LOOPBACK, SkipTrue: 3},
	bpf.LoadExtension{Num: bpf.ExtLinkLayerType},
	bpf.JumpIf{Cond: bpf.JumpEqual, Val: unix.ARPHRD_LOOPBACK, SkipTrue: 1},
	bpf.RetConstant{Val: 0},
}

var onlyMLDReports = []bpf.Instruction{
	bpf.LoadAbsolute{Size: 1},
	bpf.JumpIf{Cond: bpf.JumpEqual, Val: uint32(ipv6.ICMPTypeVersion2MulticastListenerReport), SkipTrue: 3},
	bpf.JumpIf{Cond: bpf.JumpEqual, Val: uint32(ipv6.ICMPTypeMulticastListenerReport), SkipTrue: 2},
	bpf.JumpIf{Cond: bpf.JumpEqual, Val: uint32(ipv6.ICMPTypeMulticastListenerDone), SkipTrue: 1},
	bpf.RetConstant{Val: 0},
}

// openReports returns a socket that gets a byte of the system's own IGMP or MLD reports. Linux loops those of
// version 3 back only on a link on which their destination has been joined, as the router does on all but the loopback.
func openReports(family int) (*socket.Conn, error) {
	protocol, filter := unix.IPPROTO_IGMP, ownOnly[:len(ownOnly):len(ownOnly)]
	if family == unix.AF_INET6 {
		protocol, filter = unix.IPPROTO_ICMPV6, append(filter, onlyMLDReports...)
	}
	conn, err := socket.Socket(family, unix.SOCK_RAW, protocol, "reports", nil)
	if err != nil {
		return nil, err
	}
	err = sockopt.With(conn, func(fd int) error {
		if family == unix.AF_INET {
			const loopback = 1
			_ = unix.SetsockoptIPMreqn(fd, unix.IPPROTO_IP, unix.IP_ADD_MEMBERSHIP, &unix.IPMreqn{Multiaddr: [4]byte{224, 0, 0, 22}, Ifindex: loopback})
		}
		return sockopt.Filter(fd, append(filter, bpf.RetConstant{Val: 1}))
	})
	if err != nil {
		return nil, errors.Join(err, conn.Close())
	}
	return conn, nil
}
