package explain

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/internal/groupaddr"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/internal/words"
)

// WireGuard sends a packet to the peer that is allowed its destination, and takes one from the
// peer that is allowed its source. It tells nobody of those that it drops on the way in.

const wireGuard = "wireguard"

// sessionLife is for how many seconds the keys of a handshake serve.
const sessionLife = 180

var linkLocal6 = netip.MustParsePrefix("fe80::/64")

func (x Explainer) diagnoseWireGuard() {
	for _, l := range x.Links {
		if l.WireGuard == nil || l.Boundary.IsValid() || !x.Mapping.Range.IsValid() {
			continue
		}
		if text, fix := x.wireGuardFault(l); text != "" {
			x.Add(status.Problem{Cause: wireGuard, Interface: l.Interface, Text: text, Mend: fix})
		} else if n := l.WireGuard.Refused; n > 0 {
			x.Warnings = append(x.Warnings, status.Problem{
				Cause: "wireguard-refused", Interface: l.Interface,
				Text: fmt.Sprintf("Since %s was made, WireGuard has dropped %s there from sources that their peer is not allowed.", l.Interface, words.Count(n, "packet")),
				Mend: fmt.Sprintf(`If that number grows, add the senders' networks to the peer's allowed IPs; "phloem explain %s SOURCE" checks one.`, x.Group),
			})
		}
	}
}

// wireGuardFault returns the first mistake, or no text.
func (x Explainer) wireGuardFault(l status.Link) (text, fix string) {
	w, t := l.WireGuard, x.terms()
	add := func(p netip.Prefix) string {
		return fmt.Sprintf(`Add %s to the peer's allowed IPs; "wg show %s allowed-ips" lists them.`, p, l.Interface)
	}
	peer := w.PeerOf(x.Group)
	switch {
	case len(w.Peers) == 0:
		return fmt.Sprintf("The WireGuard interface %s has no peer.", l.Interface), fmt.Sprintf(`Add one with "wg set %s peer".`, l.Interface)
	case peer == nil:
		return fmt.Sprintf("WireGuard sends nothing for %s on %s, since no peer is allowed that address.", x.Group, l.Interface), add(groupaddr.All(x.Group))
	case w.PeerOf(t.allPIMRouters) == nil && !l.Passive:
		return fmt.Sprintf("WireGuard sends no PIM message on %s, since no peer is allowed %s.", l.Interface, t.allPIMRouters), add(groupaddr.All(x.Group))
	}
	for _, far := range x.sendersBeyond(l) {
		switch other := w.PeerOf(far.Addr()); {
		case other == nil:
			return fmt.Sprintf("WireGuard drops what comes from %s on %s, since no peer is allowed that address.", far.Addr(), l.Interface), add(far.Masked())
		case other != peer:
			return fmt.Sprintf("WireGuard sends a group only to one peer. On %s that is %s, but %s is behind %s.", l.Interface, peer.PublicKey, far.Addr(), other.PublicKey),
				"Give each peer that is to have multicast an interface of its own."
		}
	}
	switch heard := len(l.Neighbors) > 0 || l.Member.Reporter.IsValid(); {
	case !heard && x.Group.Is6() && !slices.ContainsFunc(peer.AllowedIPs, linkLocal6.Overlaps):
		return fmt.Sprintf("WireGuard drops the peer's PIM and MLD messages on %s, since it is allowed no link-local address.", l.Interface), add(linkLocal6)
	case (peer.Handshake == nil || *peer.Handshake > sessionLife) && slices.ContainsFunc(x.Paths, func(p status.Path) bool { return p.Interface == l.Interface }):
		return fmt.Sprintf("WireGuard has had no handshake with %s on %s in the last three minutes.", peer.PublicKey, l.Interface),
			"Check the keys and the endpoint at both ends, and that firewalls let the tunnel's UDP port pass."
	}
	return "", ""
}

// sendersBeyond lists addresses whose packets must come in by a link, each with the length of the prefix to allow.
func (x Explainer) sendersBeyond(l status.Link) (all []netip.Prefix) {
	single := func(a netip.Addr) netip.Prefix { return netip.PrefixFrom(a, a.BitLen()) }
	for _, n := range l.Neighbors {
		if n.Address.Is6() && linkLocal6.Contains(n.Address) {
			all = append(all, netip.PrefixFrom(n.Address, linkLocal6.Bits()))
		} else {
			all = append(all, single(n.Address))
		}
	}
	for _, p := range x.Paths {
		switch isRP := p.Address == x.Mapping.RP; {
		case p.Interface != l.Interface:
		case !isRP && p.Prefix.Bits() > 0:
			all = append(all, netip.PrefixFrom(p.Address, p.Prefix.Bits()))
		case !isRP || x.mode.Tunnel != "":
			all = append(all, single(p.Address))
		case p.Address.Is4() && len(l.Neighbors) == 0 && p.NextHop.Is4():
			all = append(all, single(p.NextHop))
		}
	}
	// A shared tree brings a source's packets whether or not there is a route to it.
	if from, _ := x.expected(); x.Source.IsValid() && from == l.Interface && !x.Path(x.Source).Reachable && x.mode.HasRP() {
		all = append(all, single(x.Source))
	}
	return all
}
