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

// openSocket returns a UDP socket after setUp has prepared it. The net package
// is not asked to make it, as it would bind a group's socket to every address.
func openSocket(setUp func(fd int) error) (*net.UDPConn, error) {
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, os.NewSyscallError("socket", err)
	}
	file := os.NewFile(uintptr(fd), "udp")
	defer file.Close() //nolint:errcheck // The connection has its own descriptor.
	if err := setUp(fd); err != nil {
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

func sockaddr(a netip.Addr, port uint16) *unix.SockaddrInet4 {
	return &unix.SockaddrInet4{Addr: a.As4(), Port: int(port)}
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

// checkOwn does not leave the question to bind, which also accepts what it takes
// for a broadcast address, and then sends from another.
func checkOwn(source netip.Addr) error {
	all, err := net.InterfaceAddrs()
	if err != nil {
		return err
	}
	for _, a := range all {
		if network, ok := a.(*net.IPNet); ok && network.IP.Equal(source.AsSlice()) {
			return nil
		}
	}
	return fmt.Errorf("%s is not an address of this host", source)
}

func checkAddresses(group, source netip.Addr) error {
	if !group.Is4() || !group.IsMulticast() {
		return fmt.Errorf("%s is not an IPv4 multicast group (224.0.0.0 to 239.255.255.255)", group)
	}
	if source.IsValid() && (!source.Is4() || source.IsMulticast() || source.IsUnspecified()) {
		return fmt.Errorf("the source %s is not an IPv4 unicast address", source)
	}
	return nil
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
