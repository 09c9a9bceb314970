package router

import (
	"errors"
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/internal/notify"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/router/internal/dataplane"
	"github.com/phloem-router/phloem/router/internal/links"
)

// Programs on the router are hosts on each port, and on the loopback if the configuration lists that.

// isListedLoopback is false for a VRF's device, which routes what is sent on it where the loopback turns it back.
func (p *port) isListedLoopback() bool {
	return p.link.Loopback && p.config != nil && p.link.Table == 0
}

func (r *router) relinkSoon() { notify.Send(r.relink) }

// joinsOn leaves out the groups of the router's own protocols.
func (r *router) joinsOn(index int) []mcast.Join {
	return slices.DeleteFunc(slices.Clone(r.localJoins.On(index)), func(j mcast.Join) bool { return r.sockets.HasJoined(j.Group) })
}

func (p *port) joinedGroups() (groups []netip.Addr) {
	for _, j := range p.joins {
		groups = append(groups, j.Group)
	}
	return slices.Compact(groups)
}

// loopbackPort is the zero Port unless the loopback is listed.
func (p *port) loopbackPort() dataplane.Port {
	if !p.isListedLoopback() {
		return dataplane.Port{}
	}
	return dataplane.Port{Index: p.link.Index, Name: p.link.Name, MTU: p.link.MTU, Loopback: true}
}

// attachLoopback is attach for that link. It runs even if the programs cannot be served, since an RP's address may be on it.
func (r *router) attachLoopback(p *port) {
	var err error
	if p.isListedLoopback() {
		p.listening = true
		err = errors.Join(r.loopback.Prepare(p.link, r.vrf.LocalTable(), r.config.IPv6 && p.ipv6.disabled == nil), r.plane.SetPort(p.installed))
	} else if p.listening {
		p.listening = false
		err = errors.Join(r.plane.RemovePort(p.link.Index), r.loopback.Restore())
	}
	if err != nil {
		r.events.Warn("programs may be unable to send or join on the loopback", "error", err)
	}
}

// inspectPrograms is for any goroutine.
func (r *router) inspectPrograms(group netip.Addr) (rows []status.LocalJoin) {
	for _, l := range r.links.Links() {
		if slices.ContainsFunc(r.joinsOn(l.Index), func(j mcast.Join) bool { return j.Group == group }) {
			row := status.LocalJoin{Interface: l.Name}
			if group.Is4() {
				row.RPFilter = map[int]string{links.StrictRPFilter: "strict", links.LooseRPFilter: "loose"}[links.RPFilter(l.Name)]
			}
			rows = append(rows, row)
		}
	}
	return rows
}
