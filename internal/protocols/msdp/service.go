package msdp

import (
	"errors"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"os"
	"reflect"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/internal/notify"
	"github.com/phloem-router/phloem/internal/protocols/protocol"
	"github.com/phloem-router/phloem/internal/sockopt"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast"
)

const (
	port = 639
	// controlTOS is the type of service of routing protocols.
	controlTOS = 0xc0
	// acceptPause is the wait after a failure to accept, as for want of descriptors.
	acceptPause = 100 * time.Millisecond
)

// tcpKeepAlive finds a peer that has lost its end of a connection long before MSDP's own KeepAlive would.
// It gives up on a silent one only after the usual hold time.
var tcpKeepAlive = net.KeepAliveConfig{Enable: true, Idle: 2 * time.Second, Interval: 2 * time.Second, Count: 60}

// An endpoint is all that a peer's connections depend on.
type endpoint struct {
	remote, local netip.Addr
	password      string
}

// dials is false on the side that listens (RFC 3618, section 11).
func (e endpoint) dials() bool { return e.local.Less(e.remote) }

// A service keeps a goroutine for each peer, and a listener for each source address that peers dial.
type service struct {
	router    protocol.Router
	settings  *Settings
	links     []mcast.Interface
	peers     map[endpoint]*peer
	listeners map[netip.Addr]*listener
	// strangers counts the connections that were no peer's.
	strangers atomic.Uint64
}

type listener struct {
	*net.TCPListener
	peers   map[netip.Addr]*peer // never changed, since the passwords are set before it listens
	accepts sync.WaitGroup
}

func open(r protocol.Router, settings *Settings) *service {
	return &service{router: r, settings: settings, peers: map[endpoint]*peer{}, listeners: map[netip.Addr]*listener{}}
}

// Sync leaves a session alone unless its addresses or its password have changed.
func (s *service) Sync(links []mcast.Interface) (again bool) {
	wanted := map[endpoint]bool{}
	for _, p := range s.settings.Peers {
		wanted[endpoint{p.Address, p.Source, s.settings.Passwords[p.Address]}] = true
	}
	if len(wanted) > 0 && !reflect.DeepEqual(links, s.links) {
		s.links = links
		for _, p := range s.peers {
			notify.Send(p.linksChanged)
		}
	}
	return !s.keep(wanted)
}

// keep runs these peers and no others, and reports whether all who listen can.
func (s *service) keep(wanted map[endpoint]bool) (ok bool) {
	var stopped []*peer
	for e, p := range s.peers {
		if !wanted[e] {
			p.cancel()
			stopped = append(stopped, p)
			delete(s.peers, e)
		}
	}
	for _, p := range stopped {
		<-p.done
	}
	callers := map[netip.Addr]map[netip.Addr]*peer{}
	for e := range wanted {
		if s.peers[e] == nil {
			s.peers[e] = startPeer(s.router, e)
		}
		if !e.dials() {
			if callers[e.local] == nil {
				callers[e.local] = map[netip.Addr]*peer{}
			}
			callers[e.local][e.remote] = s.peers[e]
		}
	}
	for local, l := range s.listeners {
		if !maps.Equal(l.peers, callers[local]) {
			_ = l.Close() // which leaves the connections that it has accepted
			l.accepts.Wait()
			delete(s.listeners, local)
		}
	}
	for _, p := range stopped {
		p.offer(nil)
	}
	for local, peers := range callers {
		if s.listeners[local] == nil {
			s.listen(local, peers)
		}
	}
	return len(s.listeners) == len(callers)
}

func (s *service) listen(local netip.Addr, peers map[netip.Addr]*peer) {
	socket, err := s.router.VRF.Listen(net.ListenConfig{KeepAliveConfig: tcpKeepAlive}, "tcp4", netip.AddrPortFrom(local, port).String(), func(fd int) error {
		err := unix.SetsockoptInt(fd, unix.IPPROTO_IP, unix.IP_FREEBIND, 1) // the address may be yet to come
		for _, p := range peers {
			err = errors.Join(err, p.setOptions(fd))
		}
		return err
	})
	failure := ""
	if err != nil {
		if failure = fmt.Sprintf("cannot listen on %s port %d: %s", local, port, cause(err)); errors.Is(err, os.ErrPermission) {
			failure += "; grant CAP_NET_BIND_SERVICE"
		}
		s.router.Limited.Warn("MSDP's peers cannot connect", "error", failure)
	} else {
		l := &listener{TCPListener: socket, peers: peers}
		s.listeners[local] = l
		l.accepts.Go(func() { s.accept(l) })
	}
	for _, p := range peers {
		p.listenFailure.Store(&failure)
	}
}

func (e endpoint) setOptions(fd int) error {
	if e.password != "" {
		if err := sockopt.SignTCP(fd, e.remote, e.password); err != nil {
			return err
		}
	}
	return unix.SetsockoptInt(fd, unix.IPPROTO_IP, unix.IP_TOS, controlTOS)
}

func (s *service) accept(l *listener) {
	for {
		conn, err := l.AcceptTCP()
		if errors.Is(err, net.ErrClosed) {
			return
		} else if err != nil {
			s.router.Limited.Warn("cannot accept an MSDP connection", "error", err)
			time.Sleep(acceptPause)
			continue
		}
		from, _ := netip.ParseAddrPort(conn.RemoteAddr().String())
		if p := l.peers[from.Addr()]; p != nil && s.router.VRF.Owns(conn) {
			p.offer(conn)
			continue
		}
		_ = conn.Close()
		s.strangers.Add(1)
		s.router.Limited.Warn("refusing an MSDP connection from an address that is no peer's", "from", from.Addr(), "to", l.Addr().String())
	}
}

func (s *service) Report(topic status.Topic, r *status.Report) {
	if n := s.strangers.Load(); topic == status.Counters && n > 0 {
		r.Counters = append(r.Counters, status.Counter{Protocol: "msdp", Event: "dropped", Detail: "not-a-peer", Packets: n})
	}
}

// Close ends every connection.
func (s *service) Close() error {
	s.keep(nil)
	return nil
}
