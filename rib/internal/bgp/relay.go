package bgp

import (
	"bufio"
	"context"
	"encoding/hex"
	"errors"
	"io"
	"net"
	"net/netip"
	"os"
	"sync"
	"sync/atomic"
	"time"

	api "github.com/osrg/gobgp/v3/api"
	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/rib/internal/bgp/filter"
)

const (
	// lastWords is the time that a connection gets to finish in, once one side has ended.
	lastWords = time.Second
	// writeTimeout frees a connection whose peer has long ceased to read.
	writeTimeout = 4 * time.Minute
	// refreshInterval is the least time between two requests for all our routes.
	refreshInterval = time.Second
	// ownNotification is the error code, reserved on the wire, that ends a session for the filter.
	ownNotification uint8 = 0
)

// A relay joins one connection of a peer to GoBGP, through the filter.
type relay struct {
	speaker   *Speaker
	transport *transport
	peer      net.Conn
	gobgp     *net.UnixConn
	// refreshes holds the request for all our routes of each family that waits.
	refreshes map[filter.Family]chan []byte
	// sending is held while a message goes to the peer.
	sending sync.Mutex
	ending  atomic.Bool
}

// relay returns when the connection has ended, and closes it.
func (s *Speaker) relay(t *transport, peer net.Conn) {
	defer func() { _ = peer.Close() }()
	ours, theirs, err := standIn(peer, t.key)
	if err != nil {
		s.warn(t.name, "cannot take a BGP connection", "error", err)
		return
	}
	defer func() { _ = ours.Close() }()
	select {
	case s.accepted <- theirs:
	default:
		_ = theirs.Close()
		return
	}
	r := &relay{speaker: s, transport: t, peer: peer, gobgp: ours}
	// GoBGP forgets to close the connection of a peer that is deleted between two states.
	defer context.AfterFunc(t.ctx, func() {
		r.end()
		time.AfterFunc(lastWords, func() { _ = theirs.Close() })
	})()
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	r.refreshes = map[filter.Family]chan []byte{}
	for f := range t.families.All {
		requests := make(chan []byte, 1)
		r.refreshes[f] = requests
		running.Go(func() { r.passRefreshes(ctx, requests) })
	}
	running.Go(func() { r.receive(ctx) })
	r.send()
	cancel()
	_ = peer.Close()
	running.Wait()
}

// standIn returns the ends of a socket pair, of which the second passes with GoBGP for the
// peer's connection. GoBGP insists on the type, but only reads, writes and prints the
// addresses. A TCP connection over the loopback would be at the mercy of the firewall.
func standIn(peer net.Conn, key netip.Addr) (*net.UnixConn, *net.TCPConn, error) {
	fds, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, nil, err
	}
	var ends [2]*net.UnixConn
	for i, fd := range fds {
		file := os.NewFile(uintptr(fd), "bgp")
		conn, failure := net.FileConn(file)
		ends[i], _ = conn.(*net.UnixConn)
		err = errors.Join(err, failure, file.Close())
	}
	if err != nil {
		for _, end := range ends {
			if end != nil {
				_ = end.Close()
			}
		}
		return nil, nil, err
	}
	ends[1].LocalAddr().(*net.UnixAddr).Name = replaceAddr(peer.LocalAddr(), addrOf(peer.LocalAddr()))
	ends[1].RemoteAddr().(*net.UnixAddr).Name = replaceAddr(peer.RemoteAddr(), key)
	return ends[0], (*net.TCPConn)(ends[1]), nil
}

func replaceAddr(end net.Addr, addr netip.Addr) string {
	parsed, _ := netip.ParseAddrPort(end.String())
	return netip.AddrPortFrom(addr, parsed.Port()).String()
}

// end bounds what remains to be read from the peer and written to it.
func (r *relay) end() {
	if !r.ending.Swap(true) {
		time.AfterFunc(lastWords, func() { _ = r.peer.Close() })
	}
}

// send carries GoBGP's messages until it closes the connection. It goes on reading after
// the peer has gone, since GoBGP must hear whether that was with a NOTIFICATION.
func (r *relay) send() {
	from, local := bufio.NewReader(r.gobgp), addrOf(r.peer.LocalAddr())
	for first := true; ; first = false {
		m, err := filter.Read(from)
		// A connection that waited while its peer was added afresh would start a session that is about to be ended.
		if err != nil || first && r.transport.ctx.Err() != nil {
			return
		}
		if r.transport.hasIPv6NextHops() {
			m = r.transport.nextHopsFrom(local).Rewrite(m, local)
		}
		r.write(m)
	}
}

func (r *relay) write(m []byte) {
	r.sending.Lock()
	defer r.sending.Unlock()
	_ = r.peer.SetWriteDeadline(time.Now().Add(writeTimeout))
	if _, err := r.peer.Write(m); err != nil {
		r.end()
	}
}

