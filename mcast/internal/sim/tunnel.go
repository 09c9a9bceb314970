package sim

import (
	"time"

	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/wire"
)

// wrap sends the Register that a verdict asks for.
func (r *Router) wrap(v fib.Verdict, packet []byte) {
	if v.Strip {
		packet = fib.WithoutUMP(nil, packet)
	}
	r.unicast(mcast.Packet{Source: v.Wrap.From, Destination: v.Wrap.To, Protocol: wire.ProtocolPIM, Payload: (&wire.Register{Packet: packet}).Marshal()})
}

// unwrap reports whether the data plane has seen to a packet.
func (r *Router) unwrap(p mcast.Packet) bool {
	if !r.Tunnels || !r.Running() || !isPIM(p, registerType) {
		return false
	}
	message, _ := wire.ParsePIM(p.Payload)
	register, ok := message.(*wire.Register)
	if !ok || register.Null {
		return false
	}
	pass := fib.Pass{Interface: p.Interface, Tunnel: fib.Tunnel{From: p.Source, To: p.Destination}}
	out := r.table.Unwrap(p.Interface, pass.Tunnel, register.Packet, nil)
	if len(out) == 0 {
		return false
	}
	packet, _ := fib.Hop(register.Packet)
	r.transmit(packet, out)
	if pass.Source, pass.Group = register.Addresses(); r.net.Now() >= r.noticed[pass] {
		r.noticed[pass] = r.net.Now() + time.Second
		u := fib.Upcall{Interface: p.Interface, Source: pass.Source, Group: pass.Group, Tunnel: pass.Tunnel}
		r.net.after(r.lag, func() { r.handle(func(e *mcast.Engine) { e.Upcall(u) }) })
	}
	return true
}

// Passes is how many the forwarding table holds.
func (r *Router) Passes() int { return len(r.table.Contents().Passes) }
