// Package sockets carries control messages between the links and the
// engine.
//
// PIM uses a raw IP socket, as do the protocols of single modes. IGMP is read from a packet socket, because the IP
// stack discards version 1 and 2 reports for groups that it has not joined. So
// is the PIM of our own interfaces, which it discards for its local source: two
// interfaces on one LAN must hear each other, or both would forward.
package sockets

import (
	"errors"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"os"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/mdlayher/socket"
	"golang.org/x/net/bpf"
	"golang.org/x/net/ipv4"
	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/internal/mmsg"
	"github.com/phloem-router/phloem/internal/recent"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/wire"
)

const bufferSize = 8 << 20 // holds a burst of Joins for 100,000 groups

// Sockets serves all interfaces. One goroutine may send, receive and count, while
// another changes the interfaces and protocols, which can wait for the kernel.
type Sockets struct {
	raw     *ipv4.RawConn           // reads PIM
	onLink  *sender[int]            // sends every protocol on a link
	routed  *sender[netip.Addr]     // sends unicast PIM
	frames  *socket.Conn            // reads IGMP, and our own PIM
	senders atomic.Pointer[senders] // belongs to the reader of raw, and may be nil
	members map[int]int             // by interface, the descriptor that holds 224.0.0.13

	addresses map[int][]netip.Prefix // by interface

	// mu guards what the readers and the sender use of that.
	mu        sync.Mutex
	protocols map[int]*protocolSockets // by number
	own       map[netip.Addr]int       // how often each is in addresses

	substitutes recent.Log[route, substitute]

	inbox     *inbox
	failed    chan error
	readers   sync.WaitGroup
	badFrames atomic.Uint64
	unsent    map[int]uint64 // by protocol
}

// Open makes the sockets and starts to read them. For withMACs, see WantMACs.
func Open(withMACs bool) (*Sockets, error) {
	s := &Sockets{
		members:   map[int]int{},
		addresses: map[int][]netip.Prefix{},
		protocols: map[int]*protocolSockets{},
		own:       map[netip.Addr]int{},
		inbox:     newInbox(),
		failed:    make(chan error, 1),
		unsent:    map[int]uint64{},
	}
	var err error
	if s.raw, err = openRaw(wire.ProtocolPIM); err != nil {
		return nil, explain(err)
	}
	if s.frames, err = openFrames(); err != nil {
		return nil, errors.Join(explain(err), s.raw.Close())
	}
	if s.routed, err = openSender[netip.Addr](wire.ProtocolPIM); err != nil {
		return nil, errors.Join(explain(err), s.raw.Close(), s.frames.Close())
	}
	if s.onLink, err = openSender[int](unix.IPPROTO_RAW); err != nil {
		return nil, errors.Join(explain(err), s.raw.Close(), s.frames.Close(), s.routed.Close())
	}
	if err := s.WantMACs(withMACs); err != nil {
		return nil, errors.Join(err, s.raw.Close(), s.frames.Close(), s.routed.Close(), s.onLink.Close())
	}
	s.readers.Go(func() { s.read(s.nextPIM) })
	s.readers.Go(func() { s.read(s.nextFrame) })
	return s, nil
}

// WantMACs says whether Hellos are to come with their Ethernet source, which slows all
// traffic by some 3%.
func (s *Sockets) WantMACs(want bool) error {
	switch old := s.senders.Load(); {
	case want && old == nil:
		opened, err := openSenders()
		if err != nil {
			return explain(err)
		}
		s.senders.Store(opened)
	case !want && old != nil:
		s.senders.Store(nil)
		return old.tap.Close()
	}
	return nil
}

func explain(err error) error {
	if errors.Is(err, os.ErrPermission) {
		return errors.New("routing needs root, or the capabilities NET_ADMIN and NET_RAW; try again with sudo")
	}
	return fmt.Errorf("opening the protocol sockets: %w", err)
}

func openRaw(protocol int) (*ipv4.RawConn, error) {
	conn, err := net.ListenIP(fmt.Sprintf("ip4:%d", protocol), nil)
	if err != nil {
		return nil, err
	}
	raw, err := ipv4.NewRawConn(conn)
	if err == nil {
		err = errors.Join(raw.SetControlMessage(ipv4.FlagInterface, true), enlarge(conn))
	}
	if err != nil {
		return nil, errors.Join(err, conn.Close())
	}
	return raw, nil
}

func openFrames() (*socket.Conn, error) {
	const linkLocalGroups = 0xe00000 // the first three bytes
	onlyControl, err := bpf.Assemble([]bpf.Instruction{
		bpf.LoadAbsolute{Off: protocolOffset, Size: 1},
		bpf.JumpIf{Cond: bpf.JumpEqual, Val: wire.ProtocolIGMP, SkipTrue: 4},
		bpf.JumpIf{Cond: bpf.JumpEqual, Val: unix.IPPROTO_UDP, SkipTrue: 4},
		bpf.LoadAbsolute{Off: destinationOffset, Size: 4},
		bpf.ALUOpConstant{Op: bpf.ALUOpShiftRight, Val: 8},
		bpf.JumpIf{Cond: bpf.JumpEqual, Val: linkLocalGroups, SkipFalse: 1},
		bpf.RetConstant{Val: maxDatagram},
		bpf.RetConstant{Val: 0},
	})
	if err != nil {
		return nil, err
	}
	// With no protocol the socket hears nothing until its filter is in place.
	conn, err := socket.Socket(unix.AF_PACKET, unix.SOCK_DGRAM, 0, "igmp", nil)
	if err != nil {
		return nil, err
	}
	err = errors.Join(conn.SetBPF(onlyControl), enlarge(conn), conn.Bind(&unix.SockaddrLinklayer{Protocol: mmsg.Protocol(unix.ETH_P_IP)}))
	if err != nil {
		return nil, errors.Join(err, conn.Close())
	}
	return conn, nil
}