// receive carries the peer's messages, and then tells GoBGP how they ended.
func (r *relay) receive(ctx context.Context) {
	err := r.filter(ctx)
	r.end()
	if fault, ok := errors.AsType[*filter.Error](err); ok {
		r.speaker.warn(r.transport.name, "ending a BGP session", "reason", fault.Reason)
		r.write(fault.Notification())
		if fault.TooManyPrefixes() {
			tell(r.speaker, r.speaker.exceeded, r.transport.key)
		}
		// A mere end of the stream would be a graceful restart, and leave the routes.
		_, _ = r.gobgp.Write((&filter.Error{Code: ownNotification}).Notification())
	}
	_ = r.gobgp.CloseWrite()
}

func (r *relay) filter(ctx context.Context) error {
	t := r.transport
	session := filter.Session{
		LocalAS: t.localAS, RouterID: t.routerID, LocalAddress: addrOf(r.peer.LocalAddr()),
		Families: t.families, OnLink: t.link != 0, Prefixes: &t.prefixes, ExtendedNextHop: t.byInterface, External: t.external,
	}
	from := bufio.NewReader(r.peer)
	for unpaced := 0; ; {
		m, err := filter.Read(from)
		if err != nil {
			return err
		}
		result, err := session.Filter(m)
		if err != nil {
			return err
		}
		if r.report(result, m); t.external && result.PeerAS != 0 {
			expectAS(r.speaker.server, t.key, result.PeerAS)
		}
		if result.Refresh != 0 {
			select {
			case r.refreshes[result.Refresh] <- result.Messages:
			default: // The one that waits will do for both.
			}
			continue
		}
		if _, err := r.gobgp.Write(result.Messages); err != nil {
			return io.EOF
		}
		if unpaced += len(result.Messages); unpaced >= paceBytes {
			unpaced = 0
			r.speaker.pace(ctx)
		}
	}
}

// report logs what RFC 7606, section 6, asks for.
func (r *relay) report(result filter.Result, m []byte) {
	switch name := r.transport.name; {
	case len(result.Refused) > 0:
		r.speaker.warn(name, "treating BGP routes as withdrawn", "reason", result.Fault, "prefixes", result.Refused, "update", hex.EncodeToString(m))
	case result.Fault != "":
		r.speaker.warn(name, "discarding part of a BGP UPDATE", "reason", result.Fault, "update", hex.EncodeToString(m))
	}
}

// passRefreshes holds a request for all our routes back while the peer is slow to read
// the last answer. GoBGP would queue a copy of the table for each.
func (r *relay) passRefreshes(ctx context.Context, requests <-chan []byte) {
	for {
		select {
		case <-ctx.Done():
			return
		case m := <-requests:
			_, _ = r.gobgp.Write(m)
		}
		for sleep(ctx, refreshInterval) {
			if r.sending.TryLock() {
				r.sending.Unlock()
				break
			}
		}
	}
}

// warn logs what a peer can cause without end, at most once in warnInterval.
func (s *Speaker) warn(peer, message string, args ...any) {
	if s.warnings.repeats(message + peer) {
		return
	}
	if peer != "" {
		args = append([]any{"neighbor", peer}, args...)
	}
	s.log.Warn(message, args...)
}

// sleep reports false if ctx ended first.
func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return true
	}
}

// GoBGP reads whatever comes, into queues without a bound: one before its table and one
// before ours. A peer that sent faster than they empty would fill memory, so the relays wait.
const (
	// A relay looks at the queues after every paceBytes.
	paceBytes = 16 << 10
	// maxQueued is the messages that may wait for GoBGP's table.
	maxQueued = 64
	// maxLag is the age at which a path may reach ours. GoBGP gives it in whole seconds.
	maxLag    = 2 * time.Second
	pacePause = 2 * time.Millisecond
	// lagPause is how long one late path holds the relays up.
	lagPause = 50 * time.Millisecond
)

// pace returns when there is room. Peers that wait take turns.
func (s *Speaker) pace(ctx context.Context) {
	s.pacing.Lock()
	defer s.pacing.Unlock()
	for time.Since(s.started) < time.Duration(s.lagsUntil.Load()) || queuedMessages(s.server) > maxQueued {
		if !sleep(ctx, pacePause) {
			return
		}
	}
}

// noteLag is told the paths that have just reached our table.
func (s *Speaker) noteLag(paths []*api.Path) {
	if len(paths) > 0 && paths[0].GetAge() != nil && time.Since(paths[0].GetAge().AsTime()) > maxLag {
		s.lagsUntil.Store(int64(time.Since(s.started) + lagPause))
	}
}
