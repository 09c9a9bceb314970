package router

import (
	"net/netip"
	"time"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/wire"
)

// A destination is a link, or else the address of a routed message.
type destination struct {
	protocol, index int
	ipv6            bool
	addr            netip.Addr
}

// A refusedSend is kept until a message gets out.
type refusedSend struct {
	packets uint64
	at      time.Time
	err     error
}

func (r *router) send(p mcast.Packet) {
	to := destination{protocol: p.Protocol, index: p.Interface, ipv6: p.Destination.Is6()}
	if p.Interface == 0 {
		to.addr = p.Destination
	}
	err := r.sockets.Send(p)
	if err == nil {
		r.unsent.Forget(to)
		return
	}
	r.limited.Warn("could not send a control packet", "from", p.Source, "to", p.Destination, "error", err)
	refused := r.unsent.At(to)
	*refused = refusedSend{refused.packets + 1, time.Now(), err}
}

// unsentMessages lists the destinations of a family whose latest message the system has refused.
func (r *router) unsentMessages(ipv6 bool) (drops []status.Drop) {
	names := map[int]string{wire.ProtocolPIM: "pim", wire.ProtocolIGMP: "igmp", wire.ProtocolICMPv6: "mld"}
	for to, refused := range r.unsent.All() {
		d := status.Drop{
			Protocol: names[to.protocol], Reason: "send-failed", AnyGroup: true,
			To: to.addr, Packets: refused.packets, Age: status.SecondsOf(time.Since(refused.at)), Error: refused.err.Error(),
		}
		if d.Interface = r.ports.name(to.index); to.ipv6 == ipv6 && (d.Interface != "" || d.To.IsValid()) {
			drops = append(drops, d)
		}
	}
	return drops
}
