// Package sockets carries control messages between the links and the
// engine.
//
// PIM uses a raw IP socket, as do the protocols of single modes. IGMP is read from a packet socket, because the IP
// stack discards version 1 and 2 reports for groups that it has not joined. So
// is the PIM of our own interfaces, which it discards for its local source: two
// interfaces on one LAN must hear each other, or both would forward. MLD is read as IGMP is.
package sockets

import (
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"

	"github.com/mdlayher/socket"
	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/internal/mmsg"
	"github.com/phloem-router/phloem/internal/recent"
	"github.com/phloem-router/phloem/internal/sockopt"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/internal/vrf"
	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/wire"
)

const bufferSize = 8 << 20 // holds a burst of Joins for 100,000 groups

// Sockets serves all interfaces of a VRF. One goroutine may send, receive and count, while
// another changes the interfaces and protocols, which can wait for the kernel.
type Sockets struct {
	vrf     vrf.VRF
	pim     *protocolSockets
	onLink  linkSenders
	frames  *socket.Conn            // reads IGMP, and our own PIM
	senders atomic.Pointer[senders] // belongs to the reader of PIM, and may be nil
	members map[int]int             // by interface, the descriptor that holds 224.0.0.13

	addresses map[int][]netip.Prefix // by interface

	// mu guards what the readers and the sender use of that.
	mu        sync.Mutex
	protocols map[int]*protocolSockets // by number
	own       map[netip.Addr]int       // how often each is in addresses
	ipv6      *sockets6                // nil while that is off

	substitutes, translations recent.Log[route, substitute]

	inbox      *inbox
	failed     chan error
	readers    sync.WaitGroup
	badHeaders map[channel]*atomic.Uint64 // never changed itself
	unsent     map[channel]uint64
}

// Open makes the sockets and starts to read them. For withMACs, see WantMACs.
func Open(v vrf.VRF, withMACs bool) (*Sockets, error) {
	s := &Sockets{
		vrf:        v,
		members:    map[int]int{},
		addresses:  map[int][]netip.Prefix{},
		protocols:  map[int]*protocolSockets{},
		own:        map[netip.Addr]int{},
		inbox:      newInbox(),
		failed:     make(chan error, 1),
		unsent:     map[channel]uint64{},
		badHeaders: map[channel]*atomic.Uint64{igmp: {}, mld: {}, pim6: {}},
	}
	var err error
	if s.pim, err = openProtocol(v, mcast.Protocol{Number: wire.ProtocolPIM, Name: "pim"}); err != nil {
		return nil, err
	}
	if s.frames, err = openPackets(unix.ETH_P_IP, onlyControl); err != nil {
		return nil, errors.Join(explain(err), s.pim.close())
	}
	if s.onLink, err = openLinkSenders(v, unix.AF_INET); err != nil {
		return nil, errors.Join(explain(err), s.pim.close(), s.frames.Close())
	}
	if err := s.WantMACs(withMACs); err != nil {
		return nil, errors.Join(err, s.Close())
	}
	s.readRaw(s.pim)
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

const linkLocalGroups = 0xe00000 // the first three bytes

var onlyControl = []bpf.Instruction{
	bpf.LoadAbsolute{Off: protocolOffset, Size: 1},
	bpf.JumpIf{Cond: bpf.JumpEqual, Val: wire.ProtocolIGMP, SkipTrue: 4},
	bpf.JumpIf{Cond: bpf.JumpEqual, Val: unix.IPPROTO_UDP, SkipTrue: 4},
	bpf.LoadAbsolute{Off: destinationOffset, Size: 4},
	bpf.ALUOpConstant{Op: bpf.ALUOpShiftRight, Val: 8},
	bpf.JumpIf{Cond: bpf.JumpEqual, Val: linkLocalGroups, SkipFalse: 1},
	bpf.RetConstant{Val: maxDatagram},
	bpf.RetConstant{Val: 0},
}

func openPackets(etherType uint16, filter []bpf.Instruction) (*socket.Conn, error) {
	// With no protocol the socket hears nothing until its filter is in place.
	conn, err := socket.Socket(unix.AF_PACKET, unix.SOCK_DGRAM, 0, "packets", nil)
	if err != nil {
		return nil, err
	}
	err = sockopt.With(conn, func(fd int) error {
		return errors.Join(sockopt.Filter(fd, filter), sockopt.GrowReceiving(fd, bufferSize))
	})
	if err = errors.Join(err, conn.Bind(&unix.SockaddrLinklayer{Protocol: mmsg.Protocol(etherType)})); err != nil {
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
func (s *Sockets) Next() (mcast.Packet, bool) {
	p, ok := s.inbox.take()
	s.untranslate(p)
	return p, ok
}

// Failed delivers the error that ended the reading of a socket.
func (s *Sockets) Failed() <-chan error { return s.failed }

// Counters lists the packets lost on the way to or from the engine.
func (s *Sockets) Counters() (rows []status.Counter, err error) {
	add := func(protocol, reason string, packets uint64) {
		if packets > 0 {
			rows = append(rows, status.Counter{Protocol: protocol, Event: "dropped", Detail: reason, Packets: packets})
		}
	}
	addLosses := func(c channel, name string, conn syscall.Conn) {
		var info [4 * unix.SK_MEMINFO_VARS]byte
		err = errors.Join(err, sockopt.With(conn, func(fd int) error { return sockopt.Get(fd, unix.SOL_SOCKET, unix.SO_MEMINFO, info[:]) }))
		add(name, "socket-overflow", uint64(binary.NativeEndian.Uint32(info[4*unix.SK_MEMINFO_DROPS:]))+s.inbox.refusals(c))
		add(name, "send-failed", s.unsent[c])
		if bad := s.badHeaders[c]; bad != nil {
			add(name, "bad-ip-header", bad.Load())
		}
	}
	addLosses(pim4, s.pim.Name, s.pim.raw.IPConn)
	addLosses(igmp, "igmp", s.frames)
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.ipv6 != nil {
		addLosses(pim6, "pim6", s.ipv6.pim)
		addLosses(mld, "mld", s.ipv6.frames)
	}
	for _, number := range slices.Sorted(maps.Keys(s.protocols)) {
		addLosses(channel{protocol: number}, s.protocols[number].Name, s.protocols[number].raw.IPConn)
	}
	return rows, err
}

// Close leaves every interface as it was.
func (s *Sockets) Close() error {
	errs := []error{s.SetProtocols(nil), s.SetIPv6(false), s.pim.close(), s.onLink.Close(), s.frames.Close(), s.WantMACs(false)}
	for _, fd := range s.members {
		errs = append(errs, unix.Close(fd))
	}
	s.readers.Wait()
	return errors.Join(errs...)
}
