package dataplane

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/internal/sockopt"
	"github.com/phloem-router/phloem/mcast/fib"
)

// A spec describes a UDP datagram. Its methods share no code with the planes.
//
// In IPv6 the ID stands in the UDP port too, and the options are extension headers, each of
// which starts with its own type. The fragment field is as in IPv4, and makes a last one.
type spec struct {
	source, group netip.Addr
	ttl, protocol byte
	id, fragment  uint16
	options       []byte
	payload       []byte
	// kind, unless zero, replaces the first byte of UDP's header, which in ICMPv6 is the type.
	kind byte
}

func plain(group string, id int) spec {
	source := map[bool]string{false: "10.0.0.1", true: "2001:db8::1"}[strings.Contains(group, ":")]
	return spec{
		source: netip.MustParseAddr(source), group: netip.MustParseAddr(group),
		ttl: 9, protocol: unix.IPPROTO_UDP, id: uint16(id), payload: []byte("payload"),
	}
}

// hello describes the IP header of a PIM Hello.
func hello(source string) spec {
	group := map[bool]string{false: "224.0.0.13", true: "ff02::d"}[strings.Contains(source, ":")]
	return spec{source: netip.MustParseAddr(source), group: netip.MustParseAddr(group), ttl: 1, protocol: unix.IPPROTO_PIM}
}

func (s spec) pimMessage(start byte, body []byte) []byte {
	m := append([]byte{start, 0, 0, 0}, body...)
	var pseudo []byte
	if s.group.Is6() {
		pseudo = slices.Concat(s.source.AsSlice(), s.group.AsSlice(), be16(unix.IPPROTO_PIM), be16(len(m)))
	}
	binary.BigEndian.PutUint16(m[2:], ^onesSum(slices.Concat(pseudo, m)))
	return m
}

// onesSum reads byte by byte, which is slow under the race detector.
//
//go:norace
func onesSum(b []byte) uint16 {
	sum := 0
	for i, value := range b {
		sum += int(value) << (8 * (1 - i%2))
	}
	return uint16((sum-1)%0xffff + 1)
}

func be16(value int) []byte { return binary.BigEndian.AppendUint16(nil, uint16(value)) }

func (s spec) key() fib.Key {
	return fib.Key{Source: s.source, Group: netip.PrefixFrom(s.group, s.group.BitLen())}
}

func (s spec) headerLen() int {
	if s.group.Is6() {
		return 40 + len(s.extensions())
	}
	return 20 + len(s.options)
}

func (s spec) frameType() []byte {
	return be16(map[bool]int{false: unix.ETH_P_IP, true: unix.ETH_P_IPV6}[s.group.Is6()])
}

func (s spec) extensions() []byte {
	if s.fragment&0x3fff == 0 {
		return s.options
	}
	return slices.Concat(s.options, []byte{unix.IPPROTO_FRAGMENT, 0}, be16(int(s.fragment<<3|s.fragment>>13&1)), be16(0x1234), be16(int(s.id)))
}

// extension makes a header of so many units beyond the first, which holds only padding.
func extension(kind, units byte) []byte {
	return append([]byte{kind, units}, make([]byte, 6+8*int(units))...)
}

// wrap6 gives every packet the traffic class 0xb8, by which it is told from the system's own.
func (s spec) wrap6(body []byte) []byte {
	p := slices.Concat([]byte{0x6b, 0x8a, 0xbc, 0xde}, be16(len(s.extensions())+len(body)), []byte{0, s.ttl}, s.source.AsSlice(), s.group.AsSlice(), s.extensions())
	next := 6
	for at := 40; at < len(p); at += 8 + 8*int(p[at+1]) {
		p[next], next = p[at], at
	}
	p[next] = s.protocol
	return append(p, body...)
}

func isChatter(frameType, packet []byte) bool {
	return bytes.Equal(frameType, be16(unix.ETH_P_IPV6)) && !bytes.HasPrefix(packet, []byte{0x6b})
}

// wrap puts the IP header before a body.
func (s spec) wrap(body []byte) []byte {
	if s.group.Is6() {
		return s.wrap6(body)
	}
	p := slices.Concat([]byte{0x40 | byte(s.headerLen()/4), 0xb8}, be16(s.headerLen()+len(body)),
		be16(int(s.id)), be16(int(s.fragment)), []byte{s.ttl, s.protocol, 0, 0}, s.source.AsSlice(), s.group.AsSlice(), s.options)
	binary.BigEndian.PutUint16(p[10:], ^onesSum(p))
	return append(p, body...)
}

