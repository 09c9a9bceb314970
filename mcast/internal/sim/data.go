package sim

import (
	"encoding/binary"
	"net/netip"
	"slices"
	"time"

	"github.com/phloem-router/phloem/internal/onesum"
	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/wire"
)

// maxCopies ends the following of a packet that multiplies in a loop.
const maxCopies = 10_000

// Copies counts how often one data packet crossed each link. Every host on a
// link hears every copy there, since frames for one router are left out.
type Copies map[*Link]int

const protocolUDP = 17

// Send follows one data packet through the forwarding tables as they stand. No
// time passes and no engine hears of it, which suits bidirectional trees.
func (h *Host) Send(group netip.Addr) Copies {
	copies, _ := h.send(group)
	return copies
}

// send also returns a link on which the packet went round, or nil.
func (h *Host) send(group netip.Addr) (copies Copies, loop *Link) {
	first := Datagram(mcast.Packet{Source: h.Addr, Destination: group, Protocol: protocolUDP, TTL: 255, Payload: make([]byte, 8)})
	copies, queue := Copies{}, []Frame{{Link: h.Link, Packet: first}}
	for followed := 0; len(queue) > 0 && followed < maxCopies; followed++ {
		f := queue[0]
		queue = queue[1:]
		if f.Link.down {
			continue
		}
		if f.Loops() {
			loop = f.Link
		}
		if f.To == nil {
			copies[f.Link]++
		}
		for _, in := range f.Link.Ports {
			if f.reaches(in) {
				packet := slices.Clone(f.Packet)
				queue = in.copies(queue, &f, packet, in.Router.table.Forward(in.index, packet, nil))
			}
		}
	}
	return copies, loop
}

// A Frame is a data packet on a link.
type Frame struct {
	Link *Link
	// From is nil for a host, and To unless the frame is for one MAC address.
	From, To *Port
	Packet   []byte

	// cause is the frame that a data plane made this one from, or nil.
	cause *Frame
}

// Loops reports whether the frame has left by the same port before.
func (f Frame) Loops() bool {
	for earlier := f.cause; earlier != nil; earlier = earlier.cause {
		if earlier.From == f.From {
			return true
		}
	}
	return false
}

func (f Frame) reaches(p *Port) bool {
	return p.Router.Running() && (f.To == nil || f.To == p) && f.Link.joins(f.From, p)
}

// copies appends the frames that a verdict calls for.
func (p *Port) copies(frames []Frame, cause *Frame, packet []byte, verdict fib.Verdict) []Frame {
	for i, index := range verdict.Out {
		out := p.Router.Ports[index-firstPort]
		f := Frame{Link: out.Link, From: out, Packet: packet, cause: cause}
		if i == 0 && verdict.NextHop.IsValid() {
			f.Packet = fib.WithUMP(nil, packet, verdict.NextHop)
			if at := slices.IndexFunc(out.Link.Ports, func(far *Port) bool { return far.mac() == verdict.MAC }); at >= 0 {
				f.To = out.Link.Ports[at]
			}
		} else if verdict.Strip {
			f.Packet = fib.WithoutUMP(nil, packet)
		}
		frames = append(frames, f)
	}
	return frames
}

// Datagram puts an IP header on a packet.
func Datagram(p mcast.Packet) []byte {
	if p.Source.Is6() {
		next, options := byte(p.Protocol), []byte(nil)
		if p.Protocol == wire.ProtocolICMPv6 {
			next, options = 0, []byte{next, 0, 5, 2, 0, 0, 1, 0} // Router Alert
		}
		header := binary.BigEndian.AppendUint16([]byte{0x60, 0, 0, 0}, uint16(len(options)+len(p.Payload)))
		return slices.Concat(header, []byte{next, byte(p.TTL)}, p.Source.AsSlice(), p.Destination.AsSlice(), options, p.Payload)
	}
	header := make([]byte, 20, 24+len(p.Payload))
	*(*[4]byte)(header[12:]), *(*[4]byte)(header[16:]) = p.Source.As4(), p.Destination.As4()
	if p.Protocol == wire.ProtocolIGMP {
		header = append(header, 148, 4, 0, 0) // Router Alert
	}
	header[0], header[8], header[9] = 0x40|byte(len(header)/4), byte(p.TTL), byte(p.Protocol)
	binary.BigEndian.PutUint16(header[2:], uint16(len(header)+len(p.Payload)))
	binary.BigEndian.PutUint16(header[10:], ^onesum.Add(0, header))
	return append(header, p.Payload...)
}

// wrap sends the Register that a verdict asks for.
func (r *Router) wrap(v fib.Verdict, packet []byte) {
	if v.Strip {
		packet = fib.WithoutUMP(nil, packet)
	}
	payload := r.net.family.Marshal(&wire.Register{Packet: packet}, v.Wrap.From, v.Wrap.To)
	r.unicast(mcast.Packet{Source: v.Wrap.From, Destination: v.Wrap.To, Protocol: wire.ProtocolPIM, Payload: payload})
}

// unwrap reports whether the data plane has seen to a packet.
func (r *Router) unwrap(p mcast.Packet) bool {
	if !r.Tunnels || !r.Running() || !isPIM(p, registerType) {
		return false
	}
	register, ok := r.net.parse(p).(*wire.Register)
	if !ok || register.Null {
		return false
	}
	pass := fib.Pass{Interface: p.Interface, Tunnel: fib.Tunnel{From: p.Source, To: p.Destination}}
	out := r.table.Unwrap(p.Interface, pass.Tunnel, register.Packet, nil)
	if len(out) == 0 {
		return false
	}
	packet, _ := fib.Hop(register.Packet)
	r.transmit(packet, out)
	if pass.Source, pass.Group = register.Addresses(); r.net.Now() >= r.noticed[pass] {
		r.noticed[pass] = r.net.Now() + time.Second
		r.upcall(fib.Upcall{Interface: p.Interface, Source: pass.Source, Group: pass.Group, Tunnel: pass.Tunnel})
	}
	return true
}

// Passes is how many the forwarding table holds.
func (r *Router) Passes() int { return len(r.table.Contents().Passes) }
