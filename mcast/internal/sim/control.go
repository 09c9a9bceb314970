package sim

import (
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/internal/family"
	"github.com/phloem-router/phloem/mcast/wire"
)

// Sent is a control packet on a link.
type Sent struct {
	At      time.Duration
	Link    *Link // nil for unicast
	Packet  mcast.Packet
	Message wire.Message // nil if it cannot be read as PIM, IGMP or MLD
}

func (s Sent) String() string {
	text := fmt.Sprintf("%v %s > %s", s.At.Round(time.Millisecond), s.Packet.Source, s.Packet.Destination)
	switch m := s.Message.(type) {
	case nil:
		return fmt.Sprintf("%s protocol %d: %x", text, s.Packet.Protocol, s.Packet.Payload)
	case *wire.Register:
		source, group := m.Addresses()
		return fmt.Sprintf("%s register (%s,%s) null %t", text, source, group, m.Null)
	case *wire.JoinPrune:
		text += fmt.Sprintf(" to %s:", m.Upstream)
		for _, set := range m.Groups {
			for i, entry := range slices.Concat(set.Joins, set.Prunes) {
				text += map[bool]string{true: " join ", false: " prune "}[i < len(set.Joins)] + treeName(entry, set.Group.Addr())
			}
		}
		return text
	default:
		return fmt.Sprintf("%s %s %v", text, m.Name(), m)
	}
}

func treeName(entry wire.Source, group netip.Addr) string {
	switch {
	case entry.Wildcard:
		return fmt.Sprintf("(*,%s)", group)
	case entry.RPT:
		return fmt.Sprintf("(%s,%s,rpt)", entry.Addr, group)
	}
	return fmt.Sprintf("(%s,%s)", entry.Addr, group)
}

// Inject puts a control packet on the link, for all but its source to hear.
func (l *Link) Inject(p mcast.Packet) {
	var from *Port
	if at := slices.IndexFunc(l.Ports, func(port *Port) bool { return port.Addr == p.Source }); at >= 0 {
		from = l.Ports[at]
	}
	l.inject(from, p)
}

func (l *Link) inject(from *Port, p mcast.Packet) {
	if l.down {
		return
	}
	n := l.net
	sent := n.trace(l, p)
	if from != nil {
		sent.Packet.MAC = from.mac()
	} else if p.Source.IsValid() {
		sent.Packet.MAC = macOf(p.Source)
	}
	n.after(l.delay, func() {
		for _, port := range l.Ports {
			if port.isAddressee(p) && l.joins(from, port) && l.delivers() && (n.Block == nil || !n.Block(sent, port.Router)) {
				packet := sent.Packet
				packet.Interface = port.index
				port.hear(packet)
			}
		}
		for _, h := range l.Hosts {
			if q, ok := sent.Message.(*wire.Query); ok && l.joins(from, nil) && l.delivers() {
				h.answer(q)
			}
		}
	})
}

// isAddressee is false for a frame that goes to another router's MAC address.
func (p *Port) isAddressee(packet mcast.Packet) bool {
	return packet.Destination == p.Addr || !slices.ContainsFunc(p.Link.Ports, func(other *Port) bool { return other.Addr == packet.Destination })
}

func (l *Link) delivers() bool { return !l.down && l.net.dice.Float64() >= l.net.Loss }

func (p *Port) hear(packet mcast.Packet) {
	n := p.Router.net
	if p.filters(packet) {
		if isPIM(packet, helloType) {
			p.Router.upcall(fib.Upcall{Interface: p.index, Source: packet.Source, Event: fib.Hello, MAC: packet.MAC})
		}
		return
	}
	if late := n.lateness(&p.busyUntil); late > 0 {
		p.hearAfter(late, packet)
	} else {
		p.Router.receive(packet)
	}
}

func (p *Port) hearAfter(d time.Duration, packet mcast.Packet) {
	p.Router.net.after(d, func() {
		if !p.Link.down {
			p.Router.receive(packet)
		}
	})
}

// lateness draws how long a packet waits in a queue, and notes when that is empty.
func (n *Network) lateness(busyUntil *time.Duration) time.Duration {
	var late time.Duration
	if n.Delay > 0 {
		late = n.dice.Between(0, n.Delay)
	}
	if !n.Reorder {
		late = max(late, *busyUntil-n.Now())
	}
	*busyUntil = max(*busyUntil, n.Now()+late)
	return late
}

// stormSize control packets in a minute mean that routers are setting each other
// off. The simulation would not end before memory did.
const stormSize = 100_000

// parse remembers Hellos, which are most of the packets and seldom change.
func (n *Network) parse(p mcast.Packet) (m wire.Message) {
	if p.Protocol != wire.ProtocolPIM && p.Protocol != n.family.Membership() {
		return nil
	}
	if m = n.hellos[string(p.Payload)]; m == nil {
		if m, _ = family.Of(p.Source).Parse(p.Protocol, p.Payload, p.Source, p.Destination); isPIM(p, helloType) {
			n.hellos[string(p.Payload)] = m
		}
	}
	return m
}

func (n *Network) trace(l *Link, p mcast.Packet) Sent {
	message := n.parse(p)
	if minute := n.Now().Truncate(time.Minute); minute != n.minute {
		n.minute, n.sent = minute, 0
	}
	if n.sent++; n.sent > stormSize {
		panic(fmt.Sprintf("a storm of control packets at %v, such as %T %v", n.Now(), message, message))
	}
	sent := Sent{At: n.Now(), Link: l, Packet: p, Message: message}
	if n.Listen != nil {
		n.Listen(sent)
	} else {
		n.Trace = append(n.Trace, sent)
	}
	return sent
}
