// Package bfd is Bidirectional Forwarding Detection for single hops (RFC 5880 and 5881), and its multipoint
// sessions for PIM (RFC 9186). A bare section number refers to RFC 5880.
//
// It runs on a thread of its own, and waits for nothing that the router does. The router tells it whom
// to watch and until when to speak. It tells the router who has failed, and until when it may forward.
package bfd

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"net/netip"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/internal/notify"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/internal/vrf"
)

// Never is later than any time.
const Never time.Duration = math.MaxInt64

const (
	// A socket is read so many times in a row, and in one window. The one that hears
	// every packet gets perSession more for each.
	perRound, perWindow, perSession = 32, 256, 16
	window                          = 100 * time.Millisecond
	// A router that stops says AdminDown so many times, farewellGap apart.
	farewells, farewellGap = 3, 5 * time.Millisecond
)

// A Key names a session. In a multipoint one, the receiving end is a group.
type Key struct {
	Interface   int
	Local, Peer netip.Addr
}

// A Link is an interface on which BFD runs.
type Link struct {
	Name             string
	Interval         time.Duration
	Multiplier       uint8
	Addresses, Peers []netip.Prefix
	// Allowed holds those that may begin a session, or is nil for all.
	Allowed      []netip.Prefix
	PointToPoint bool
}

// A Peer is one to be watched.
type Peer struct {
	Key
	// Discriminator is that of a multipoint session's head.
	Discriminator uint32
	// Generation is zero, or changes when the peer restarts.
	Generation uint32
}

// Config must not be changed once it has been given.
type Config struct {
	Links map[int]*Link
	// Peers are each on one of Links.
	Peers []Peer
	Limit int
}

// A Change is the news of a session, or else says how Late the router has been in sending.
type Change struct {
	Interface int
	Event     status.Event
	// Failed is true of the peer while any session with it has. Decides says that this one has made a difference to that.
	Failed, Decides bool
	Late            time.Duration
}

// A Report is BFD's part in three topics.
type Report struct {
	State    status.BFDState
	Counters []status.Counter
	Limit    status.Limit
}

// Options are what a Service may use. It calls each from its own goroutines.
type Options struct {
	Clock func() time.Duration
	VRF   vrf.VRF
	// Lease is told until when the router may forward, or Never. It must not wait.
	Lease func(end time.Duration)
	// PortTaken is told when another program has bound the port.
	PortTaken func()
}

// A Service runs the sessions. Its methods are safe for concurrent use, and only Report and Close wait.
type Service struct {
	vrf       vrf.VRF
	config    atomic.Pointer[Config]
	permitted atomic.Int64
	portTaken atomic.Bool
	closing   atomic.Bool
	reports   chan chan Report
	attempts  chan attempt
	done      chan struct{}
	stopWatch func()

	mu      sync.Mutex
	changes []Change
	ready   chan struct{}

	// The rest belongs to the thread.
	table         table
	epoll, signal int
	sockets       map[int32]*socket
	// listeners hear the peers that have no session, in IPv4 and IPv6.
	listeners [2]*socket
	err       error // of opening them
	paused    []*socket
	sources   map[uint16]bool
	reader    reader
}

// Start returns a service that has no links, and may not speak.
func Start(o Options) (*Service, error) {
	s := &Service{
		vrf:     o.VRF,
		reports: make(chan chan Report, 16), done: make(chan struct{}), ready: make(chan struct{}, 1),
		attempts: make(chan attempt, 256), sockets: map[int32]*socket{}, sources: map[uint16]bool{},
	}
	var err error
	if s.epoll, err = unix.EpollCreate1(unix.EPOLL_CLOEXEC); err != nil {
		return nil, fmt.Errorf("starting BFD: %w", err)
	}
	if s.signal, err = unix.Eventfd(0, unix.EFD_CLOEXEC|unix.EFD_NONBLOCK); err != nil {
		return nil, errors.Join(fmt.Errorf("starting BFD: %w", err), unix.Close(s.epoll))
	}
	if err = s.poll(unix.EPOLL_CTL_ADD, s.signal); err != nil {
		return nil, errors.Join(fmt.Errorf("starting BFD: %w", err), unix.Close(s.epoll), unix.Close(s.signal))
	}
	check := make(chan struct{}, 1)
	s.table = table{clock: o.Clock, open: s.open, lease: o.Lease, changed: s.note, checkPort: func() { notify.Send(check) }}
	s.table.init()

	ctx, cancel := context.WithCancel(context.Background())
	var watching sync.WaitGroup
	s.stopWatch = func() { cancel(); watching.Wait() }
	checked := make(chan struct{})
	watching.Go(func() {
		watchPort(ctx, check, checked, func(taken bool) {
			if s.portTaken.Store(taken); taken {
				o.PortTaken()
			}
			s.wake()
		})
	})
	watching.Go(func() { s.watchOther(ctx) })
	go func() {
		<-checked
		s.run()
	}()
	return s, nil
}

