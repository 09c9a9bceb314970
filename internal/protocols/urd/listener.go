package urd

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"slices"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/mcast"
)

// maxPerHost is a little more than the connections that a browser opens to one server.
const maxPerHost = 8

// A listener takes the connections that arrive on one interface, for any address.
type listener struct {
	server *service
	index  int
	socket *net.TCPListener
	cancel context.CancelFunc

	mu       sync.Mutex
	settings Settings
	networks []netip.Prefix
	open     int
	openBy   map[netip.Addr]int
}

// listen takes any port if the router may not bind the configured one.
func (s *service) listen(link Link, settings Settings) (*listener, error) {
	socket, err := bind(link.Index, settings.Port)
	if errors.Is(err, unix.EACCES) {
		socket, err = bind(link.Index, 0)
	}
	if err != nil {
		return nil, err
	}
	return s.serve(socket, link, settings), nil
}

func bind(index int, port uint16) (*net.TCPListener, error) {
	config := net.ListenConfig{KeepAlive: -1, Control: func(_, _ string, raw syscall.RawConn) error {
		var refusal error
		err := raw.Control(func(fd uintptr) {
			refusal = cmp.Or(
				unix.SetsockoptInt(int(fd), unix.IPPROTO_IP, unix.IP_TRANSPARENT, 1),
				unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_BINDTOIFINDEX, index))
		})
		return cmp.Or(err, refusal)
	}}
	config.SetMultipathTCP(false)
	socket, err := config.Listen(context.Background(), "tcp4", fmt.Sprint(":", port))
	if err != nil {
		return nil, err
	}
	return socket.(*net.TCPListener), nil
}

func (s *service) serve(socket *net.TCPListener, link Link, settings Settings) *listener {
	ctx, cancel := context.WithCancel(context.Background())
	l := &listener{
		server: s, index: link.Index, socket: socket, cancel: cancel,
		settings: settings, networks: link.Networks, openBy: map[netip.Addr]int{},
	}
	go l.accept(ctx)
	return l
}

func (l *listener) port() uint16 { return l.socket.Addr().(*net.TCPAddr).AddrPort().Port() }

func (l *listener) update(link Link, settings Settings) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.settings, l.networks = settings, link.Networks
}

func (l *listener) connections() int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.open
}

// close also ends the connections.
func (l *listener) close() {
	l.cancel()
	_ = l.socket.Close() // it has nothing to flush
}

func (l *listener) accept(ctx context.Context) {
	for ctx.Err() == nil {
		conn, err := l.socket.AcceptTCP()
		if err != nil { // out of descriptors, unless the listener is closed
			time.Sleep(100 * time.Millisecond)
			continue
		}
		host := conn.RemoteAddr().(*net.TCPAddr).AddrPort().Addr().Unmap()
		settings, refusal := l.admit(host)
		if refusal != "" {
			l.server.count("dropped", refusal)
			_, _ = conn.SetLinger(0), conn.Close() // a reset leaves no state behind
			continue
		}
		go func() {
			defer l.release(host)
			l.handle(ctx, conn, host, settings)
		}()
	}
}

// admit meets hosts of other networks only if they have addressed the router itself.
func (l *listener) admit(host netip.Addr) (settings Settings, refusal string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	switch {
	case !slices.ContainsFunc(l.networks, func(p netip.Prefix) bool { return p.Contains(host) }):
		return settings, offLink
	case l.open >= l.settings.Connections || l.openBy[host] >= maxPerHost:
		return settings, connectionLimit
	}
	l.open++
	l.openBy[host]++
	return l.settings, ""
}

func (l *listener) release(host netip.Addr) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.open--
	if l.openBy[host]--; l.openBy[host] == 0 {
		delete(l.openBy, host)
	}
}

// closeWait is how long a client has to take its answer and hang up.
const closeWait = time.Second

// handle answers one request. Errors in writing are the client's loss alone.
func (l *listener) handle(ctx context.Context, conn *net.TCPConn, host netip.Addr, settings Settings) {
	defer func() { _ = conn.Close() }()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	_ = conn.SetDeadline(time.Now().Add(settings.Timeout))

	request := mcast.URDRequest{Interface: l.index, Host: host, Wait: settings.Wait}
	var member bool
	var refusal string
	if request.Group, request.Sources, refusal = readRequest(conn); refusal == "" {
		var err error
		if member, refusal, err = l.server.submit(ctx, request); err != nil {
			refusal = unavailable
		}
	}
	var a answer
	if refusal == "" {
		l.server.count("received", "request")
		a = accepted(request, member)
	} else {
		l.server.count("dropped", refusal)
		a = refused(refusal)
	}

	_ = conn.SetDeadline(time.Now().Add(closeWait))
	if a.write(conn) == nil && conn.CloseWrite() == nil {
		// Closing with bytes unread sends a reset, which can overtake the answer.
		_, _ = io.CopyN(io.Discard, conn, 4*maxRequestSize)
	}
}
