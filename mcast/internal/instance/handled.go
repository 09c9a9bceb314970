package instance

import (
	"net/netip"
	"time"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/fib"
)

type channel struct{ source, group netip.Addr }

// A handling is what the engine has lately done with a channel's packets, of which the data plane
// knows only that they were diverted.
type handling struct {
	relayed   bool
	relayedAt time.Duration
	// unused counts the packets that it did not send on, the last of which came by the link.
	unused   uint64
	unusedAt time.Duration
	link     int
}

// isRouted is true of the messages that carry data to an RP or a core.
func isRouted(p Packet) bool { return p.Interface == 0 }

func (in *Instance) noteRelayed(source, group netip.Addr) {
	h := in.handled.At(channel{source, group})
	h.relayed, h.relayedAt = true, in.env.Timers.Now()
}

func (in *Instance) noteUnused(u fib.Upcall) {
	h := in.handled.At(channel{u.Source, u.Group})
	h.unused, h.unusedAt, h.link = h.unused+1, in.env.Timers.Now(), u.Interface
}

func (in *Instance) inspectHandling(x *status.Explanation) {
	x.Relayed = map[netip.Addr]status.Seconds{}
	for c, h := range in.handled.All() {
		if c.group != x.Group || x.Source.IsValid() && c.source != x.Source {
			continue
		}
		if h.relayed {
			x.Relayed[c.source] = status.SecondsOf(in.env.Timers.Now() - h.relayedAt)
		}
		if h.unused > 0 && in.links[h.link] != nil {
			x.Unused = append(x.Unused, status.Drop{
				Protocol: "data", Reason: fib.WrongInterface.String(), Interface: in.linkName(h.link), From: c.source,
				Packets: h.unused, Age: status.SecondsOf(in.env.Timers.Now() - h.unusedAt),
			})
		}
	}
}
