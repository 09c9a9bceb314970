package bgp

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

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
	config := net.ListenConfig{Control: func(_, _ string, c syscall.RawConn) error { return setTTL(c, maxTTL) }}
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
		raw, err := conn.SyscallConn()
		// The handshake may be older than the password.
		if t == nil || err != nil || t.setOptions(raw) != nil {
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

func (t *transport) setOptions(c syscall.RawConn) error {
	if t.password != "" {
		if err := setPassword(c, t.remote.Addr(), t.password); err != nil {
			return err
		}
	}
	if t.ttl == 0 || !t.remote.Addr().Is4() {
		return nil
	}
	return setTTL(c, t.ttl)
}

func setTTL(c syscall.RawConn, ttl int) error {
	return control(c, func(fd int) error { return unix.SetsockoptInt(fd, unix.IPPROTO_IP, unix.IP_TTL, ttl) })
}

func control(c syscall.RawConn, f func(fd int) error) (err error) {
	if failure := c.Control(func(fd uintptr) { err = f(int(fd)) }); failure != nil {
		return failure
	}
	return err
}
