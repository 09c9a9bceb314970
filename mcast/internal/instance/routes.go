package instance

import (
	"net/netip"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/internal/rpf"
)

func (in *Instance) rateHop(hop rpf.Hop) (rpf.Fitness, netip.Addr) {
	l := in.links[hop.Interface]
	if l == nil {
		return rpf.Unusable, netip.Addr{}
	}
	if primary, ok := l.Neighbors.Primary(hop.NextHop); ok {
		return rpf.Adjacent, primary
	}
	if hop.NextHop.IsUnspecified() && l.Neighbors.Len() == 1 {
		return rpf.Adjacent, l.Neighbors.Addrs()[0]
	}
	return rpf.Usable, netip.Addr{}
}

func (in *Instance) pathChanged(addr netip.Addr) {
	if path := in.env.RPF.Path(addr); path == (rpf.Path{}) {
		in.env.Log.Info("reverse path lost", "address", addr)
		in.Tell(status.Event{Kind: status.RPFLost, Root: addr, Reason: "no route is usable"})
	} else {
		in.links[path.Interface].tell(status.Event{Kind: status.RPFChanged, Root: addr, Peer: path.NextHop, Reason: "the best route changed"})
		in.env.Log.Info("reverse path changed", "address", addr, "interface", in.links[path.Interface].Name,
			"next-hop", path.NextHop, "preference", path.Metric.Preference, "metric", path.Metric.Metric)
	}
	for p := range each[protocol.PathObserver](in) {
		p.PathChanged(addr)
	}
}
