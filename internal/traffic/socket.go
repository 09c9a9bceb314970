package traffic

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"strings"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/internal/terminal"
)

// DefaultPort is the UDP port of a configuration that names none.
const DefaultPort = 5000

// ErrNoRoute means that no interface was named and the system has no route that
// would choose one for the group.
var ErrNoRoute = errors.New("no multicast route")

// A family holds the numbers in which the sockets of IPv4 and IPv6 differ.
type family struct {
	name           string
	domain, level  int
	ttl, loop, all int
}

func familyOf(a netip.Addr) family {
	if a.Is6() {
		return family{"IPv6", unix.AF_INET6, unix.IPPROTO_IPV6, unix.IPV6_MULTICAST_HOPS, unix.IPV6_MULTICAST_LOOP, unix.IPV6_MULTICAST_ALL}
	}
	return family{"IPv4", unix.AF_INET, unix.IPPROTO_IP, unix.IP_MULTICAST_TTL, unix.IP_MULTICAST_LOOP, unix.IP_MULTICAST_ALL}
}

// openSocket returns a UDP socket after setUp has prepared it. The net package
// is not asked to make it, as it would bind a group's socket to every address.
func openSocket(group netip.Addr, index int, setUp func(fd, index int) error) (*net.UDPConn, error) {
	if index == 0 && needsInterface(group) {
		return nil, fmt.Errorf("%w to %s, which every link has for itself", ErrNoRoute, group)
	}
	f := familyOf(group)
	fd, err := unix.Socket(f.domain, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if errors.Is(err, unix.EAFNOSUPPORT) {
		return nil, fmt.Errorf("this kernel has no %s", f.name)
	}
	if err != nil {
		return nil, os.NewSyscallError("socket", err)
	}
	file := os.NewFile(uintptr(fd), "udp")
	defer file.Close() //nolint:errcheck // The connection has its own descriptor.
	if err := setUp(fd, index); err != nil {
		return nil, err
	}
	conn, err := net.FileConn(file)
	if err != nil {
		return nil, err
	}
	return conn.(*net.UDPConn), nil
}

func setOption(fd, level, option, value int) error {
	return os.NewSyscallError("setsockopt", unix.SetsockoptInt(fd, level, option, value))
}

// sockaddr takes the index of an interface, which the system ignores unless the address needs one.
func sockaddr(a netip.Addr, port uint16, index int) unix.Sockaddr {
	if a.Is6() {
		return &unix.SockaddrInet6{Addr: a.As16(), Port: int(port), ZoneId: uint32(index)}
	}
	return &unix.SockaddrInet4{Addr: a.As4(), Port: int(port)}
}

func addressOf(s unix.Sockaddr) netip.Addr {
	if s, ok := s.(*unix.SockaddrInet6); ok {
		return netip.AddrFrom16(s.Addr)
	}
	return netip.AddrFrom4(s.(*unix.SockaddrInet4).Addr)
}

// interfaceIndex returns 0, which lets the routing table choose, for no name.
func interfaceIndex(name string) (int, error) {
	if name == "" {
		return 0, nil
	}
	all, err := net.Interfaces()
	if err != nil {
		return 0, err
	}
	var names []string
	for _, i := range all {
		if i.Name == name {
			return i.Index, nil
		}
		names = append(names, terminal.Printable(i.Name))
	}
	const most = 16
	if len(names) > most {
		names = append(names[:most], "...")
	}
	return 0, fmt.Errorf("there is no interface %q; this host has %s", name, strings.Join(names, ", "))
}

func checkAddresses(group, source netip.Addr) error {
	plain := func(a netip.Addr) bool { return a.Zone() == "" && !a.Is4In6() }
	if !plain(group) || !group.IsMulticast() {
		return fmt.Errorf("%s is not a multicast group (224.0.0.0/4 or ff00::/8)", terminal.Printable(group.String()))
	}
	if source.IsValid() && (!plain(source) || source.Is4() != group.Is4() || source.IsMulticast() || source.IsUnspecified()) {
		return fmt.Errorf("the source %s is not an %s unicast address", terminal.Printable(source.String()), familyOf(group).name)
	}
	return nil
}

// needsInterface reports whether an IPv6 address means nothing without an interface.
func needsInterface(a netip.Addr) bool {
	return a.Is6() && (a.IsLinkLocalUnicast() || a.IsLinkLocalMulticast() || a.IsInterfaceLocalMulticast())
}

// socketDrops returns how many datagrams reached the socket and were discarded.
func socketDrops(fd uintptr) (uint64, error) {
	var info [unix.SK_MEMINFO_VARS]uint32
	size := uint32(unsafe.Sizeof(info))
	_, _, errno := unix.Syscall6(unix.SYS_GETSOCKOPT, fd, unix.SOL_SOCKET, unix.SO_MEMINFO,
		uintptr(unsafe.Pointer(&info)), uintptr(unsafe.Pointer(&size)), 0)
	if errno != 0 {
		return 0, os.NewSyscallError("getsockopt", errno)
	}
	return uint64(info[unix.SK_MEMINFO_DROPS]), nil
}
