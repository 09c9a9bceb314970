package dataplane

import (
	"time"

	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/router/internal/dataplane/tchook"
)

// userspacePlane passes every multicast packet through a relay.
type userspacePlane struct {
	relay    *relay
	fallback string
}

func openUserspace(fallback string) (Plane, error) {
	r, err := startRelay(filterMulticast, allCopies)
	if err != nil {
		return nil, err
	}
	return &userspacePlane{relay: r, fallback: fallback}, nil
}

// SetPort removes a dead router's program, which would double every packet
// until its lease ran out.
func (p *userspacePlane) SetPort(port Port) error {
	if err := tchook.Detach(port.Index); err != nil {
		return port.wrap(err)
	}
	p.relay.setPort(port)
	return nil
}

func (p *userspacePlane) RemovePort(index int) error {
	p.relay.removePort(index)
	return nil
}

func (p *userspacePlane) Apply(changes fib.Changes) error {
	p.relay.apply(changes)
	return nil
}

func (p *userspacePlane) Renew(d time.Duration) error { return p.relay.renew(d) }

func (p *userspacePlane) Status() status.Dataplane {
	return status.Dataplane{Name: nameUserspace, Fallback: p.fallback}
}

func (p *userspacePlane) Counters() ([]status.Counter, error) {
	counts, err := p.relay.counts()
	if err != nil {
		return nil, err
	}
	return counts.report(), nil
}

func (p *userspacePlane) Close() error { return p.relay.close() }

// filterMulticast makes a socket receive only frames that are meant for this
// host and carry a group beyond 224.0.0.0/24. The kernel has by then marked
// frames of unknown VLANs as meant for other hosts.
//
// Offsets count from the frame's start, because older kernels cannot follow
// those from the network header into the pages of a large frame.
func filterMulticast(socket int) error {
	program, err := bpf.Assemble([]bpf.Instruction{
		bpf.LoadExtension{Num: bpf.ExtType},
		bpf.JumpIf{Cond: bpf.JumpGreaterThan, Val: unix.PACKET_MULTICAST, SkipTrue: 8},
		bpf.LoadConstant{Dst: bpf.RegX, Val: 0},
		bpf.LoadExtension{Num: bpf.ExtLinkLayerType},
		bpf.JumpIf{Cond: bpf.JumpNotEqual, Val: unix.ARPHRD_ETHER, SkipTrue: 1},
		bpf.LoadConstant{Dst: bpf.RegX, Val: ethernetLen},
		bpf.LoadIndirect{Off: 16, Size: 4}, // the destination address
		bpf.JumpIf{Cond: bpf.JumpLessThan, Val: 0xe0000100, SkipTrue: 2},
		bpf.JumpIf{Cond: bpf.JumpGreaterThan, Val: 0xefffffff, SkipTrue: 1},
		bpf.RetConstant{Val: maxFrame},
		bpf.RetConstant{Val: 0},
	})
	if err != nil {
		return err
	}
	filter := make([]unix.SockFilter, len(program))
	for i, in := range program {
		filter[i] = unix.SockFilter{Code: in.Op, Jt: in.Jt, Jf: in.Jf, K: in.K}
	}
	return unix.SetsockoptSockFprog(socket, unix.SOL_SOCKET, unix.SO_ATTACH_FILTER,
		&unix.SockFprog{Len: uint16(len(filter)), Filter: &filter[0]})
}
