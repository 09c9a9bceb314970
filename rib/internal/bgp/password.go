package bgp

import (
	"fmt"
	"net"
	"net/netip"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// TCP MD5 signatures, RFC 2385. The kernel makes and checks them. GoBGP never learns
// a password, so neither its client nor its log can show one.

// sign has a listener demand the password of a peer, or none if it is empty.
func sign(l *net.TCPListener, peer netip.Addr, password string) error {
	c, err := l.SyscallConn()
	if err != nil {
		return err
	}
	return setPassword(c, peer, password)
}

func setPassword(c syscall.RawConn, peer netip.Addr, password string) error {
	return control(c, func(fd int) error { return setKey(fd, peer, password) })
}

func setKey(fd int, peer netip.Addr, password string) error {
	var key unix.TCPMD5Sig
	key.Keylen = uint16(copy(key.Key[:], password))
	*(*unix.RawSockaddrInet4)(unsafe.Pointer(&key.Addr)) = unix.RawSockaddrInet4{Family: unix.AF_INET, Addr: peer.As4()} //nolint:gosec // A sockaddr_storage holds any address.
	if err := unix.SetsockoptTCPMD5Sig(fd, unix.IPPROTO_TCP, unix.TCP_MD5SIG, &key); err != nil {
		return fmt.Errorf("the kernel refuses TCP MD5 signatures, which need CONFIG_TCP_MD5SIG: %w", err)
	}
	return nil
}

// checkPassword tries a neighbour's password on a socket that is never connected.
func checkPassword(n Neighbor) error {
	if n.Password == "" {
		return nil
	}
	if len(n.Password) > unix.TCP_MD5SIG_MAXKEYLEN {
		return fmt.Errorf("it is longer than %d bytes", unix.TCP_MD5SIG_MAXKEYLEN)
	}
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return err
	}
	defer func() { _ = unix.Close(fd) }()
	return setKey(fd, n.Address, n.Password)
}