// udp leaves the checksum as a sender with offload does, unless finished is set.
func (s spec) udp(finished bool) []byte {
	length := be16(8 + len(s.payload))
	pseudo := onesSum(slices.Concat(s.source.AsSlice(), s.group.AsSlice(), be16(unix.IPPROTO_UDP), length))
	udp := slices.Concat(be16(4000), be16(5000), length, be16(int(pseudo)), s.payload)
	if s.group.Is6() {
		udp[0] = cmp.Or(s.kind, udp[0])
		copy(udp[2:], be16(int(s.id)))
	}
	if finished {
		copy(udp[6:], be16((0xfffe+int(^onesSum(udp)))%0xffff+1)) // zero is sent as 0xffff
	}
	return udp
}

func (s spec) packet() []byte { return s.wrap(s.udp(true)) }

func (s spec) groupMAC() []byte {
	g := s.group.AsSlice()
	if s.group.Is6() {
		return append([]byte{0x33, 0x33}, g[12:]...)
	}
	return []byte{1, 0, 0x5e, g[1] % 128, g[2], g[3]}
}

var hostMAC = []byte{2, 0xaa, 0xaa, 0xaa, 0xaa, 0xaa}

// frame is what a host sends.
func (s spec) frame(on *link) []byte {
	if on.tun != nil {
		return s.packet()
	}
	return slices.Concat(s.groupMAC(), hostMAC, s.frameType(), s.packet())
}

// copies returns the frames that a router sends for the datagram on a port:
// one, several fragments, or none if it is too big.
func (s spec) copies(on Port) [][]byte { return s.copiesTo(s.groupMAC(), on) }

func (s spec) copiesTo(receiver []byte, on Port) [][]byte {
	s.ttl--
	var header []byte
	if len(on.MAC) > 0 {
		header = slices.Concat(receiver, on.MAC, s.frameType())
	}
	body := s.udp(true)
	if s.headerLen()+len(body) > on.MTU && (s.fragment&0x4000 != 0 || s.group.Is6()) {
		return nil
	}
	var frames [][]byte
	for s.headerLen()+len(body) > on.MTU {
		piece, size := s, (on.MTU-s.headerLen())&^7
		piece.fragment |= 0x2000
		frames = append(frames, slices.Concat(header, piece.wrap(body[:size])))
		body, s.fragment = body[size:], s.fragment+uint16(size/8)
		s.options = onlyCopied(s.options)
	}
	return append(frames, slices.Concat(header, s.wrap(body)))
}

// onlyCopied returns the options of any fragment but the first.
func onlyCopied(options []byte) []byte {
	switch {
	case len(options) > 0 && options[0] == 1:
		return slices.Concat(options[:1], onlyCopied(options[1:]))
	case len(options) < 2 || options[0] == 0 || options[1] < 2 || int(options[1]) > len(options):
		return options
	}
	first := options[:options[1]]
	if first[0] < 0x80 {
		first = bytes.Repeat([]byte{1}, len(first))
	}
	return slices.Concat(first, onlyCopied(options[len(first):]))
}

func ump(router netip.Addr) []byte { return append([]byte{152, 8, 0, 0}, router.AsSlice()...) }

func (s spec) with(options ...[]byte) spec {
	s.options = slices.Concat(options...)
	return s
}

// Of these options, only the first is copied into every fragment.
var (
	routerAlert = []byte{0x94, 4, 0, 0}
	recordRoute = []byte{7, 7, 4, 0, 0, 0, 0}
)

// offload is the work that a sender leaves to the hardware.
type offload struct{ sumStart, payloadSize int }

func (o offload) header() []byte {
	h := make([]byte, vnetLen)
	if o.sumStart > 0 {
		h[0] = unix.VIRTIO_NET_HDR_F_NEEDS_CSUM
		binary.NativeEndian.PutUint16(h[6:], uint16(o.sumStart))
		binary.NativeEndian.PutUint16(h[8:], 6)
	}
	if o.payloadSize > 0 {
		h[1] = unix.VIRTIO_NET_HDR_GSO_UDP_L4
		binary.NativeEndian.PutUint16(h[4:], uint16(o.payloadSize))
	}
	return h
}

// wires sends and captures at the far end of links.
type wires struct {
	t               testing.TB
	sender, capture int
	links           []*link
}

func packetSocket(t testing.TB, protocol int) int {
	t.Helper()
	fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW, int(binary.NativeEndian.Uint16(be16(protocol))))
	must(t, err)
	t.Cleanup(func() { must(t, unix.Close(fd)) })
	must(t, sockopt.GrowReceiving(fd, socketBuffer))
	must(t, unix.SetsockoptInt(fd, unix.SOL_PACKET, unix.PACKET_IGNORE_OUTGOING, 1))
	must(t, unix.SetsockoptTimeval(fd, unix.SOL_SOCKET, unix.SO_RCVTIMEO, new(unix.NsecToTimeval(int64(patience)))))
	return fd
}

