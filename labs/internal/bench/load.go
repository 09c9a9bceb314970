package main

import (
	"errors"
	"net"
	"net/netip"
	"os"
	"slices"
	"time"
	"unsafe"

	"golang.org/x/net/ipv6"
	"golang.org/x/sys/unix"
)

const (
	// checkPort is that of the ordinary sockets.
	checkPort = 5001
	// socketWait is how long those wait for a packet that may have been lost.
	socketWait = 250 * time.Millisecond

	rateUnit = "packets per CPU-second"
)

func loadGroup() netip.Addr { return netip.AddrFrom4([4]byte{239, 0, 1, 1}) }

// loadGroupFor is that or its like, in an address's family.
func loadGroupFor(like netip.Addr) netip.Addr {
	if like.Is6() {
		return netip.MustParseAddr("ff05::1:1")
	}
	return loadGroup()
}

// A load is one host that sends as fast as others receive. Each burst ends with a packet
// for an ordinary socket, and the next waits for that. So no router spends its time on
// packets that it then has to drop.
type load struct {
	s       *session
	from    *tester
	to      []*node
	sockets []int
	// counters read the receivers' links, in too little time to interrupt a stream.
	counters []func() uint64
	// flows are what the bursts are made of, in turn.
	flows []flow
	burst int
	// frames is the least number that are kept ready, for equal demands on the caches.
	frames int
}

// newLoad returns once every receiver's socket has had each of some packets exactly once.
func newLoad(from *node, to ...*node) *load {
	l := &load{s: from.s, from: from.tester(), to: to, burst: maxBurst}
	l.flows = []flow{{l.from.address, loadGroupFor(l.from.address)}}
	for _, h := range to {
		l.sockets, l.counters = append(l.sockets, h.member(l.from.address)), append(l.counters, h.ports[0].counter())
	}
	l.s.await("the sockets to receive each packet once", func() bool { return l.delivers(smallFrame6) })
	return l
}

// member opens an ordinary socket that has joined loadGroup, in IPv6 for one source.
func (h *node) member(source netip.Addr) (fd int) {
	own, index := h.ports[0].address.Addr(), h.ports[0].link().Attrs().Index
	h.do(func() (err error) {
		if fd, err = unix.Socket(map[bool]int{false: unix.AF_INET, true: unix.AF_INET6}[own.Is6()], unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0); err != nil {
			return err
		}
		err = errors.Join(unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_REUSEADDR, 1),
			unix.SetsockoptTimeval(fd, unix.SOL_SOCKET, unix.SO_RCVTIMEO, new(unix.NsecToTimeval(int64(socketWait)))))
		if own.Is6() {
			return errors.Join(err, unix.Bind(fd, &unix.SockaddrInet6{Port: checkPort}), joinChannel(fd, index, flow{source, loadGroupFor(own)}))
		}
		return errors.Join(err, unix.Bind(fd, &unix.SockaddrInet4{Port: checkPort}),
			unix.SetsockoptIPMreq(fd, unix.IPPROTO_IP, unix.IP_ADD_MEMBERSHIP, &unix.IPMreq{Multiaddr: loadGroupFor(own).As4(), Interface: own.As4()}))
	})
	h.s.later(func() { _ = unix.Close(fd) })
	return fd
}

// joinChannel is for IPv6. The library makes the request on a copy of the descriptor.
func joinChannel(fd, index int, f flow) error {
	duplicate, err := unix.Dup(fd)
	if err != nil {
		return err
	}
	file := os.NewFile(uintptr(duplicate), "member")
	conn, err := net.FilePacketConn(file)
	if err = errors.Join(err, file.Close()); err != nil {
		return err
	}
	err = ipv6.NewPacketConn(conn).JoinSourceSpecificGroup(&net.Interface{Index: index}, &net.IPAddr{IP: f.group.AsSlice()}, &net.IPAddr{IP: f.source.AsSlice()})
	return errors.Join(err, conn.Close(), unix.SetNonblock(fd, false))
}

