package bgp

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/internal/sockopt"
	"github.com/phloem-router/phloem/rib/internal/bgp/filter"
)

// GoBGP neither listens nor dials. Every connection is made here, and relayed to it.

const (
	maxTTL = 255
	// acceptPause is the wait after a failure to accept, as for want of descriptors.
	acceptPause = 100 * time.Millisecond
)

// A transport is the TCP side of one peer, for as long as GoBGP has that peer.
type transport struct {
	remote netip.AddrPort
	// local is the address to dial from, or zero to leave it to the kernel.
	local netip.Addr
	// ttl is zero for the system's default.
	ttl      int
	password string

	localAS  uint32
	routerID netip.Addr
	prefixes filter.Prefixes

	ctx    context.Context
	cancel context.CancelFunc

	// The rest belongs to the Speaker's goroutine. stopDialing is nil unless it is dialing.
	stopDialing context.CancelFunc
	dialed      bool
}

// transportTo returns nil for an address that is no peer's.
func (s *Speaker) transportTo(addr netip.Addr) *transport {
	value, _ := s.transports.Load(addr)
	t, _ := value.(*transport)
	return t
}

// addTransport lets a peer connect.
func (s *Speaker) addTransport(t *transport) error {
	addr := t.remote.Addr()
	s.removeTransport(addr)
	if t.password != "" {
		if err := sign(s.listener, addr, t.password); err != nil {
			return err
		}
	}
	t.routerID = s.routerID
	// It outlasts s.ctx, for the peer has yet to be told goodbye then.
	t.ctx, t.cancel = context.WithCancel(context.Background())
	s.transports.Store(addr, t)
	return nil
}

// removeTransport ends a peer's connections, once they have carried GoBGP's last words.
func (s *Speaker) removeTransport(addr netip.Addr) {
	t := s.transportTo(addr)
	if t == nil {
		return
	}
	s.transports.Delete(addr)
	t.cancel()
	if t.password != "" {
		_ = sign(s.listener, addr, "") // fails only if the listener is closed
	}
}

func listen(ctx context.Context) (*net.TCPListener, error) {
	// The TTL is for a peer that checks it in the handshake.
	config := net.ListenConfig{Control: func(_, _ string, c syscall.RawConn) error {
		return sockopt.Control(c, func(fd int) error { return unix.SetsockoptInt(fd, unix.IPPROTO_IP, unix.IP_TTL, maxTTL) })
	}}
	config.SetMultipathTCP(false) // which has no signatures
	l, err := config.Listen(ctx, "tcp4", fmt.Sprintf(":%d", port))
	if err != nil {
		return nil, fmt.Errorf("listen on TCP port %d: %w", port, err)
	}
	return l.(*net.TCPListener), nil
}

func (s *Speaker) accept(l *net.TCPListener) {
	for {
		conn, err := l.AcceptTCP()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil {
			s.warn(netip.Addr{}, "cannot accept a BGP connection", "error", err)
			time.Sleep(acceptPause)
			continue
		}
		t := s.transportTo(addrOf(conn.RemoteAddr()))
		// The handshake may be older than the password.
		if t == nil || sockopt.With(conn, t.setOptions) != nil {
			_ = conn.Close()
			continue
		}
		s.relays.Go(func() { s.relay(t, conn) })
	}
}

func addrOf(a net.Addr) netip.Addr {
	parsed, _ := netip.ParseAddrPort(a.String())
	return parsed.Addr()
}

func (t *transport) setOptions(fd int) error {
	if t.password != "" {
		if err := setKey(fd, t.remote.Addr(), t.password); err != nil {
			return err
		}
	}
	if t.ttl == 0 || !t.remote.Addr().Is4() {
		return nil
	}
	return unix.SetsockoptInt(fd, unix.IPPROTO_IP, unix.IP_TTL, t.ttl)
}

// TCP MD5 signatures, RFC 2385. The kernel makes and checks them. GoBGP never learns
// a password, so neither its client nor its log can show one.

// sign has a listener demand the password of a peer, or none if it is empty.
func sign(l *net.TCPListener, peer netip.Addr, password string) error {
	return sockopt.With(l, func(fd int) error { return setKey(fd, peer, password) })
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
