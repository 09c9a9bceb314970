package mtrace

import (
	"cmp"
	"fmt"
	"math"
	"net/netip"

	"github.com/phloem-router/phloem/internal/mtrace/codec"
)

// The values of Report.Outcome.
const (
	Arrives = "arrives"
	Stops   = "stops"
	Unknown = "unknown"
)

// A Report is the JSON of "phloem mtrace". Its texts may hold anything that a router has sent.
type Report struct {
	Source netip.Addr `json:"source,omitzero"`
	Group  netip.Addr `json:"group"`
	// Client is the address to which the routers have replied.
	Client netip.Addr `json:"client"`
	// Hops run from the receiver to the source.
	Hops []Hop `json:"hops"`
	// Complete is true if they reach the source, or without one the RP.
	Complete bool   `json:"complete"`
	Outcome  string `json:"outcome"`
	// Hop numbers the one at fault, from 1. It is absent if that Router is one that does not answer.
	Hop    int        `json:"hop,omitempty"`
	Router netip.Addr `json:"router,omitzero"`
	// Cause is a name that stays. Text and Notes are in words that may change.
	Cause string   `json:"cause,omitempty"`
	Text  string   `json:"text"`
	Notes []string `json:"notes"`
}

// A Hop is a router, with In and Out in the direction of the packets.
type Hop struct {
	Router netip.Addr `json:"router,omitzero"`
	// In and Out are names where the router gives them, and otherwise addresses or indexes.
	In  string `json:"in,omitempty"`
	Out string `json:"out,omitempty"`
	// Next is the router to which it passes the trace.
	Next netip.Addr `json:"next,omitzero"`
	Mode string     `json:"mode,omitempty"`
	// RP is true at the RP or on its link, and SourceSide where the packets still travel toward it, in any Tunnel.
	RP         bool   `json:"rp,omitempty"`
	SourceSide bool   `json:"source_side,omitempty"`
	Tunnel     string `json:"tunnel,omitempty"`
	// Code is the RFC's name of the Forwarding Code.
	Code string `json:"code"`
	// Counted says whose packets share the count: "source", "group" or "range".
	Counted string  `json:"counted,omitempty"`
	Packets *uint64 `json:"packets,omitempty"`
	// New is by how much Packets has grown between the two traces, and Rate that in a second.
	New  *uint64  `json:"new_packets,omitempty"`
	Rate *float64 `json:"packets_per_second,omitempty"`
	// Cause and Text are those of a problem that the router sees.
	Cause string `json:"cause,omitempty"`
	Text  string `json:"text,omitempty"`

	// fault is the code that keeps the router from forwarding.
	fault              codec.Code
	secondary, relayed bool
	// address is on the link toward the source, if the trace has gone that way.
	address netip.Addr
	at      codec.Time
	// span is the seconds between the two counts.
	span float64
}

func hopOf(b codec.Block, sourceSide bool) Hop {
	h := Hop{
		Router: cmp.Or(b.Local, b.Out, b.In), In: interfaceOf(b.In, b.InID), Out: interfaceOf(b.Out, b.OutID), Next: b.Upstream,
		RP: b.Code == codec.ReachedRP, SourceSide: sourceSide, Code: b.Code.String(), fault: b.Code, address: cmp.Or(b.Local, b.In), at: b.Arrival,
	}
	if b.Packets != codec.NoCount && b.Arrival != 0 {
		if h.Packets, h.Counted = &b.Packets, codec.OfSource; b.Network {
			h.Counted = codec.OfGroup
		}
	}
	if d, ok := b.Detail(); ok {
		h.Router, h.In, h.Out, h.Mode, h.RP, h.Tunnel = cmp.Or(d.Router, h.Router), d.In, d.Out, d.Mode, d.AtRP, d.Tunnel
		h.Cause, h.Text, h.fault, h.secondary, h.relayed = d.Cause, d.Text, d.Code, d.Secondary, d.Relayed
		if d.Counted != "" {
			h.Packets, h.Counted = &d.Packets, d.Counted
		}
		if b.Code == codec.NoSpace {
			h.Code = d.Code.String()
		}
	}
	if h.fault == codec.ReachedRP || h.fault == codec.NoSpace || h.fault == codec.InfoHidden || h.fault == codec.ReachedGW {
		h.fault = codec.NoError
	}
	if sourceSide {
		h.In, h.Out = h.Out, h.In
	}
	return h
}

// is reports whether two blocks are of one router. A link-local address may be any number of routers'.
func (h Hop) is(other Hop) bool { return h.Router == other.Router && h.Router.IsGlobalUnicast() }

// since compares the hop with what it was in the first trace, unless its entry has been replaced.
func (h *Hop) since(old Hop) {
	h.span = h.at.Since(old.at).Seconds()
	if h.Packets != nil && old.Packets != nil && h.Counted == old.Counted && *h.Packets >= *old.Packets && h.span > 0 {
		h.New = new(*h.Packets - *old.Packets)
		h.Rate = new(math.Round(float64(*h.New)/h.span*10) / 10)
	}
}

func (h Hop) flows() bool { return h.New != nil && *h.New > 0 }

// isIdle takes a router without an entry to have had no packet, since the first would have made one.
func (h Hop) isIdle() bool { return h.New != nil && *h.New == 0 || h.Packets == nil && h.Mode != "" }

func interfaceOf(address netip.Addr, index uint32) string {
	switch {
	case address.IsValid():
		return address.String()
	case index != 0:
		return fmt.Sprint("#", index)
	}
	return ""
}
