package sockopt

import (
	"errors"
	"fmt"
	"net/netip"
	"unsafe"

	"golang.org/x/sys/unix"
)

// ErrUnsigned is in every error of SignTCP.
var ErrUnsigned = errors.New("the kernel refuses TCP MD5 signatures, which need CONFIG_TCP_MD5SIG")

// SignTCP has a socket sign its segments to a peer with a password, and demand that of the peer's
// (RFC 2385). An empty one ends that.
func SignTCP(fd int, peer netip.Addr, password string) error {
	var key unix.TCPMD5Sig
	key.Keylen = uint16(copy(key.Key[:], password))
	if storage := unsafe.Pointer(&key.Addr); peer.Is4() { //nolint:gosec // A sockaddr_storage holds any address.
		*(*unix.RawSockaddrInet4)(storage) = unix.RawSockaddrInet4{Family: unix.AF_INET, Addr: peer.As4()}
	} else {
		*(*unix.RawSockaddrInet6)(storage) = unix.RawSockaddrInet6{Family: unix.AF_INET6, Addr: peer.As16()}
	}
	if err := unix.SetsockoptTCPMD5Sig(fd, unix.IPPROTO_TCP, unix.TCP_MD5SIG, &key); err != nil {
		return fmt.Errorf("%w: %w", ErrUnsigned, err)
	}
	return nil
}
