package mtrace

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/internal/mtrace/udp"
	"github.com/phloem-router/phloem/internal/protocols/protocol"
	"github.com/phloem-router/phloem/internal/recent"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast"
)

// A service has a socket and a goroutine for each family that has clients.
type service struct {
	router     protocol.Router
	configured *Settings
	stops      map[bool]func() // by whether the family is IPv6
	members    map[int]int     // by interface, the descriptor that holds 224.0.0.2

	mu       sync.Mutex
	settings Settings
	// paidUntil is when the messages so far will have been paid for, at the settings' rate.
	paidUntil time.Time
	queries   recent.Log[queryKey, time.Time]
	counters  map[status.Counter]uint64 // the key's Packets is zero
}

func open(r protocol.Router, settings *Settings) *service {
	return &service{router: r, configured: settings, stops: map[bool]func(){}, members: map[int]int{}, counters: map[status.Counter]uint64{}}
}

// Sync asks to be called again while a socket cannot be opened.
func (s *service) Sync(running []mcast.Interface) (again bool) {
	s.mu.Lock()
	s.settings = *s.configured
	s.mu.Unlock()
	for _, is6 := range []bool{false, true} {
		wanted := slices.ContainsFunc(s.configured.Clients, func(p netip.Prefix) bool { return p.Addr().Is6() == is6 })
		switch stop := s.stops[is6]; {
		case !wanted && stop != nil:
			stop()
		case wanted && stop == nil:
			if err := s.start(is6); err != nil {
				s.router.Limited.Warn("cannot answer mtrace", "error", err)
				again = true
			}
		}
	}
	if s.stops[false] == nil {
		running = nil
	}
	if err := s.joinOn(running); err != nil {
		s.router.Limited.Warn("cannot hear mtrace's Queries to all routers", "error", err)
		again = true
	}
	return again
}

// joinOn joins on these links, and leaves on all others.
func (s *service) joinOn(running []mcast.Interface) (err error) {
	left := s.members
	s.members = map[int]int{}
	for _, l := range running {
		if fd, joined := left[l.Index]; joined {
			s.members[l.Index] = fd
			delete(left, l.Index)
		} else if !l.Loopback {
			fd, failure := joinAllRouters(l.Index)
			if err = errors.Join(err, failure); failure == nil {
				s.members[l.Index] = fd
			}
		}
	}
	for _, fd := range left {
		err = errors.Join(err, unix.Close(fd))
	}
	return err
}

func (s *service) start(is6 bool) error {
	ctx, cancel := context.WithCancel(context.Background())
	conn, err := listen(ctx, s.router.VRF, is6)
	if err != nil {
		cancel()
		return err
	}
	var serving sync.WaitGroup
	serving.Go(func() { s.serve(ctx, conn) })
	s.stops[is6] = func() {
		cancel()
		_ = conn.Close() // nothing is buffered
		serving.Wait()
		delete(s.stops, is6)
	}
	return nil
}

// serve handles one message at a time, so the loop never has more than one of a family waiting.
func (s *service) serve(ctx context.Context, conn socket) {
	buffer := make([]byte, udp.MaxSize)
	for {
		data, e, err := conn.receive(buffer)
		if errors.Is(err, net.ErrClosed) {
			return
		} else if err != nil {
			s.router.Limited.Warn("cannot read an mtrace message", "error", err)
			continue
		}
		for _, p := range s.handle(ctx, data, e, time.Now()) {
			if err := conn.send(p); err != nil {
				s.count("dropped", sendFailed)
				s.router.Limited.Warn("cannot send an mtrace message", "to", p.to.Addr(), "error", err)
			} else {
				s.count("sent", p.message.Type.String())
			}
		}
	}
}

func (s *service) Close() error {
	for _, stop := range s.stops {
		stop()
	}
	return s.joinOn(nil)
}

func (s *service) count(event, detail string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.counters[status.Counter{Protocol: "mtrace", Event: event, Detail: detail}]++
}

func (s *service) Report(topic status.Topic, r *status.Report) {
	if topic != status.Counters {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, row := range slices.SortedFunc(maps.Keys(s.counters), func(a, b status.Counter) int {
		return cmp.Or(cmp.Compare(b.Event, a.Event), cmp.Compare(a.Detail, b.Detail))
	}) {
		row.Packets = s.counters[row]
		r.Counters = append(r.Counters, row)
	}
}
