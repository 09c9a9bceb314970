// Package dataplane forwards multicast packets between links as fib entries
// say, with an eBPF program or, where that is not permitted, in this process.
//
// Every packet that something on this system has asked for still reaches the local stack.
package dataplane

import (
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"time"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/internal/vrf"
	"github.com/phloem-router/phloem/mcast/fib"
)

// A Port is a link that packets are forwarded from and to. What a program on the router sends there counts as arriving there.
type Port struct {
	Index int
	Name  string
	// MAC is empty on links without Ethernet headers, such as tun and WireGuard.
	MAC net.HardwareAddr
	MTU int
	// Loopback says that its copies are for the router's own programs, which send all else that arrives there.
	Loopback bool
	// Joined lists, in order, the groups that those have joined on another kind of link. They get its copies too.
	Joined []netip.Addr
	// Bridge means that the firewall may have put fragments together on their way in.
	Bridge bool
	// Enslaved means that a bridge or the like takes its frames too. VRF is the index of its VRF's device, or zero.
	Enslaved bool
	VRF      int
}

// ethernet returns a copy of the port's address, or nil if it has no Ethernet
// header. Some IP tunnels report their endpoint as their hardware address.
func (p Port) ethernet() *[6]byte {
	if p.Loopback { // any address will do that tells the copies from what programs send
		return &[6]byte{2, 0x50, 0x48, 0, 0, 1}
	}
	if len(p.MAC) != 6 {
		return nil
	}
	return new([6]byte(p.MAC))
}

func (p Port) wrap(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("forwarding on %s: %w", p.Name, err)
}

// A Drop lacks its Interface, and has that one's index or zero. For copies that were refused, that is the link they were for.
type Drop struct {
	status.Drop
	Index int
}

// A Plane is a forwarder. One goroutine calls its methods, except for those that can take long:
// SetPort, RemovePort, SetIPv6, Activate, Snapshot, EachUsage and Ingress. Any goroutine may call these, and they hold up no other.
type Plane interface {
	// SetVRF names the VRF in which Registers and errors are routed. It comes before any other call.
	SetVRF(vrf.VRF)
	// SetPort adds or updates a port. It displaces the program that a
	// crashed router left on the link, except during Standby.
	SetPort(Port) error
	// RemovePort removes a port, whose link may be gone already.
	RemovePort(index int) error
	// SetIPv6 starts or ends the forwarding of IPv6, on present and later ports. It is to start before
	// the first change for that family is applied, and to end after the last. During Standby it leaves
	// the links alone. After an error in starting, IPv6 is off and IPv4 goes on as before.
	SetIPv6(on bool) error
	// Apply makes changes, which are in effect when it returns. They may
	// name interfaces that are not ports: no copy goes there while that is
	// so. After an error the tables are undefined, and the plane must be closed.
	Apply(fib.Changes) error
	// Upcalls returns the channel of diverted packets and notices, which is
	// never closed. Diverted packets keep their order, belong to the receiver,
	// and are single datagrams with finished checksums. While the channel is
	// not read they wait in a socket, and are counted if that overflows. No
	// method waits for the channel to be read, so an upcall may stem from
	// an entry or a port that has since been changed.
	Upcalls() <-chan fib.Upcall
	// Send sends a multicast datagram as it is on those of the interfaces
	// that are ports, in fragments where it must and may: despite DF, if only
	// a UMP option makes it too big, and never in IPv6. It needs the lease, counts what becomes of
	// each copy, and keeps neither slice.
	Send(packet []byte, out []int)
	// Renew lets the plane forward for d from now and no longer, even if
	// this process freezes or dies. Nothing is forwarded before the first call.
	// Any one goroutine may call it, and it waits for no other method.
	Renew(d time.Duration) error
	// Standby makes a new plane leave the links to whatever forwards on them, until
	// Activate.
	Standby()
	// Activate ends Standby. No packet is forwarded both by the plane and by the
	// program that it displaces. With eBPF, none is forwarded by neither. After an
	// error it forwards on the ports that it could get, and SetPort tells which.
	Activate() error
	// Snapshot returns the changes that give an empty plane the same tables. Of what
	// changes meanwhile it may hold the old or the new.
	Snapshot() (fib.Changes, error)
	// Status says which forwarder this is.
	Status() status.Dataplane
	// Ingress describes that of each port, by index. It has to be called after IngressChanged
	// has told of news, for it also has the daemon stand in where the program can be missed.
	Ingress() (map[int]status.Ingress, error)
	IngressChanged() <-chan struct{}
	// Samples lists a group's sources whose packets were seen on their way to others' tcx programs
	// and tc filters, with the age of the last.
	Samples(group netip.Addr) []Drop
	// Counters returns every counter, always in the same order.
	Counters() ([]status.Counter, error)
	// Registers counts those that the engine has not seen, in the rows of PIM to which they belong.
	Registers() ([]status.Counter, error)
	// Usage counts what an entry has accepted since it first appeared.
	Usage(fib.Key) (status.Usage, error)
	// EachUsage tells the same of every entry that has accepted a packet, in no order. It may miss or repeat
	// one that changes meanwhile, and ends early if the plane is closed.
	EachUsage(func(fib.Key, status.Volume)) error
	// Traffic counts the multicast of each port since it became one, by index.
	Traffic() (map[int]status.LinkTraffic, error)
	// Matches counts, for each rule of an interface's boundary, the packets and copies on which
	// it has decided since it first appeared. Those given to Send meet no rule.
	Matches(index int) (map[fib.Rule]uint64, error)
	// Drops lists, in no order, the latest reasons for which a group has lost packets.
	Drops(group netip.Addr) ([]Drop, error)
	// Close removes everything that the plane added to the system.
	Close() error
}

const (
	// NameEBPF is the forwarder that outlives its process.
	NameEBPF      = "ebpf"
	nameUserspace = "userspace"
)

// Open starts the forwarder named "ebpf" or "userspace". Given "auto", it tries
// the first and falls back to the second.
func Open(choice string, log *slog.Logger) (Plane, error) {
	switch choice {
	case NameEBPF:
		return openEBPF()
	case nameUserspace:
		return openUserspace("")
	case "auto":
		plane, cause := openEBPF()
		if cause == nil {
			return plane, nil
		}
		plane, err := openUserspace(cause.Error())
		if err == nil {
			log.Warn("forwarding in userspace, which is slower than eBPF", "reason", cause)
		}
		return plane, err
	}
	return nil, fmt.Errorf("%q is not a data plane; use auto, ebpf or userspace", choice)
}
