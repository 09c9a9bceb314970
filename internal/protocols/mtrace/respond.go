package mtrace

import (
	"cmp"
	"context"
	"errors"
	"net/netip"
	"slices"
	"time"

	"github.com/phloem-router/phloem/internal/mtrace/codec"
	"github.com/phloem-router/phloem/mcast"
)

// This file turns a message into those that are sent (RFC 8487, sections 4.1.2 to 4.4).

// maxPacket is IPv6's bound. It holds for IPv4 too, since a Reply may not be fragmented and has other links to cross.
const maxPacket = 1280

// handle counts the message, and returns what is to be sent.
func (s *service) handle(ctx context.Context, data []byte, e envelope, now time.Time) (packets []packet) {
	m, err := codec.Parse(data, e.from.Is6())
	if err == nil {
		err = s.admit(m, e, now)
	}
	if err == nil {
		packets, err = s.respond(ctx, m, e)
	}
	switch {
	case err == nil:
		s.count("received", m.Type.String())
	case errors.As(err, new(refusal)), errors.As(err, new(codec.Error)):
		s.count("dropped", err.Error())
	case !errors.Is(err, context.Canceled):
		s.count("dropped", "failed")
		s.router.Limited.Warn("cannot answer an mtrace message", "error", err)
	}
	return packets
}

func (s *service) respond(ctx context.Context, m codec.Message, e envelope) ([]packet, error) {
	all := links(s.router.Links())
	arrival := all.find(func(l mcast.Interface) bool { return l.Index == e.index })
	if !e.to.IsLinkLocalMulticast() && !all.own(e.to) {
		return nil, refusal("wrong-destination")
	}
	v := view{lower: arrival.Name, isQuery: m.Type == codec.Query}
	if v.isQuery {
		onLink, err := s.verifyClient(ctx, e, arrival, all)
		if err != nil {
			return nil, err
		} else if !onLink {
			v.lower = ""
		}
	}
	// Without a group only the links and the routes matter, and those are among the facts of any.
	facts, err := s.router.Explain(ctx, cmp.Or(m.Group, codec.AllRouters(m.Client)), m.Source)
	if err == nil && !v.isQuery {
		err = s.verifyPeer(e.from, facts.Link(arrival.Name))
	}
	if err != nil {
		return nil, err
	}
	v.Explanation, v.mode, v.entry = &facts, s.router.Mode(facts.Mapping.Mode), facts.Entry(m.Source)
	h := v.hopFor(m)
	if e.to.IsMulticast() && (h.code == codec.WrongLastHop || !v.isQuery && (h.code == codec.WrongIf || h.code == codec.RPFIf)) {
		return nil, refusal("wrong-last-hop") // it is for another router of the link
	}
	return s.packets(m, h, v.block(m, h, all), all, facts.Link(h.upper).Address)
}

// packets adds the block to the message, and addresses that to the next router or to the client.
func (s *service) packets(m codec.Message, h hop, b codec.Block, all links, upperAddress netip.Addr) (packets []packet, err error) {
	upper, traced := all.named(h.upper), m.Traced()
	room := min(maxPacket, cmp.Or(upper.MTU, maxPacket)) - headersSize(m.Client)
	whole := m
	if whole.Blocks = append(slices.Clone(m.Blocks), b); len(whole.Marshal()) > room && len(m.Blocks) > 0 {
		m.Type, m.Blocks[len(m.Blocks)-1].Code = codec.Reply, codec.NoSpace
		b.Augmented = slices.Insert(b.Augmented, 0, codec.Returned(traced))
		packets, whole.Blocks = []packet{{message: m}}, []codec.Block{b}
	}
	if h.ends || traced+1 >= int(m.Hops) {
		whole.Type = codec.Reply
		packets = append(packets, packet{message: whole})
	} else {
		whole.Type = codec.Request
		packets = append(packets, packet{whole, upperAddress, netip.AddrPortFrom(h.next, codec.Port), upper.Index})
	}
	for i := range packets {
		if p := &packets[i]; p.message.Type == codec.Reply {
			p.from, p.to = routable(all.named(h.lower), m.Client), netip.AddrPortFrom(m.Client, m.Port)
			if all.own(m.Client) {
				continue
			}
			if p.index, err = s.router.VRF.Egress(m.Client); err != nil {
				return nil, refusal("no-route")
			}
		}
	}
	return packets, nil
}

// headersSize is that of IP and UDP together.
func headersSize(like netip.Addr) int {
	if like.Is6() {
		return 48
	}
	return 28
}
