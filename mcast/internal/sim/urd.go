package sim

import (
	"net/netip"
	"time"

	"github.com/phloem-router/phloem/mcast"
)

// Request names a group's senders by URD. The link's first router is the hosts' gateway.
func (h *Host) Request(group netip.Addr, wait time.Duration, senders ...*Host) (member bool, refusal string) {
	gateway := h.Link.Ports[0]
	request := mcast.URDRequest{Interface: gateway.index, Host: h.Addr, Group: group, Wait: wait}
	for _, sender := range senders {
		request.Sources = append(request.Sources, sender.Addr)
	}
	refusal = "no answer"
	gateway.Router.handle(func(e *mcast.Engine) { member, refusal = e.ReceiveURD(request) })
	return member, refusal
}
