package bgp

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/internal/sockopt"
	"github.com/phloem-router/phloem/rib/internal/bgp/filter"
	"github.com/phloem-router/phloem/rib/internal/table"
)

// GoBGP neither listens nor dials. Every connection is made here, and relayed to it.

const (
	maxTTL = 255
	// acceptPause is the wait after a failure to accept, as for want of descriptors.
	acceptPause = 100 * time.Millisecond
)

// A transport is the TCP side of one peer, for as long as GoBGP has that peer.
type transport struct {
	// key is the peer's in GoBGP, and name its name in the log.
	key  netip.Addr
	name string
	// remote has the index of its link as its zone, if it is link-local.
	remote netip.AddrPort
	// link is zero unless the peer is known to be on one.
	link int
	// local is the address to dial from, or zero to leave it to the kernel.
	local netip.Addr
	// ttl is zero for the system's default.
	ttl      int
	password string
	// byInterface and external are those of the Neighbor.
	byInterface, external bool

	localAS  uint32
	routerID netip.Addr
	families filter.Family
	prefixes filter.Prefixes
	nextHops atomic.Pointer[filter.NextHops]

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
	s.removeTransport(t.key)
	if t.password != "" {
		if err := s.sign(t.remote.Addr(), t.password); err != nil {
			return err
		}
	}
	t.routerID = s.routerID
	// It outlasts s.ctx, for the peer has yet to be told goodbye then.
	t.ctx, t.cancel = context.WithCancel(context.Background())
	s.transports.Store(t.key, t)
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
	// A link-local address has one password on all links.
	sameAddress := func(other *transport) bool { return other.remote.Addr().WithZone("") == t.remote.Addr().WithZone("") }
	if t.password != "" && s.findTransport(sameAddress) == nil {
		_ = s.sign(t.remote.Addr(), "") // fails only if the listener is closed
	}
}

func (s *Speaker) findTransport(match func(*transport) bool) *transport {
	for _, value := range s.transports.Range {
		if t := value.(*transport); match(t) {
			return t
		}
	}
	return nil
}

// caller returns nil for a connection that is no peer's.
func (s *Speaker) caller(conn *net.TCPConn) *transport {
	addr := addrOf(conn.RemoteAddr())
	if !table.NeedsLink(addr) {
		return s.transportTo(addr)
	}
	// The zone that Go gives is a name, and may be out of date.
	err := sockopt.With(conn, func(fd int) error {
		remote, err := unix.Getpeername(fd)
		if remote, ok := remote.(*unix.SockaddrInet6); ok {
			addr = addr.WithZone(strconv.Itoa(int(remote.ZoneId)))
		}
		return err
	})
	if err != nil {
		return nil
	}
	return s.findTransport(func(t *transport) bool { return t.remote.Addr() == addr })
}

// listenIPv6 keeps that listener for as long as it may be needed. It returns one that it has opened.
func (s *Speaker) listenIPv6() (opened *net.TCPListener, err error) {
	switch l := s.listeners[filter.IPv6]; {
	case l != nil && !s.cfg.needsIPv6():
		_ = l.Close()
		delete(s.listeners, filter.IPv6)
	case l == nil && s.cfg.needsIPv6():
		if opened, err = s.listen(filter.IPv6); err == nil {
			s.listeners[filter.IPv6] = opened
		}
	}
	return opened, err
}

func (s *Speaker) startAccepting(l *net.TCPListener) { s.relays.Go(func() { s.accept(l) }) }

func (s *Speaker) listen(f filter.Family) (*net.TCPListener, error) {
	// The TTL is for a peer that checks it in the handshake.
	options := func(fd int) error { return setTTL(fd, f, maxTTL) }
	l, err := s.cfg.VRF.Listen(net.ListenConfig{}, [...]string{filter.IPv4: "tcp4", filter.IPv6: "tcp6"}[f], fmt.Sprintf(":%d", port), options)
	if err != nil {
		return nil, fmt.Errorf("listen on TCP port %d: %w", port, err)
	}
	return l, nil
}

func (s *Speaker) accept(l *net.TCPListener) {
	for {
		conn, err := l.AcceptTCP()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil {
			s.warn("", "cannot accept a BGP connection", "error", err)
			time.Sleep(acceptPause)
			continue
		}
		t := s.caller(conn)
		// The handshake may be older than the password.
		if t == nil || !s.cfg.VRF.Owns(conn) || sockopt.With(conn, t.setOptions) != nil {
			_ = conn.Close()
			continue
		}
		s.relays.Go(func() { s.relay(t, conn) })
	}
}

// addrOf leaves out the zone.
func addrOf(a net.Addr) netip.Addr {
	parsed, _ := netip.ParseAddrPort(a.String())
	return parsed.Addr().WithZone("")
}

func (t *transport) setOptions(fd int) error {
	if t.password != "" {
		if err := sockopt.SignTCP(fd, t.remote.Addr(), t.password); err != nil {
			return err
		}
	}
	if t.ttl == 0 {
		return nil
	}
	return setTTL(fd, filter.FamilyOf(t.key), t.ttl)
}

func setTTL(fd int, f filter.Family, ttl int) error {
	if f == filter.IPv6 {
		return unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_UNICAST_HOPS, ttl)
	}
	return unix.SetsockoptInt(fd, unix.IPPROTO_IP, unix.IP_TTL, ttl)
}

// TCP MD5 signatures, RFC 2385. The kernel makes and checks them. GoBGP never learns
// a password, so neither its client nor its log can show one.

// sign has a listener demand the password of a peer, or none if it is empty.
func (s *Speaker) sign(peer netip.Addr, password string) error {
	return sockopt.With(s.listeners[filter.FamilyOf(peer)], func(fd int) error { return sockopt.SignTCP(fd, peer, password) })
}

// checkPassword tries a neighbour's password on a socket that is never connected.
func checkPassword(n Neighbor) error {
	if n.Password == "" {
		return nil
	}
	if len(n.Password) > unix.TCP_MD5SIG_MAXKEYLEN {
		return fmt.Errorf("it is longer than %d bytes", unix.TCP_MD5SIG_MAXKEYLEN)
	}
	domain := unix.AF_INET
	if n.key().Is6() {
		domain = unix.AF_INET6
	}
	fd, err := unix.Socket(domain, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return err
	}
	defer func() { _ = unix.Close(fd) }()
	return sockopt.SignTCP(fd, n.key(), n.Password)
}