// Configure replaces the links and the peers.
func (s *Service) Configure(c Config) {
	s.config.Store(&c)
	s.wake()
}

// Permit lets the sessions speak until some time, so that they fall silent when their router hangs.
func (s *Service) Permit(until time.Duration) { s.permitted.Store(int64(until)) }

// Ready can be received from when there are Changes. It is never ready on a nil Service.
func (s *Service) Ready() <-chan struct{} {
	if s == nil {
		return nil
	}
	return s.ready
}

// Changes returns those since the last call, in order.
func (s *Service) Changes() (changes []Change) {
	s.mu.Lock()
	defer s.mu.Unlock()
	changes, s.changes = s.changes, nil
	return changes
}

func (s *Service) note(c Change) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.changes = append(s.changes, c)
	notify.Send(s.ready)
}

// Report describes the sessions.
func (s *Service) Report(ctx context.Context) (Report, error) {
	answer := make(chan Report, 1)
	for requests := s.reports; ; {
		select {
		case requests <- answer:
			requests = nil
			s.wake()
		case r := <-answer:
			return r, nil
		case <-s.done:
			return Report{}, context.Canceled
		case <-ctx.Done():
			return Report{}, ctx.Err()
		}
	}
}

// Close tells the peers that the sessions end in good order. No other method may be called meanwhile or after.
func (s *Service) Close() error {
	s.stopWatch()
	s.closing.Store(true)
	s.wake()
	<-s.done
	return errors.Join(unix.Close(s.epoll), unix.Close(s.signal))
}

func (s *Service) wake() {
	_, _ = unix.Write(s.signal, binary.NativeEndian.AppendUint64(nil, 1)) // it fails only if it is awake already
}

func (s *Service) run() {
	defer close(s.done)
	runtime.LockOSThread() // for good, so that the thread and its priority end with the goroutine
	raisePriority()
	t, events := &s.table, []unix.EpollEvent(nil)
	for wakeAt := time.Duration(0); !s.closing.Load(); {
		if len(events) <= len(s.sockets) {
			events = make([]unix.EpollEvent, 2*len(s.sockets)+1)
		}
		// Whatever has come by now is among the events. So a peer is judged only in the round after its time is up.
		began := t.clock()
		ready, err := unix.EpollWait(s.epoll, events, int(max(0, wakeAt-began+time.Millisecond-1).Milliseconds()))
		if t.permitted = time.Duration(s.permitted.Load()); err != nil { // a signal
			continue
		}
		t.advance()
		t.setPortTaken(s.portTaken.Load())
		signaled := false
		for _, e := range events[:ready] {
			if socket := s.sockets[e.Fd]; socket != nil {
				s.drain(socket)
			} else {
				signaled = true
			}
		}
		if signaled {
			s.serve()
		}
		wakeAt = min(t.finish(began), s.resume())
	}
	s.stop()
}

// serve does what other goroutines have asked for.
func (s *Service) serve() {
	_, _ = unix.Read(s.signal, s.reader.data[:8]) // which resets it
	if c := s.config.Swap(nil); c != nil {
		s.listen(c)
		s.table.configure(*c)
	}
	for len(s.attempts) > 0 {
		s.table.yieldTo(<-s.attempts)
	}
	for len(s.reports) > 0 {
		r := s.table.report()
		if s.err != nil {
			r.State.Error = s.err.Error()
		}
		<-s.reports <- r
	}
}

