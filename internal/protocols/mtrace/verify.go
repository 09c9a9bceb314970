package mtrace

import (
	"context"
	"net/netip"
	"slices"
	"time"

	"github.com/phloem-router/phloem/internal/mtrace/codec"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast"
)

// This file decides which messages are answered (RFC 8487, sections 4.1.1, 4.2.1 and 9).

// A refusal is the reason under which a message is counted as dropped.
type refusal string

func (r refusal) Error() string { return string(r) }

const (
	sendFailed = "send-failed"

	// burst is how much of the rate can be saved up, since one trace is several messages in quick succession.
	burst = 3 * time.Second
	// duplicateTime is for how long a Query is remembered.
	duplicateTime = 10 * time.Second
	// lowestPort keeps Replies from the well-known services of a client.
	lowestPort = 1024
	// maxHeader bounds a header with its Extended Query Blocks, so that a response block always finds room after them.
	maxHeader = 128
)

type queryKey struct {
	client netip.Addr
	id     uint16
}

// admit makes the checks that cost the router's loop nothing. What they refuse uses none of the rate.
func (s *service) admit(m codec.Message, e envelope, now time.Time) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	header, key := m, queryKey{m.Client, m.ID}
	header.Blocks = nil
	last, seen := s.queries.Get(key)
	switch isQuery := m.Type == codec.Query; {
	case !s.router.VRF.Has(e.index):
		return refusal("wrong-vrf")
	case m.Type == codec.Reply:
		return refusal("unexpected-reply")
	case !holds(s.settings.Clients, m.Client):
		return refusal("client-filter")
	case m.Port < lowestPort || m.Port == codec.Port:
		return refusal("bad-port")
	case isQuery && e.from != m.Client:
		return refusal("bad-source")
	case !isQuery && e.ttl != codec.AdjacentTTL:
		return refusal("bad-ttl")
	case m.Traced() >= int(m.Hops):
		return refusal("hop-limit")
	case len(header.Marshal()) > maxHeader:
		return refusal("too-big")
	case isQuery && seen && now.Sub(last) < duplicateTime:
		return refusal("duplicate")
	}
	paid := now.Add(max(s.paidUntil.Sub(now), 0) + time.Second/time.Duration(s.settings.Rate))
	if paid.Sub(now) > burst {
		return refusal("rate-limit")
	}
	if s.paidUntil = paid; m.Type == codec.Query {
		*s.queries.At(key) = now
	}
	return nil
}

// links are all of the VRF's, whether or not the router runs on them.
type links []mcast.Interface

func (all links) find(wanted func(mcast.Interface) bool) mcast.Interface {
	if i := slices.IndexFunc(all, wanted); i >= 0 {
		return all[i]
	}
	return mcast.Interface{}
}

func (all links) named(name string) mcast.Interface {
	return all.find(func(l mcast.Interface) bool { return l.Name == name })
}

func (all links) own(a netip.Addr) bool {
	return slices.ContainsFunc(all, func(l mcast.Interface) bool {
		return slices.Contains(l.LinkLocals, a) || slices.ContainsFunc(l.Addresses, func(p netip.Prefix) bool { return p.Addr() == a })
	})
}

// verifyClient requires a Query to come from where its Reply will go. It reports whether the client is a host on that link.
func (s *service) verifyClient(ctx context.Context, e envelope, arrival mcast.Interface, all links) (onLink bool, err error) {
	adjacent := e.ttl == codec.AdjacentTTL || e.to.IsMulticast()
	switch {
	case all.own(e.from) && e.ttl == codec.AdjacentTTL && !e.to.IsMulticast():
		return false, nil
	case all.own(e.from):
		return false, refusal("own-address")
	case holds(arrival.Addresses, e.from) || holds(arrival.Peers, e.from):
		return true, nil
	}
	route, err := s.router.Path(ctx, e.from)
	if err == nil && !slices.ContainsFunc(route.Paths, func(h status.Hop) bool { return h.Interface == arrival.Name }) {
		err = refusal("wrong-interface")
	}
	return adjacent, err
}

// verifyPeer requires a Request to come from a router.
func (s *service) verifyPeer(from netip.Addr, arrival status.Link) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !arrival.HasNeighbor(from) && !holds(s.settings.Peers, from) {
		return refusal("not-a-neighbor")
	}
	return nil
}
