package instance

import (
	"slices"
	"strings"

	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/wire"
)

// A handler is one IP protocol of a PacketHandler.
type handler struct {
	protocol.IPProtocol
	protocol.PacketHandler
}

// IPProtocols lists those that are enabled.
func (in *Instance) IPProtocols() (wanted []protocol.IPProtocol) {
	for _, h := range in.handlers {
		if h.Enabled() {
			wanted = append(wanted, h.IPProtocol)
		}
	}
	return wanted
}

// handlerOf returns nil for an unknown protocol.
func (in *Instance) handlerOf(number int) *handler {
	if i := slices.IndexFunc(in.handlers, func(h handler) bool { return h.Number == number }); i >= 0 {
		return &in.handlers[i]
	}
	return nil
}

func (in *Instance) protocolName(number int) string {
	switch number {
	case protocolData:
		return "data"
	case in.env.Family.Membership():
		return strings.ToLower(in.env.Family.MembershipName())
	case wire.ProtocolPIM:
		return "pim"
	}
	return in.handlerOf(number).Name
}

// receiveOther is for a PacketHandler's protocol. The link may be nil.
func (in *Instance) receiveOther(l *link, p Packet) {
	h := in.handlerOf(p.Protocol)
	if h == nil || !h.Enabled() || l == nil && p.Destination.IsMulticast() {
		return
	}
	parse := func(payload []byte) (m protocol.Message, err error) {
		if h.Port != 0 {
			if payload, err = udpPayload(p, h.Port); err != nil {
				return nil, err
			}
		}
		return h.Parse(payload)
	}
	receive(in, l, p, parse, func(p Packet, m protocol.Message) string {
		envelope := protocol.Envelope{From: p.Source, To: p.Destination, TOS: p.TOS, TTL: p.TTL}
		if l != nil {
			envelope.Via, l.Used = &l.Link, true
		}
		switch {
		case !in.env.Family.IsUnicast(p.Source):
			return "bad-source"
		case h.Port != 0 && p.Destination != h.Group && p.Destination != h.SecondGroup:
			return protocol.WrongDestination
		case h.Port != 0:
			envelope.Link = &l.Link
		case p.Destination != h.Group && !in.env.Owns(p.Destination):
			return protocol.WrongDestination
		case p.Destination != h.Group:
		case !l.Allows(p.Source):
			return neighborFilter
		default:
			envelope.Link = &l.Link
		}
		return h.Hear(envelope, m)
	})
}

// Note is that of protocol.Observer.
func (in *Instance) Note(a protocol.Answer) {
	r := request{protocol: a.Protocol, from: a.From, group: a.Group, source: a.Source}
	if a.Link != nil {
		r.link = a.Link.Index
	}
	in.note(r, refusal{reason: a.Reason, lifetime: untilRepeated})
}
