package check

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/labs/internal/capture"
	"github.com/phloem-router/phloem/labs/internal/expect"
	"github.com/phloem-router/phloem/labs/internal/packet"
	"github.com/phloem-router/phloem/labs/internal/report"
	"github.com/phloem-router/phloem/labs/internal/survey"
	"github.com/phloem-router/phloem/labs/internal/topology"
	"github.com/phloem-router/phloem/mcast/wire"
)

const (
	// lateness is how long a packet may take to cross the lab.
	lateness = 1500 * time.Millisecond
	// maxKnown bounds the different packets that are remembered at one place.
	maxKnown = 100_000
)

// An identity is the start of an IP payload, which no router changes.
type identity [64]byte

func identify(protocol int, payload []byte) (id identity) {
	if copy(id[:], payload); protocol == unix.IPPROTO_UDP {
		id[6], id[7] = 0, 0 // the checksum, which may be finished on the way
	}
	return id
}

type packetSet map[identity]int

func (s packetSet) add(id identity) {
	if len(s) < maxKnown || s[id] > 0 {
		s[id]++
	}
}

// among counts those of its packets that another set has too.
func (s packetSet) among(other packetSet) (n int) {
	for id, count := range s {
		n += min(count, other[id])
	}
	return n
}

// A place is a link's end, and one direction there.
type place struct {
	end      topology.Endpoint
	outgoing bool
}

// A channelLog is what has been heard of one channel's packets.
type channelLog struct {
	expect.Channel
	start place

	mu sync.Mutex
	// sent has those that left the sender while it was open, and delivered those that the receiver's kernel took.
	open, isUDP     bool
	sent, delivered packetSet
	heard           map[place]map[string]packetSet // by form
}

// allForms has those that are not in a tunnel first.
var allForms = []string{report.Native, report.UMP, report.Register, report.Tunnel}

// unwrap returns the packet in a Register or in IP-in-IP, or else the packet itself, with the form that it had.
func unwrap(outer packet.Packet) (packet.Packet, string) {
	const registerStart, registerHeader, nullBit = 0x21, 8, 0x40
	form, inner := report.Tunnel, outer.Payload
	switch _, named := umpOption(outer.Options()); {
	case outer.Protocol == wire.ProtocolPIM && len(inner) > registerHeader && inner[0] == registerStart && inner[4]&nullBit == 0:
		form, inner = report.Register, inner[registerHeader:]
	case outer.Protocol == unix.IPPROTO_IPIP && !outer.Destination.IsMulticast():
	case named:
		return outer, report.UMP
	default:
		return outer, report.Native
	}
	if p, ok := packet.Parse(inner); ok && !p.Later {
		return p, form
	}
	return outer, report.Native
}

// packetOf returns a frame's packet if it is the channel's, with its form. Otherwise the form is "".
func packetOf(c expect.Channel, frame []byte) (protocol int, payload []byte, form string) {
	p, ok := ipPacket(frame)
	if !ok {
		return 0, nil, ""
	}
	if p, form = unwrap(p); cmp.Or(c.Source, p.Source) != p.Source || p.Destination != c.Group || p.IsMembership() {
		return 0, nil, ""
	}
	return p.Protocol, p.Payload, form
}

func (p *channelLog) hear(at place, frame []byte) {
	protocol, payload, form := packetOf(p.Channel, frame)
	if form == "" {
		return
	}
	id := identify(protocol, payload)
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.heard[at][form] == nil {
		p.heard[at][form] = packetSet{}
	}
	if p.heard[at][form].add(id); at == p.start && p.open {
		p.sent.add(id)
		p.isUDP = p.isUDP && protocol == unix.IPPROTO_UDP
	}
}

// deliver reads a raw socket until it is closed. That gets what the host's firewall and rp_filter have let in.
func (p *channelLog) deliver(conn *net.IPConn) {
	for buffer := make([]byte, 1<<16); ; {
		n, from, err := conn.ReadFromIP(buffer)
		if err != nil {
			return
		}
		if from.IP.Equal(p.Source.AsSlice()) {
			p.locked(func() { p.delivered.add(identify(unix.IPPROTO_UDP, buffer[:n])) })
		}
	}
}

func (p *channelLog) locked(f func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	f()
}

