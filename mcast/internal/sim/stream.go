package sim

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/phloem-router/phloem/internal/breaker"
	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/internal/timers"
)

const (
	numberLen = 4 // a streamed packet ends with its number
	// maxLaps ends a streamed packet that has come round this often.
	maxLaps = 20
	// twinDelay is more than any link's.
	twinDelay = 6 * time.Millisecond
)

// A Stream is numbered packets that take time to travel, and that the engines
// get to see as they ask to.
type Stream struct {
	Sender *Host
	Group  netip.Addr
	// Packets grows as they are sent.
	Packets []Copies
	// Links, if set, each get every packet in turn, in place of the sender's own link.
	Links []*Link

	began, interval time.Duration
	stopped         bool
	forwarders      []*Port // all that have sent any of it
	repeatedOn      []*Link // all that have carried a packet twice
	loop            *Link   // one on which a packet went round
}

// streamed is what is known of one packet.
type streamed struct {
	stream *Stream
	copies Copies
}

// Stream starts to send packets at an interval. Run makes them go.
func (h *Host) Stream(group netip.Addr, count int, interval time.Duration) *Stream {
	n, s := h.Link.net, &Stream{Sender: h, Group: group, began: h.Link.net.Now(), interval: interval}
	n.streams = append(n.streams, s)
	var next timers.Timer
	next.Init(&n.clock, func() {
		if len(s.Packets) >= count || s.stopped {
			return
		}
		next.Set(interval)
		payload := binary.BigEndian.AppendUint32(make([]byte, 8, 8+numberLen), uint32(len(n.streamed)))
		copies := Copies{}
		n.streamed, s.Packets = append(n.streamed, streamed{s, copies}), append(s.Packets, copies)
		packet := Datagram(mcast.Packet{Source: h.Addr, Destination: group, Protocol: protocolUDP, TTL: 64, Payload: payload})
		if s.Links == nil {
			n.carry(Frame{Link: h.Link, Packet: packet})
		}
		for i, l := range s.Links {
			n.after(time.Duration(i)*twinDelay, func() { n.carry(Frame{Link: l, Packet: packet}) })
		}
	})
	next.Set(0)
	return s
}

// Stop sends no more of the stream.
func (s *Stream) Stop() { s.stopped = true }

func (n *Network) known(packet []byte) streamed {
	if isAutoRP(packet) { // which is in no stream, and is counted by Tap
		return streamed{&Stream{}, Copies{}}
	}
	return n.streamed[binary.BigEndian.Uint32(packet[len(packet)-numberLen:])]
}

func (n *Network) carry(f Frame) {
	l, packet := f.Link, n.known(f.Packet)
	if l.down || packet.copies[l] >= maxLaps || !passes(f.From, nil) {
		return
	}
	if f.Loops() {
		packet.stream.loop = l
	}
	if s := packet.stream; f.To == nil {
		if packet.copies[l]++; packet.copies[l] == 2 && !slices.Contains(s.repeatedOn, l) {
			s.repeatedOn = append(s.repeatedOn, l)
		}
		if f.From != nil && !slices.Contains(s.forwarders, f.From) {
			s.forwarders = append(s.forwarders, f.From)
		}
	}
	if n.Tap != nil {
		n.Tap(f)
	}
	n.after(l.delay, func() {
		for _, in := range l.Ports {
			if f.reaches(in) {
				in.forward(&f)
			}
		}
	})
}