func newWires(t testing.TB, links ...*link) *wires {
	t.Helper()
	w := &wires{t: t, sender: packetSocket(t, 0), capture: packetSocket(t, unix.ETH_P_ALL), links: links}
	must(t, unix.SetsockoptInt(w.sender, unix.SOL_PACKET, unix.PACKET_VNET_HDR, 1))
	must(t, unix.SetsockoptInt(w.capture, unix.SOL_PACKET, unix.PACKET_AUXDATA, 1))
	return w
}

func (w *wires) transmit(index int, protocol, frame []byte, o offload) error {
	to := &unix.SockaddrLinklayer{Ifindex: index, Protocol: binary.NativeEndian.Uint16(protocol)}
	return unix.Sendto(w.sender, append(o.header(), frame...), 0, to)
}

// inject makes a frame arrive on a port.
func (w *wires) inject(on *link, frame []byte, o offload) {
	w.t.Helper()
	w.injectAs(be16(int(frameType(frame[0]>>4 == 6))), on, frame, o)
}

// injectAs is told the type, for a link without Ethernet headers.
func (w *wires) injectAs(frameType []byte, on *link, frame []byte, o offload) {
	w.t.Helper()
	if on.tun == nil {
		must(w.t, w.transmit(on.peer, frame[12:14], frame, o))
		return
	}
	_, err := on.tun.Write(slices.Concat(be16(0), frameType, frame))
	must(w.t, err)
}

func (w *wires) send(on *link, s spec) {
	w.t.Helper()
	w.inject(on, s.frame(on), offload{})
}

// read returns a socket's next frame that is not IPv6 chatter, and its link.
// A VLAN tag, which the kernel reports apart, is shown by a suffix.
func read(t testing.TB, socket int, buf []byte) (int, []byte) {
	t.Helper()
	control := make([]byte, 64)
	for {
		n, controlLen, _, from, err := unix.Recvmsg(socket, buf, control, 0)
		if err == unix.EINTR {
			continue
		}
		if err != nil {
			t.Fatalf("waiting for a frame: %v", err)
		}
		frame := bytes.Clone(buf[:n])
		if controlLen > 0 && binary.NativeEndian.Uint32(control[unix.CmsgLen(0):])&unix.TP_STATUS_VLAN_VALID != 0 {
			frame = append(frame, "tagged"...)
		}
		link, packet := from.(*unix.SockaddrLinklayer), frame
		if link.Hatype != unix.ARPHRD_NONE {
			packet = packet[min(len(packet), ethernetLen):]
		}
		if !isChatter(binary.NativeEndian.AppendUint16(nil, link.Protocol), packet) {
			return link.Ifindex, frame
		}
	}
}

// traffic holds frames by the index of the port that sent them.
type traffic map[int][][]byte

// collect returns what the ports have sent. It sends a marker out of each and
// reads up to that, or further while frames are due, since one sent on another
// processor may be overtaken.
func (w *wires) collect(due traffic) traffic {
	w.t.Helper()
	marker, buf := plain("224.0.0.254", 0), make([]byte, maxFrame)
	got, marked, byPeer := traffic{}, map[*link]bool{}, map[int]*link{}
	record := func(l *link, frame []byte) {
		if bytes.Equal(frame, marker.frame(l)) {
			marked[l] = true
		} else {
			got[l.Index] = append(got[l.Index], frame)
		}
	}
	for _, l := range w.links {
		byPeer[l.peer] = l
		must(w.t, w.transmit(l.Index, be16(unix.ETH_P_IP), marker.frame(l), offload{}))
	}
	for _, l := range w.links {
		for !marked[l] || len(got[l.Index]) < len(due[l.Index]) {
			if l.tun == nil {
				if index, frame := read(w.t, w.capture, buf); byPeer[index] != nil {
					record(byPeer[index], frame)
				}
				continue
			}
			must(w.t, l.tun.SetReadDeadline(time.Now().Add(patience)))
			n, err := l.tun.Read(buf)
			must(w.t, err)
			if !isChatter(buf[2:4], buf[4:n]) {
				record(l, bytes.Clone(buf[4:n]))
			}
		}
	}
	return got
}

// expect checks that the ports sent these frames, in any order, and no others.
func (w *wires) expect(want traffic) {
	w.t.Helper()
	got := w.collect(want)
	for _, l := range w.links {
		got, want := got[l.Index], want[l.Index]
		slices.SortFunc(got, bytes.Compare)
		slices.SortFunc(want, bytes.Compare)
		if len(got) != len(want) {
			w.t.Fatalf("%s sent %d frames, want %d", l.Name, len(got), len(want))
		}
		for i := range got {
			if !bytes.Equal(got[i], want[i]) {
				w.t.Fatalf("%s sent %d bytes\n%.100x, want %d\n%.100x", l.Name, len(got[i]), got[i], len(want[i]), want[i])
			}
		}
	}
}