// Listen makes an interface deliver control messages, and all other multicast
// too: a network card otherwise filters out groups that this host has not joined.
func (s *Sockets) Listen(index int) error {
	// A socket may join only 20 groups, but every raw socket hears what any
	// socket has joined. So each interface gets an idle one of its own.
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return os.NewSyscallError("socket", err)
	}
	// The second is for switches that snoop, and want to be told (RFC 9776, section 6).
	for _, group := range [][4]byte{{224, 0, 0, 13}, {224, 0, 0, 22}} {
		if err := unix.SetsockoptIPMreqn(fd, unix.IPPROTO_IP, unix.IP_ADD_MEMBERSHIP, &unix.IPMreqn{Multiaddr: group, Ifindex: int32(index)}); err != nil {
			return errors.Join(fmt.Errorf("joining %s: %w", netip.AddrFrom4(group), err), unix.Close(fd))
		}
	}
	if err := s.allMulticast(index, unix.PACKET_ADD_MEMBERSHIP); err != nil {
		return errors.Join(fmt.Errorf("entering all-multicast mode: %w", err), unix.Close(fd))
	}
	s.members[index] = fd
	var errs []error
	for _, d := range s.protocols {
		if d.joined {
			errs = append(errs, d.membership(unix.IP_ADD_MEMBERSHIP, fd, index))
		}
	}
	return errors.Join(errs...)
}

// SetAddresses names an interface's addresses. Linux keeps what comes from those from the raw
// socket, though it may be this router's own on another link, or that of a router that shares one.
func (s *Sockets) SetAddresses(index int, addresses []netip.Prefix) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, p := range s.addresses[index] {
		if s.own[p.Addr()]--; s.own[p.Addr()] == 0 {
			delete(s.own, p.Addr())
		}
	}
	for _, p := range addresses {
		s.own[p.Addr()]++
	}
	if s.addresses[index] = addresses; addresses == nil {
		delete(s.addresses, index)
	}
}

func (s *Sockets) isOwn(addr netip.Addr) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.own[addr] > 0
}

// Ignore undoes Listen and SetAddresses. The interface may be gone.
func (s *Sockets) Ignore(index int) error {
	fd, listening := s.members[index]
	if !listening {
		return nil
	}
	delete(s.members, index)
	s.SetAddresses(index, nil)
	return errors.Join(s.allMulticast(index, unix.PACKET_DROP_MEMBERSHIP), unix.Close(fd))
}

func (s *Sockets) allMulticast(index, option int) error {
	return s.frames.SetsockoptPacketMreq(unix.SOL_PACKET, option, &unix.PacketMreq{Ifindex: int32(index), Type: unix.PACKET_MR_ALLMULTI})
}

// Ready can be received from when Next may have a packet.
func (s *Sockets) Ready() <-chan struct{} { return s.inbox.ready }

// Next returns a packet that has arrived on any interface, if there is one.
func (s *Sockets) Next() (mcast.Packet, bool) { return s.inbox.take() }

// Failed delivers the error that ended the reading of a socket.
func (s *Sockets) Failed() <-chan error { return s.failed }

// Counters lists the packets lost on the way to or from the engine.
func (s *Sockets) Counters() ([]status.Counter, error) {
	pimOverflow, pimErr := overflows(s.raw.IPConn)
	igmpOverflow, igmpErr := overflows(s.frames)
	var rows []status.Counter
	add := func(protocol, reason string, packets uint64) {
		if packets > 0 {
			rows = append(rows, status.Counter{Protocol: protocol, Event: "dropped", Detail: reason, Packets: packets})
		}
	}
	add("pim", "socket-overflow", pimOverflow+s.inbox.refusals(wire.ProtocolPIM))
	add("pim", "send-failed", s.unsent[wire.ProtocolPIM])
	add("igmp", "socket-overflow", igmpOverflow+s.inbox.refusals(wire.ProtocolIGMP))
	add("igmp", "send-failed", s.unsent[wire.ProtocolIGMP])
	add("igmp", "bad-ip-header", s.badFrames.Load())
	errs := []error{pimErr, igmpErr}
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, number := range slices.Sorted(maps.Keys(s.protocols)) {
		protocol := s.protocols[number]
		overflow, err := overflows(protocol.raw.IPConn)
		add(protocol.Name, "socket-overflow", overflow+s.inbox.refusals(protocol.Number))
		add(protocol.Name, "send-failed", s.unsent[protocol.Number])
		errs = append(errs, err)
	}
	return rows, errors.Join(errs...)
}

// Close leaves every interface as it was.
func (s *Sockets) Close() error {
	errs := []error{s.SetProtocols(nil), s.raw.Close(), s.onLink.Close(), s.routed.Close(), s.frames.Close(), s.WantMACs(false)}
	for _, fd := range s.members {
		errs = append(errs, unix.Close(fd))
	}
	s.readers.Wait()
	return errors.Join(errs...)
}
