package main

import (
	"encoding/binary"
	"errors"
	"net/netip"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/internal/ipheader"
	"github.com/phloem-router/phloem/internal/mmsg"
	"github.com/phloem-router/phloem/internal/onesum"
	"github.com/phloem-router/phloem/mcast/wire"
)

const (
	ethernetLen, ipLen, udpLen = 14, 20, 8

	smallFrame = 64
	// smallFrame6 has room for a mark and a serial number in either family.
	smallFrame6 = 72
	batchSize   = 256
	// maxBurst is the most that one system call sends.
	maxBurst = 1024
	// No socket has dataPort.
	dataPort = 9
)

// A tester is a host's packet socket, the test port of RFC 3918. Unlike ordinary sockets
// it can stand for any number of senders and members, and costs little beside the router.
type tester struct {
	s       *session
	fd      int
	mac     []byte
	address netip.Addr
	out, in *mmsg.Batch
}

func (h *node) tester() *tester {
	link := h.ports[0].link().Attrs()
	t := &tester{s: h.s, mac: link.HardwareAddr, address: h.ports[0].address.Addr(), out: mmsg.New(maxBurst)}
	h.do(func() (err error) {
		t.fd, err = unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC, 0)
		return err
	})
	h.s.later(func() { _ = unix.Close(t.fd) })
	protocol := map[bool]uint16{false: unix.ETH_P_IP, true: unix.ETH_P_IPV6}[h.ipv6]
	for i := range t.out.Links {
		t.out.Links[i].Ifindex, t.out.Links[i].Protocol = int32(link.Index), mmsg.Protocol(protocol)
	}
	h.s.must(unix.SetsockoptInt(t.fd, unix.SOL_SOCKET, unix.SO_SNDBUFFORCE, 32<<20))
	return t
}

// listener is a tester that also receives.
func (h *node) listener() *tester {
	t := h.tester()
	t.in = mmsg.New(batchSize)
	for i := range batchSize {
		t.in.Set(i, make([]byte, smallFrame))
	}
	h.s.must(errors.Join(
		unix.SetsockoptInt(t.fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, 64<<20),
		unix.Bind(t.fd, &unix.SockaddrLinklayer{Protocol: mmsg.Protocol(unix.ETH_P_IP), Ifindex: int(t.out.Links[0].Ifindex)}),
	))
	return t
}

// A flow is the packets of one source to one group.
type flow struct{ source, group netip.Addr }

// after returns the address that is n after another.
func after(first netip.Addr, n int) netip.Addr {
	return netip.AddrFrom4([4]byte(binary.BigEndian.AppendUint32(nil, binary.BigEndian.Uint32(first.AsSlice())+uint32(n))))
}

// nthGroup leaves 239.0.0.0/16 to the groups that ordinary sockets join.
func nthGroup(n int) netip.Addr { return after(netip.AddrFrom4([4]byte{239, 1, 0, 0}), n) }

// flows are the tester's own, to the first so many groups.
func (t *tester) flows(groups int) []flow {
	flows := make([]flow, groups)
	for i := range flows {
		flows[i] = flow{t.address, nthGroup(i)}
	}
	return flows
}

func (t *tester) frame(f flow, ttl, protocol byte, options, payload []byte) []byte {
	if to := f.group.AsSlice(); f.group.Is6() {
		length := binary.BigEndian.AppendUint16(nil, uint16(len(payload)))
		return slices.Concat([]byte{0x33, 0x33}, to[12:], t.mac, []byte{0x86, 0xdd, 0x60, 0, 0, 0}, length, []byte{protocol, ttl}, f.source.AsSlice(), to, payload)
	}
	to, size := f.group.As4(), ipLen+len(options)
	frame := slices.Concat([]byte{1, 0, 0x5e, to[1] & 0x7f, to[2], to[3]}, t.mac, []byte{8, 0},
		[]byte{0x40 | byte(size/4), 0, 0, 0, 0, 0, 0, 0, ttl, protocol, 0, 0}, f.source.AsSlice(), to[:], options, payload)
	header := frame[ethernetLen:][:size]
	binary.BigEndian.PutUint16(header[2:], uint16(size+len(payload)))
	binary.BigEndian.PutUint16(header[10:], ^onesum.Add(0, header))
	return frame
}