func (s *Service) stop() {
	t := &s.table
	t.advance()
	t.configure(Config{})
	t.permitted = Never
	for i := 0; i < farewells && len(t.all) > 0; i++ {
		for _, session := range t.all {
			if session.sends() && session.mute <= t.now {
				session.transmit(0)
			}
		}
		time.Sleep(farewellGap)
	}
	for _, socket := range s.sockets {
		socket.close()
	}
}

// listen keeps a listener for each family that a link has.
func (s *Service) listen(c *Config) {
	var wanted [2]bool
	for _, l := range c.Links {
		for _, p := range l.Addresses {
			wanted[0], wanted[1] = wanted[0] || p.Addr().Is4(), wanted[1] || p.Addr().Is6()
		}
	}
	s.err = nil
	for f, l := range s.listeners {
		if l != nil && !wanted[f] {
			l.close()
			s.listeners[f] = nil
		} else if l == nil && wanted[f] {
			var err error
			s.listeners[f], err = s.add(Key{}, f == 1)
			s.err = errors.Join(s.err, err)
		}
	}
}

func (s *Service) open(key Key) (conn, error) {
	socket, err := s.add(key, key.Peer.Is6())
	if err != nil {
		return nil, err
	}
	for socket.source == 0 || s.sources[socket.source] { // the limit on sessions leaves some free
		socket.source = firstSource + rand.N[uint16](sourceSpan)
	}
	s.sources[socket.source] = true
	return socket, nil
}

func (s *Service) add(key Key, ipv6 bool) (*socket, error) {
	socket, err := openSocket(s.vrf, key, ipv6)
	if err != nil {
		return nil, err
	}
	if err := s.poll(unix.EPOLL_CTL_ADD, socket.fd); err != nil {
		socket.close()
		return nil, err
	}
	s.sockets[int32(socket.fd)] = socket
	socket.onClose = func() {
		socket.paused = false
		delete(s.sockets, int32(socket.fd))
		delete(s.sources, socket.source)
	}
	return socket, nil
}

func (s *Service) poll(operation, fd int) error {
	return unix.EpollCtl(s.epoll, operation, fd, &unix.EpollEvent{Events: unix.EPOLLIN, Fd: int32(fd)})
}

// drain reads some of what waits. A socket that is flooded rests until its window ends, and the kernel drops the excess.
func (s *Service) drain(socket *socket) {
	t, isListener, budget := &s.table, socket.Interface == 0, perWindow
	if isListener {
		budget += perSession * len(t.all)
	}
	if t.now >= socket.window {
		socket.window, socket.read = t.now+window, 0
	}
	for range perRound {
		d, overflows, ok := s.reader.read(socket)
		if overflows > 0 {
			t.counters[counter{"dropped", "socket-overflow"}] += uint64(overflows)
		}
		if !ok {
			return
		}
		session := t.byKey[d.Key]
		hasOwn := session != nil && session.conn != nil
		if socket.read++; d.payload == nil || isListener && !s.vrf.Has(d.Interface) || isListener == hasOwn || !isListener && d.Key != socket.Key {
			continue
		}
		var drop string
		if d.payload, drop = decapsulate(d.Key, d.payload); drop != "" {
			t.count("dropped", drop)
		} else {
			t.receive(d)
		}
	}
	if socket.read >= budget && s.poll(unix.EPOLL_CTL_DEL, socket.fd) == nil {
		socket.paused, s.paused = true, append(s.paused, socket)
	}
}

// resume reads again the sockets that have rested, and returns when the next is to be.
func (s *Service) resume() (next time.Duration) {
	still, next := s.paused[:0], Never
	for _, socket := range s.paused {
		if socket.paused && (s.table.now < socket.window || s.poll(unix.EPOLL_CTL_ADD, socket.fd) != nil) {
			still, next = append(still, socket), min(next, max(socket.window, s.table.now+time.Millisecond))
		}
	}
	s.paused = still
	return next
}