// next reads the last byte of a datagram's mark.
func next(fd, flags int) (mark byte, ok bool) {
	var start [4]byte
	// If it is there already, this spares a dozen system calls of Go's scheduler.
	_, _, errno := unix.RawSyscall6(unix.SYS_RECVFROM, uintptr(fd), uintptr(unsafe.Pointer(&start)), uintptr(len(start)), unix.MSG_DONTWAIT, 0, 0)
	if errno == 0 {
		return start[3], true
	}
	for {
		if _, _, err := unix.Recvfrom(fd, start[:], flags); !errors.Is(err, unix.EINTR) {
			return start[3], err == nil
		}
	}
}

func (l *load) drain() {
	for _, fd := range l.sockets {
		for ok := true; ok; {
			_, ok = next(fd, unix.MSG_DONTWAIT)
		}
	}
}

func (l *load) marker(size int, mark byte) []byte {
	return l.from.datagram(flow{l.from.address, loadGroupFor(l.from.address)}, checkPort, size, uint32(mark))
}

func (l *load) delivers(size int) bool {
	l.drain()
	for mark := range byte(16) {
		l.from.send(l.marker(size, mark))
		for _, fd := range l.sockets {
			if got, ok := next(fd, 0); !ok || got != mark {
				return false
			}
		}
	}
	return true
}

// expectOverhead makes sure that packets cross a link with so many bytes added.
func (l *load) expectOverhead(p *port, added uint64) {
	const packets = 64
	l.s.await("packets to cross "+p.device+" of "+p.node.Name+" in the form to be measured", func() bool {
		framesBefore, bytesBefore := p.received()
		l.from.send(slices.Repeat([][]byte{l.marker(smallFrame, 0)}, packets)...)
		for range packets {
			next(l.sockets[0], 0)
		}
		frames, bytes := p.received()
		return frames-framesBefore == packets && bytes-bytesBefore == packets*(smallFrame+added)
	})
}

func (l *load) received() (frames uint64) {
	for _, counters := range l.counters {
		frames += counters()
	}
	return frames
}

// A turn is measured after it has run for a while, as the router treats a steady stream otherwise than a burst.
const warmUpTime, turnTime = 100 * time.Millisecond, 100 * time.Millisecond

// bursts makes a function that sends them for some time, and counts the packets. No two in a row are alike.
func (l *load) bursts(size int) func(span time.Duration) (sent uint64) {
	marker := l.marker(size, 0)
	var bursts [][][]byte
	for first := 0; first < max(len(l.flows), l.frames); first += l.burst - 1 {
		var burst [][]byte
		for i := range l.burst - 1 {
			burst = append(burst, l.from.datagram(l.flows[(first+i)%len(l.flows)], dataPort, size, 0))
		}
		bursts = append(bursts, append(burst, marker))
	}
	var turn int
	var serial uint16
	return func(span time.Duration) (sent uint64) {
		for began := time.Now(); time.Since(began) < span; turn++ {
			burst := bursts[turn%len(bursts)]
			for _, frame := range burst {
				serial++
				l.from.number(frame, serial)
			}
			l.from.send(burst...)
			sent += uint64(l.burst)
			next(l.sockets[0], 0)
		}
		return sent
	}
}

// rate times a function that sends, and gives the packets that reach each receiver in a second.
func (l *load) rate(size int, send func(time.Duration) uint64) []float64 {
	l.s.await("the sockets to receive each packet once", func() bool { return l.delivers(size) })
	send(sized(l.s, warmUpTime, 0))
	frames, began := l.received(), time.Now()
	sent := send(sized(l.s, turnTime, turnTime/5))
	took := time.Since(began)
	// The interfaces also count the routers' few Hellos and queries.
	return []float64{float64(min(sent, (l.received()-frames)/uint64(len(l.to)))) / took.Seconds()}
}

// at makes a subject for a session that is pinned.
func (l *load) at(name string, size int) subject {
	send := l.bursts(size)
	return subject{name, func() []float64 { return l.rate(size, send) }}
}