// at counts the sent packets that passed a place in any form, and lists the forms.
func (p *channelLog) at(where place) (packets int, forms []string) {
	all := packetSet{}
	for _, form := range allForms {
		if set := p.heard[where][form]; p.sent.among(set) > 0 {
			forms = append(forms, form)
			for id, count := range set {
				all[id] += count
			}
		}
	}
	return p.sent.among(all), forms
}

// taps lists the ends of a link that can be listened at. A vendor's router may pass its kernel by.
func (c *Checker) taps(link topology.Link) []topology.Endpoint {
	there := slices.DeleteFunc(slices.Clone(link.Ends[:]), func(end topology.Endpoint) bool { return !c.namespace(end.Node).Exists() })
	ordinary := slices.DeleteFunc(slices.Clone(there), func(end topology.Endpoint) bool { return c.lab.Node(end.Node).Opaque })
	if len(ordinary) > 0 {
		return ordinary
	}
	return there[:min(len(there), 1)]
}

// count fills a survey with how far the packets get that a host sends in a while.
func (c *Checker) count(ctx context.Context, s *survey.Survey, from, to string) error {
	p := &channelLog{Channel: expect.Channel{Group: s.Group, Source: s.Source}, isUDP: true, sent: packetSet{}, delivered: packetSet{}, heard: map[place]map[string]packetSet{}}
	var ends []topology.Endpoint
	for _, link := range c.lab.Links {
		ends = append(ends, c.taps(link)...)
	}
	p.start = place{s.Attachment(from), true}
	if !slices.Contains(ends, p.start.end) { // a bridge, a bond or a VLAN
		ends = append(ends, p.start.end)
	}
	for _, end := range ends {
		p.heard[place{end, true}], p.heard[place{end, false}] = map[string]packetSet{}, map[string]packetSet{}
	}
	var listeners []*capture.Listener
	for _, end := range ends {
		l, err := capture.Listen(c.namespace(end.Node), end.Interface, func(f capture.Frame) { p.hear(place{end, f.Outgoing}, f.Data) })
		if err != nil {
			return fmt.Errorf("listening on %s: %w", end, err)
		}
		defer l.Close()
		listeners = append(listeners, l)
	}
	var socket *net.IPConn
	err := c.namespace(to).Do(func() (err error) {
		socket, err = net.ListenIP("ip:udp", &net.IPAddr{IP: s.Group.AsSlice()})
		return err
	})
	if err != nil {
		return fmt.Errorf("listening on %s: %w", to, err)
	}
	go p.deliver(socket)
	err = p.watch(ctx)
	for _, l := range listeners {
		s.Inexact = l.Inspect(func() {}) != nil || s.Inexact
	}
	p.locked(func() { p.fill(s) })
	return errors.Join(err, socket.Close())
}

// watch takes the packets of a while as the sent ones, and waits for them to arrive.
func (p *channelLog) watch(ctx context.Context) error {
	p.locked(func() { p.open = true })
	err := pause(ctx, Listening)
	p.locked(func() { p.open = false })
	for end := time.Now().Add(lateness); err == nil && time.Now().Before(end); {
		var whole bool
		if p.locked(func() { whole = p.sent.among(p.delivered) == p.sent.among(p.sent) }); whole {
			break
		}
		err = pause(ctx, lateness/30)
	}
	return err
}

func (p *channelLog) fill(s *survey.Survey) {
	s.Sent, s.Delivered = p.sent.among(p.sent), new(p.sent.among(p.delivered))
	if s.Inexact = s.Inexact || len(p.sent) == maxKnown; !p.isUDP {
		s.Delivered = nil
	}
	s.Carried, s.Left, s.Packets = map[topology.Endpoint][]string{}, map[topology.Endpoint]int{}, map[topology.Endpoint]int{}
	for _, link := range s.Lab.Links {
		for side, end := range link.Ends {
			leaving, arriving := place{end, true}, place{link.Ends[1-side], false}
			if p.heard[leaving] == nil {
				leaving = arriving
			} else if p.heard[arriving] == nil {
				arriving = leaving
			}
			s.Left[end], s.Carried[end] = p.at(leaving)
			s.Packets[end], _ = p.at(arriving)
		}
	}
}
