package dataplane

import (
	"bytes"
	"net/netip"
	"testing"
	"time"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"

	"github.com/phloem-router/phloem/internal/ipheader"
	"github.com/phloem-router/phloem/internal/testenv"
	"github.com/phloem-router/phloem/mcast/fib"
)

// A raisedKind is a form of raised packet that a trial has to meet.
type raisedKind struct{ ipv6, diverted, wouldExpire bool }

func (r *trial) raises() (list fib.Raises) {
	for range pick(r, 0, 1, 2, 4) * len(r.families) {
		r.chooseFamily()
		list = append(list, fib.Raise{Groups: prefix(r.group(), pick(r, 4, 8, 8, 9, 17, 32)), To: pick[uint8](r, 0, 1, 2, 2, 3, 64, 255)})
	}
	return list
}

// raisedTTL reads from a packet that the reference has handled with which TTL it counts as having come.
func (r *trial) raisedTTL(s spec, handled []byte, v fib.Verdict) byte {
	if v.Drop != 0 {
		return s.ttl
	}
	r.raised[raisedKind{s.group.Is6(), v.Diverted, s.ttl == 1}] = true
	if v.Diverted {
		return *ipheader.TTL(handled)
	}
	return *ipheader.TTL(handled) + 1
}

// raising has a link raise one flow's group for the /24 of its source.
func raising(on *link, s spec, to uint8) fib.Changes {
	return fib.Changes{Networks: []fib.NetworkChange{{
		Interface: on.Index, Raises: fib.Raises{{Groups: s.key().Group, To: to}}, RaiseFrom: []netip.Prefix{netip.PrefixFrom(s.source, 24).Masked()},
	}}}
}

func TestOnlyTheListedGroupsOfALinksOwnSourcesAreRaised(t *testing.T) {
	eachPlane(t, func(t *testing.T, choice string) {
		a, b := newVeth(t, 1500), newVeth(t, 1500)
		w, plane := newWires(t, a, b), floodingBoth(t, choice, a, b)
		for group, stranger := range map[string]string{"239.255.255.250": "10.1.0.1", "ff05::c": "2002::1"} {
			s := plain(group, 0)
			// Each goes twice, so that the second could be served from the flow cache.
			expect := func(in *link, s spec, arrives, countsAs byte, out ...*link) {
				t.Helper()
				for range 2 {
					s.payload = append(s.payload, byte(in.Index), arrives, countsAs)
					w.send(in, s.withTTL(arrives))
					w.expect(flooded(s.withTTL(countsAs), out...))
				}
			}
			expect(a, s, 2, 2, b)
			must(t, plane.Apply(raising(a, s, 5)))
			expect(a, s, 9, 9, b)
			expect(a, s, 2, 5, b)
			expect(a, s, 1, 5, b)
			expect(a, s, 5, 5, b)
			expect(a, s, 0, 0)
			expect(b, s, 1, 1)
			otherGroup, otherSource := s, s
			otherGroup.group, otherSource.source = s.group.Next(), netip.MustParseAddr(stranger)
			for _, other := range []spec{otherGroup, otherSource} {
				expect(a, other, 1, 1)
				expect(a, other, 3, 3, b)
			}
			must(t, plane.Apply(fib.Changes{Networks: []fib.NetworkChange{{Interface: a.Index}}}))
			expect(a, s, 1, 1)
			expect(a, s, 3, 3, b)
		}
	})
}

func TestTheRoutersOwnSocketsGetARaisedPacketAsItCame(t *testing.T) {
	eachPlane(t, func(t *testing.T, choice string) {
		a, b := newVeth(t, 1500), newVeth(t, 1500)
		w, plane := newWires(t, a, b), floodingBoth(t, choice, a, b)
		for group, address := range map[string]string{"239.1.1.1": "10.0.0.254", "ff05::1": "2001:db8::fe"} {
			s, own := plain(group, udpGroup.Port), member(t, a.Name, address)
			must(t, own.SetReadDeadline(time.Now().Add(patience)))
			must(t, plane.Apply(raising(a, s, 7)))
			for _, divert := range []fib.Match{0, fib.Accepted} {
				entry := &fib.Entry{Tree: 1, Out: indexes(b), Divert: divert}
				must(t, plane.Apply(fib.Changes{Entries: []fib.EntryChange{{Key: s.key(), Entry: entry}}}))
				if w.send(a, s.withTTL(1)); divert != 0 {
					if u := nextUpcall(t, plane); !bytes.Equal(u.Packet, s.withTTL(7).packet()) {
						t.Errorf("diverted %x, want it with a TTL of 7", u.Packet)
					}
				}
				var ttl int
				if isIPv6(own) {
					conn := ipv6.NewPacketConn(own)
					must(t, conn.SetControlMessage(ipv6.FlagHopLimit, true))
					_, control, _, err := conn.ReadFrom(make([]byte, 100))
					must(t, err)
					ttl = control.HopLimit
				} else {
					conn := ipv4.NewPacketConn(own)
					must(t, conn.SetControlMessage(ipv4.FlagTTL, true))
					_, control, _, err := conn.ReadFrom(make([]byte, 100))
					must(t, err)
					ttl = control.TTL
				}
				if ttl != 1 {
					t.Errorf("a socket of the router got %s with a TTL of %d", group, ttl)
				}
			}
		}
	})
}

// Identical packets that one other neighbour brings with one TTL would otherwise pass for a stream on a new path.
func TestARaisedPacketThatReturnsToItsLinkIsALoop(t *testing.T) {
	eachPlane(t, func(t *testing.T, choice string) {
		onOneProcessor(t)
		a, b := newVeth(t, 1500), newVeth(t, 1500)
		w, plane := newWires(t, a, b), floodingBoth(t, choice, a, b)
		for _, group := range []string{"239.255.255.250", "ff05::c"} {
			s := plain(group, 0)
			must(t, plane.Apply(raising(a, s, 8)))
			back := s.withTTL(6).frame(a)
			back[11]++ // from another MAC
			for range 3 {
				w.send(a, s.withTTL(1))
				w.send(a, s.withTTL(1))
				w.inject(a, back, offload{})
			}
			copies := s.withTTL(8).copies(b.Port)[0]
			w.expect(traffic{b.Index: {copies, copies, copies, copies, copies, copies}})
		}
		awaitCounts(t, plane, counts{"received": 18, "sent": 12, "loop": 6})
	})
}

func TestARegisterCarriesTheRaisedTTL(t *testing.T) {
	if !testenv.Isolate(t) {
		return
	}
	f, s := newFirstHop(t, newVeth(t, 1500), newVeth(t, 1500)), sized(10)
	must(t, f.plane.Apply(raising(f.in, s, 4)))
	f.send(f.in, s.withTTL(1))
	f.expectWrapped(s.withTTL(4))
}

func TestThePacketInARegisterIsNotRaised(t *testing.T) {
	if !testenv.Isolate(t) {
		return
	}
	r, s := newRP(t, newVeth(t, 1500)), sized(0).withTTL(3)
	r.apply(raising(r.in, s, 9))
	r.expectOpened(register(1, s.packet()), s, r.in, r.out)
}