// datagram makes a frame of some size, whose payload starts with a mark.
func (t *tester) datagram(f flow, port, size int, mark uint32) []byte {
	udp := make([]byte, size-ethernetLen-map[bool]int{false: ipLen, true: ipheader.Len6}[f.group.Is6()])
	binary.BigEndian.PutUint16(udp, dataPort)
	binary.BigEndian.PutUint16(udp[2:], uint16(port))
	binary.BigEndian.PutUint16(udp[4:], uint16(len(udp)))
	binary.BigEndian.PutUint32(udp[udpLen:], mark)
	pseudo := onesum.Add(unix.IPPROTO_UDP+uint32(len(udp)), append(f.source.AsSlice(), f.group.AsSlice()...))
	binary.BigEndian.PutUint16(udp[6:], onesum.Transport(pseudo, udp))
	return t.frame(f, 64, unix.IPPROTO_UDP, nil, udp)
}

func (t *tester) smallest() int {
	if t.address.Is6() {
		return smallFrame6
	}
	return smallFrame
}

// number writes a serial number behind a datagram's mark, and its complement to keep the checksum right.
func (t *tester) number(frame []byte, serial uint16) {
	at := ethernetLen + ipLen + udpLen + 4
	if t.address.Is6() {
		at += ipheader.Len6 - ipLen
	}
	binary.BigEndian.PutUint32(frame[at:], uint32(serial)<<16|uint32(^serial))
}

// reports makes full IGMPv3 reports that join the groups of some flows.
func (t *tester) reports(flows []flow) [][]byte { return t.records(wire.ToExclude, flows) }

func (t *tester) records(kind wire.RecordType, flows []flow) (frames [][]byte) {
	const perReport = 183
	routerAlert, allRouters := []byte{148, 4, 0, 0}, netip.AddrFrom4([4]byte{224, 0, 0, 22})
	for some := range slices.Chunk(flows, perReport) {
		var m wire.Report
		for _, f := range some {
			m.Records = append(m.Records, wire.Record{Type: kind, Group: f.group})
		}
		frames = append(frames, t.frame(flow{t.address, allRouters}, 1, wire.ProtocolIGMP, routerAlert, m.Marshal()))
	}
	return frames
}

func (t *tester) send(frames ...[]byte) {
	for batch := range slices.Chunk(frames, maxBurst) {
		for i, frame := range batch {
			t.out.Set(i, frame)
		}
		for sent := 0; sent < len(batch); {
			n, errno := t.out.Send(t.fd, sent, len(batch))
			if sent += n; errno == unix.ENOBUFS {
				sent++ // and lost
			} else if errno != 0 && errno != unix.EINTR {
				t.s.failf("sending test frames: %w", errno)
			}
		}
	}
}

// receive waits up to some time for a frame, and then gives the mark of each datagram
// that has arrived.
func (t *tester) receive(wait time.Duration, use func(mark uint32)) {
	t.receiveFrames(wait, func(frame []byte) { use(binary.BigEndian.Uint32(frame[ethernetLen+ipLen+udpLen:])) })
}

func (t *tester) receiveFrames(wait time.Duration, use func(frame []byte)) {
	n, _ := t.in.Receive(t.fd)
	if n == 0 && wait > 0 {
		_, _ = unix.Ppoll([]unix.PollFd{{Fd: int32(t.fd), Events: unix.POLLIN}}, new(unix.NsecToTimespec(int64(wait))), nil) // at worst it ends early
		n, _ = t.in.Receive(t.fd)
	}
	for ; n > 0; n, _ = t.in.Receive(t.fd) {
		for i := range n {
			if frame := t.in.Received(i); len(frame) == smallFrame && frame[ethernetLen+9] == unix.IPPROTO_UDP {
				use(frame)
			}
		}
	}
}