func (p *Port) forward(arrived *Frame) {
	r, packet := p.Router, slices.Clone(arrived.Packet)
	source, group := fib.Addresses(packet)
	frame := breaker.Frame{Interface: p.index, OwnMAC: p.mac(), MAC: macOf(source), Packet: packet}
	if arrived.From != nil {
		frame.MAC = arrived.From.mac()
	}
	if isAutoRP(packet) {
		p.hearAutoRP(arrived.Packet)
	}
	verdict := r.table.ForwardRoute(p.index, packet, r.net.out, &frame.Route)
	r.net.out = verdict.Out
	stopped := r.breaker.Check(r.net.Now(), &frame, &verdict)
	if stopped == 0 {
		p.count(frame.Route.Key, packet, verdict)
	}
	switch stopped {
	case breaker.OwnCopy:
		return
	case breaker.Standby:
		verdict = fib.Verdict{Notify: verdict.Notify}
	case breaker.Duplicate:
		if !r.net.LetLoop {
			verdict = fib.Verdict{Notify: verdict.Notify}
		}
	case breaker.Loop:
		if r.net.LetLoop {
			break
		}
		r.net.known(packet).stream.loop = p.Link // which must not be hidden from the checks
		verdict = fib.Verdict{Notify: verdict.Notify}
	}
	r.net.frames = p.copies(r.net.frames[:0], arrived, packet, verdict)
	for _, f := range r.net.frames {
		r.net.carry(f)
	}
	if verdict.Wrap != nil {
		r.wrap(verdict, packet)
	}
	if !verdict.Diverted && !verdict.Notify {
		return
	}
	u := fib.Upcall{Interface: p.index, Source: source, Group: group}
	if verdict.Diverted {
		u.Packet, u.MAC = packet, frame.MAC
	}
	r.upcall(u)
}

func (r *Router) upcall(u fib.Upcall) {
	r.net.after(r.lag, func() { r.handle(func(e *mcast.Engine) { e.Upcall(u) }) })
}

func (r *Router) transmit(packet []byte, out []int) {
	for _, index := range out {
		port := r.Ports[index-firstPort]
		r.net.carry(Frame{Link: port.Link, From: port, Packet: packet})
	}
}

// Serves reports whether the router has sent any of a stream.
func (r *Router) Serves(s *Stream) bool {
	return slices.ContainsFunc(s.forwarders, func(p *Port) bool { return p.Router == r })
}

// On counts the packets that a link never carried, and the copies that it
// carried beyond the first.
func (s *Stream) On(l *Link) (lost, duplicates int) {
	for _, copies := range s.Packets {
		lost, duplicates = lost+max(0, 1-copies[l]), duplicates+max(0, copies[l]-1)
	}
	return lost, duplicates
}

// Check requires that every host that wants the stream got each packet once, if
// the network joins it to the sender and to the RP, and that no link had two
// forwarders or carried a packet twice. Rp is the zero Addr for a source tree.
func (s *Stream) Check(rp netip.Addr) error {
	n := s.Sender.Link.net
	errs := []error{s.CheckArrival(rp)}
	for _, l := range n.Links {
		if _, duplicates := s.On(l); duplicates > 0 {
			errs = append(errs, fmt.Errorf("%w: %s carried %d duplicates of %s's packets to %s", ErrDelivery, l.Name, duplicates, s.Sender.Name, s.Group))
		}
		var names []string
		for _, p := range s.forwarders {
			if p.Link == l {
				names = append(names, p.Router.Name)
			}
		}
		if len(names) > 1 {
			errs = append(errs, fmt.Errorf("%w: %s put %s's packets to %s on %s", ErrForwarders, names, s.Sender.Name, s.Group, l.Name))
		}
	}
	if s.loop != nil {
		errs = append(errs, fmt.Errorf("%w: %s's packets to %s came round on %s", ErrLoop, s.Sender.Name, s.Group, s.loop.Name))
	}
	return errors.Join(errs...)
}

// CheckArrival is the part of Check that concerns loss.
func (s *Stream) CheckArrival(rp netip.Addr) error {
	n := s.Sender.Link.net
	var errs []error
	for _, h := range n.Hosts {
		reaches := h.Link.Reaches(s.Sender.Addr) && (!rp.IsValid() || h.Link.Reaches(rp))
		if lost, _ := s.On(h.Link); lost > 0 && h.Wants(s.Group, s.Sender) && reaches {
			errs = append(errs, fmt.Errorf("%w: %s on %s lost %d of %s's %d packets to %s", ErrDelivery, h.Name, h.Link.Name, lost, s.Sender.Name, len(s.Packets), s.Group))
		}
	}
	return errors.Join(errs...)
}

// Reaches reports whether the link is up, and one of its routers has a route to an address.
func (l *Link) Reaches(addr netip.Addr) bool {
	return !l.down && slices.ContainsFunc(l.Ports, func(p *Port) bool { return len(l.net.routesTo(addr)[p.Router].Paths) > 0 })
}
