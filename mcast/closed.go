package mcast

import (
	"net"
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/internal/rpmap"
)

// closed lists the groups for which the router is no forwarder on the link, in order.
func (l *link) closed() (groups []netip.Prefix) {
	if l.Closed {
		return []netip.Prefix{allGroups()}
	}
	for key, r := range l.rivals {
		if r.closed {
			groups = append(groups, key)
		}
	}
	for key, d := range l.duplicates {
		if d.hold.Running() {
			groups = append(groups, key)
		}
	}
	slices.SortFunc(groups, netip.Prefix.Compare)
	return slices.Compact(groups)
}

// isClosedBelow is the data plane's rule for the packets that the engine forwards. A nil link is open.
func (l *link) isClosedBelow(group netip.Addr) bool {
	return l != nil && holds(l.networks.Closed, group) && !l.isUpstream(group)
}

// isUpstream reports whether a group's packets go up the link, which no closing prevents.
func (l *link) isUpstream(group netip.Addr) bool {
	_, mapping := l.engine.modeOf(group)
	return (rpmap.IsBidirectional(mapping.Mode) || mapping.Mode == rpmap.CBT) && l.engine.env.RPF.Path(mapping.RP).Interface == l.Index
}

// installClosed follows the closing or opening of the link for some groups.
func (l *link) installClosed(groups netip.Prefix, reason string) {
	env := &l.engine.env
	l.networks.Closed = l.closed()
	env.FIB.SetNetworks(l.networks)
	event := status.Event{Kind: status.LinkOpened, Reason: reason}
	if groups.IsSingleIP() {
		event.Group = groups.Addr()
	}
	if slices.Contains(l.networks.Closed, groups) {
		event.Kind = status.LinkClosed
		env.Warn("stopped forwarding onto a link", "interface", l.Name, "groups", groups, "reason", reason)
	} else {
		env.Log.Info("may forward onto a link again", "interface", l.Name, "groups", groups, "reason", reason)
	}
	l.tell(event)
}

// closure tells "explain" why the link is closed for a group, if it is.
func (l *link) closure(group netip.Addr) status.Closure {
	if l.Closed {
		return l.whole.Closure
	}
	for _, key := range []netip.Prefix{netip.PrefixFrom(group, group.BitLen()), allGroups()} {
		if r := l.rivals[key]; r != nil && r.closed {
			return status.Closure{Cause: status.SecondForwarder, Peer: l.Neighbors.ByMAC(r.mac), MAC: macText(r.mac)}
		}
		if d := l.duplicates[key]; d != nil && d.hold.Running() {
			return status.Closure{Cause: status.Duplicates, Peer: d.peer}
		}
	}
	return status.Closure{}
}

func macText(mac [6]byte) string {
	if mac == [6]byte{} {
		return ""
	}
	return net.HardwareAddr(mac[:]).String()
}
