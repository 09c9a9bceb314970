package mtrace

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"github.com/phloem-router/phloem/internal/explain"
	"github.com/phloem-router/phloem/internal/mtrace/codec"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast"
)

// This file writes a hop into a response block.

// These are IANAipRouteProtocol and IANAipMRouteProtocol. Bidirectional PIM has no number of its own.
var (
	routingProtocols   = map[string]uint16{"kernel": 1, "connected": 2, "static": 3, "ebgp": 14, "ibgp": 14}
	multicastProtocols = map[string]uint16{"nimpim": 1, "static": 3, "cbt": 7, "sparse": 8, "ssm": 8, "bidir": 8, "bidir-ump": 8, "dense": 9, "proxy": 10}
)

func (v view) block(m codec.Message, h hop, all links) codec.Block {
	if h.code == codec.WrongLastHop {
		return codec.Block{Code: h.code}
	}
	lower, upper := all.named(h.lower), all.named(h.upper)
	d := codec.Detail{Code: h.code, AtRP: h.atRP, Relayed: h.relayed, Router: v.identity(all), In: h.upper, Out: h.lower, Tunnel: h.tunnel}
	b := codec.Block{
		Arrival: codec.TimeOf(time.Now()), Upstream: h.next, Code: h.code, Routing: routingProtocols[h.route.Origin],
		InPackets: codec.NoCount, OutPackets: codec.NoCount, Packets: codec.NoCount, Mask: uint8(max(v.Path(v.Source).Prefix.Bits(), 0)),
	}
	if m.Client.Is6() {
		b.InID, b.OutID, b.Local = uint32(upper.Index), uint32(lower.Index), cmp.Or(routable(upper, m.Client), d.Router)
	} else {
		b.In, b.Out = cmp.Or(v.Link(h.upper).Address, routable(upper, m.Client)), cmp.Or(v.Link(h.lower).Address, routable(lower, m.Client))
	}
	// REACHED_RP comes before the codes of step 11.
	if h.atRP && slices.Contains([]codec.Code{codec.NoError, codec.PruneSent, codec.PruneRcvd, codec.NotForwarding}, h.code) {
		b.Code = codec.ReachedRP
	}
	if e := v.entry; m.Group.IsValid() {
		b.Multicast, d.Mode, d.Packets = multicastProtocols[v.Mapping.Mode], v.Mapping.Mode, e.Packets
		switch {
		case e.Source.IsValid():
			b.Packets, d.Counted = e.Packets, codec.OfSource
		case e.Group.IsSingleIP():
			b.Packets, b.Network, b.Mask, d.Counted = e.Packets, true, codec.GroupState(m.Client.Is6()), codec.OfGroup
		case e.Group.IsValid() && (len(e.Out) > 0 || e.Border || h.tunnel == explain.IPinIP):
			// The range's entry carries the stream. The standard block has no way to say whose its count is.
			b.Mask, d.Counted = codec.GroupState(m.Client.Is6()), codec.OfRange
		}
		p, secondary := v.problem(h, m.Asks(codec.SourceSide))
		d.Cause, d.Text, d.Secondary = p.Cause, p.Text, secondary
	}
	if m.Asks(codec.WantDetail) {
		b.Augmented = []codec.Augmented{d.Augmented()}
	}
	return b
}

// routable returns a link's first address of a family that is not link-local, or the zero Addr.
func routable(l mcast.Interface, like netip.Addr) netip.Addr {
	for _, p := range l.Addresses {
		if a := p.Addr(); a.Is6() == like.Is6() && a.IsGlobalUnicast() {
			return a
		}
	}
	return netip.Addr{}
}

// identity is a loopback's address if there is one. It is never that of an RP which several routers may have.
func (v view) identity(all links) netip.Addr {
	for _, loopback := range []bool{true, false} {
		for _, l := range all {
			l.Addresses = slices.DeleteFunc(slices.Clone(l.Addresses), func(p netip.Prefix) bool {
				return p.Addr() == v.Mapping.RP && (len(v.AnycastRP) > 0 || v.MSDP != nil)
			})
			if a := routable(l, v.Group); a.IsValid() && l.Loopback == loopback && v.Link(l.Name).Interface != "" {
				return a
			}
		}
	}
	return netip.Addr{}
}

// problem chooses among those of "explain" one that concerns the hop's links, and a secondary one only for want of another.
func (v view) problem(h hop, sourceSide bool) (chosen status.Problem, secondary bool) {
	in, out := h.upper, h.lower
	if sourceSide {
		in, out = out, in
	} else if h.atRP && in == "" {
		in = v.Path(v.Source).Interface // by which Registers are likely to come
	}
	for _, p := range v.Problems {
		// Both of two routers learn from Hellos that they disagree, and the one that the packets reach later is named.
		heard := p.Cause == explain.Disagreement && p.Interface == out &&
			!slices.ContainsFunc(v.Drops, func(d status.Drop) bool { return d.From == p.Peer && !d.AnyGroup })
		switch {
		case p.Interface != "" && p.Interface != in && p.Interface != out && h.code != codec.NoRoute:
		case p.Cause == explain.NoNeighbor && h.tunnel != "":
		case p.Cause != explain.NoForwarder && p.Cause != explain.OneWayLink && !heard:
			return p, false
		case !secondary:
			chosen, secondary = p, true
		}
	}
	return chosen, secondary
}
