package msdp_test

import (
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/phloem-router/phloem/internal/protocols"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/wire"
)

func TestAnSABeforeTheFirstMemberIsJoinedFromTheCache(t *testing.T) {
	r := newRig(t, plain(a))
	r.announce(a, a)
	r.wantJoined(false)
	for range 2 {
		r.setMembers(group)
		r.wantJoined(true)
		r.setMembers()
		r.wantJoined(false)
	}
}

func TestTheSACacheOutlivesItsSessionAndExpires(t *testing.T) {
	r := newRig(t, plain(a))
	r.announce(a, a)
	r.run(100 * time.Second)
	r.announce(a, a)
	r.CloseMSDP(a, "it has died")
	r.run(209 * time.Second)
	r.setMembers(group)
	r.wantJoined(true)
	r.run(time.Second)
	r.wantCached(0)
	r.wantJoined(false)
}

func TestPeerRPFTakesTheFirstRuleThatMatches(t *testing.T) {
	loopback := ip("10.255.0.7") // behind 10.0.3.7, which is no peer
	for name, story := range map[string]struct {
		route mcast.Route
		bgp   mcast.BGPRoute
		rp    netip.Addr
		down  netip.Addr
		want  netip.Addr
	}{
		"the RP itself":                  {rp: a, bgp: mcast.BGPRoute{NextHop: b}, want: a},
		"BGP's next hop":                 {route: via(a), bgp: mcast.BGPRoute{NextHop: b, Neighbor: a}, want: b},
		"BGP's neighbour":                {route: via(a), bgp: mcast.BGPRoute{NextHop: farRP, Neighbor: b}, want: b},
		"the route's next hop":           {route: via(a), bgp: mcast.BGPRoute{FirstAS: 65001}, want: a},
		"the highest in the nearest AS":  {route: via(ip("10.0.3.7")), bgp: mcast.BGPRoute{FirstAS: 65001}, want: b},
		"one behind the same next hop":   {route: via(ip("10.0.3.7")), want: loopback},
		"the default, with no route":     {want: c},
		"the default, for one that died": {route: via(a), down: a, want: c},
		"nobody":                         {down: c},
	} {
		t.Run(name, func(t *testing.T) {
			fallback := plain(c)
			fallback.Default = true
			for _, from := range []netip.Addr{a, b, c, loopback} {
				r := newRig(t, plain(a), plain(b), fallback)
				r.routes[loopback] = via(ip("10.0.3.7"))
				r.config.MSDP.Peers = append(r.config.MSDP.Peers, plain(loopback))
				r.reload()
				r.connect(loopback)
				rp := story.rp
				if !rp.IsValid() {
					rp = farRP
				}
				r.bgp[a], r.bgp[b] = mcast.BGPRoute{HomeAS: 65001}, mcast.BGPRoute{HomeAS: 65001}
				r.routes[rp], r.bgp[rp] = story.route, story.bgp
				if r.CloseMSDP(story.down, "it has died"); from == story.down {
					continue
				}
				if r.announce(from, rp); (len(r.cache()) == 1) != (from == story.want) {
					t.Errorf("from %s the cache has %v", from, r.cache())
				}
			}
		})
	}
}

func TestMeshPeersEscapePeerRPFAndAreNotSentEachOthersSAs(t *testing.T) {
	d := ip("10.0.3.7")
	r := newRig(t, inMesh(a, "core"), inMesh(b, "core"), plain(c), inMesh(d, "edge"))
	r.routes[farRP] = via(c)
	r.announce(a, farRP)
	r.wantSent(a)
	r.wantSent(b)
	r.wantSent(c, entry(source, group, farRP))
	r.wantSent(d, entry(source, group, farRP))

	r.hear(c, sa(farRP, nil, source, group.Next()))
	for _, p := range []netip.Addr{a, b, d} {
		r.wantSent(p, entry(source, group.Next(), farRP))
	}
	r.wantSent(c)
}

func TestTwoMeshMembersWithOneOutsidePeerNeitherStarveTheRestNorKeepADeadSource(t *testing.T) {
	r := newRig(t, inMesh(a, "core"), inMesh(b, "core"), plain(c))
	r.announce(a, c)
	r.announce(c, c)
	r.announce(a, c)
	r.wantSent(b, entry(source, group, c))
	// The outside peer falls silent. Once the other member holds the entry, it is not sent back there.
	r.run(80 * time.Second)
	r.sent(a)
	r.announce(a, c)
	r.run(200 * time.Second)
	r.wantSent(a)
	r.run(10 * time.Second)
	r.wantCached(0)
}

func TestSAsAreAdvertisedFromTheCacheOnceAMinuteAndToANewPeerAtOnce(t *testing.T) {
	r := newRig(t, plain(a), plain(b))
	r.announce(a, a)
	r.wantSent(b, entry(source, group, a))
	for range 3 {
		for range 59 {
			r.run(time.Second)
			r.announce(a, a)
		}
		r.wantSent(b)
		r.run(time.Second)
		r.wantSent(b, entry(source, group, a))
	}
	r.connect(b)
	if got := r.sent(b); !slices.Equal(got, []string{"keepalive", entry(source, group, a)}) {
		t.Errorf("a new session was sent %v", got)
	}
}

func TestNoSAForASourceSpecificGroupIsAcceptedOrSent(t *testing.T) {
	r := newRig(t, inMesh(a, "core"), plain(b))
	for _, g := range []netip.Addr{ip("232.1.1.1"), ip("238.232.1.1")} {
		r.hear(a, sa(a, r.packet(source, g, 1, 8), source, g))
		r.register(&wire.Register{Packet: r.packet(source, g, 1, 8)})
	}
	r.wantDropped("ssm-range", 2)
	r.wantCached(0)
	r.wantSent(b)

	r.announce(a, a)
	r.config.Ranges[1].Groups = prefix("238.1.0.0/16")
	r.reload()
	r.wantSent(b)
	r.run(time.Minute)
	r.wantCached(0)
}

func TestBadEntriesCostThemselvesAndAFormatErrorItsSession(t *testing.T) {
	r := newRig(t, plain(a), plain(b))
	short := sa(a, nil, source, group)
	short[11] = 24
	r.hear(a, slices.Concat(short, []byte{99, 0, 4, 0}, sa(ip("224.1.1.1"), nil, source, group),
		sa(a, []byte("no packet"), group, group, ip("127.0.0.1"), group, source, source, source, ip("224.0.0.5"), source, group)))
	r.wantDropped("bad-entry", 6)
	r.wantDropped("unsupported", 1)
	r.wantDropped("bad-payload", 1)
	r.wantSent(b, entry(source, group, a))
	if r.ReceiveMSDP(a, []byte{1, 0, 2}) == nil {
		t.Error("the session goes on")
	}
	r.wantDropped("malformed", 1)
	if peers := r.Report(status.MSDP).MSDP.Peers; peers[0].State != "listen" || peers[0].Cached != 1 || peers[1].State != "established" {
		t.Errorf("the peers are %+v", peers)
	}
}

func TestKeepAlivesAreSentAndTheHoldTimerEndsASession(t *testing.T) {
	r := newRig(t, plain(a))
	r.config.MSDP.HoldTime = 0
	r.reload()
	for range 3 {
		r.hear(a, keepAliveBytes)
		r.run(59 * time.Second)
		early := r.sent(a)
		if r.run(time.Second); len(early) > 0 || !slices.Equal(r.sent(a), []string{"keepalive"}) {
			t.Fatalf("at %v no KeepAlive was sent, or %v before", r.now, early)
		}
	}
	r.run(14 * time.Second)
	r.sent(a)
	r.run(time.Second)
	if _, err := r.NextMSDP(a); err == nil || !r.woken[a] {
		t.Errorf("the session goes on, or its owner is not told: %v", err)
	}
}

func TestFiltersAndBoundariesStopSAsEachWay(t *testing.T) {
	filtered := plain(b)
	filtered.Filter = fib.Rules{{Direction: fib.Out, Source: prefix("10.9.0.0/24")}, {Direction: fib.In, Group: prefix("238.2.0.0/16")}}
	r := newRig(t, plain(a), filtered, plain(c))
	scoped := link(3)
	scoped.Settings.Boundaries = []netip.Prefix{prefix("238.1.0.0/16")}
	r.must(r.SetInterface(scoped))
	r.encapsulate(a, a, 1)
	r.wantSent(b)
	r.wantSent(c)
	r.hear(b, sa(b, nil, source, ip("238.2.0.1"), source, ip("238.3.0.1")))
	r.announce(c, c)
	r.wantSent(a, entry(source, ip("238.3.0.1"), b))
	r.wantDropped("sa-filter", 1)
	r.wantDropped("boundary", 1)

	r.config.MSDP.Peers[1].Filter = fib.Rules{{Direction: fib.In}}
	r.reload()
	r.wantSent(b, entry(source, group, a))
	r.wantCached(1)
}

func TestAPeersLimitRefusesOnlyItsOwnNewSAs(t *testing.T) {
	limited := plain(a)
	limited.Limit = 1
	r := newRig(t, limited, plain(b))
	for range 3 {
		r.run(200 * time.Second)
		r.hear(a, sa(a, nil, source, group, source, group.Next()))
	}
	r.hear(b, sa(b, nil, source, group, source, group.Next()))
	r.wantDropped("sa-limit", 3)
	r.wantCached(3)
	r.config.MSDP.Peers = r.config.MSDP.Peers[:1]
	r.reload()
	r.wantCached(1)
}

func TestANewSourceIsEncapsulatedForABoundedTime(t *testing.T) {
	silent := plain(c)
	silent.WithoutData = true
	r := newRig(t, plain(b), silent)
	var want []string
	for number := range byte(4) {
		r.register(&wire.Register{Packet: r.packet(source, group, number, 8)})
		r.run(500 * time.Millisecond)
		want = append(want, fmt.Sprint("data ", number, " ", b.Next()))
	}
	if r.stops != 0 {
		t.Error("the first hop was stopped while its packets were wanted")
	}
	if r.register(&wire.Register{Packet: r.packet(source, group, 9, 8)}); r.stops != 1 {
		t.Error("the first hop is not stopped")
	}
	r.wantSent(b, append(want, entry(source, group, b.Next()))...)
	r.wantSent(c, entry(source, group, c.Next()))
	r.run(5 * time.Minute)
	r.wantCached(0)
}

func TestAnRPAnnouncesTheSourcesWhoseDRItIsAlsoToPeersThatComeLater(t *testing.T) {
	local := ip("10.0.4.9")
	r := newRig(t, plain(b))
	r.divert(hosts, local, 1)
	r.wantSent(b, "data 1 "+b.Next().String(), entry(local, group, b.Next()))
	r.config.MSDP.Peers = nil
	r.reload()
	r.wantCached(0)
	r.config.MSDP.Peers = []mcast.MSDPPeer{plain(c)}
	r.reload()
	r.connect(c)
	r.wantSent(c, entry(local, group, c.Next()))
}

func TestSAsNeverNameTheAnycastAddress(t *testing.T) {
	careless := mcast.MSDPPeer{Address: c, Source: ourRP}
	r := newRig(t, inMesh(a, "core"), plain(b), careless)
	r.register(wire.NullRegister(source, group))
	r.wantSent(a, entry(source, group, a.Next()))
	r.wantSent(b, entry(source, group, b.Next()))
	r.wantSent(c, entry(source, group, a.Next()))

	// Those of a peer that names it are used, and leave the mesh group under this router's name.
	r.hear(a, sa(ourRP, nil, source, ip("238.2.0.1")))
	r.hear(b, sa(ourRP, nil, source, ip("238.3.0.1")))
	r.hear(a, sa(b.Next(), nil, source, ip("238.4.0.1")))
	r.wantCached(3)
	r.wantDropped("own-sa", 1)
	r.wantSent(a)
	r.wantSent(b, entry(source, ip("238.2.0.1"), b.Next()))

	r.config.MSDP.OriginatorID = farRP
	r.reload()
	r.wantSent(a, entry(source, group, farRP))
}

func TestDataIsDeliveredOnceAndPassedOnWhoeverBringsIt(t *testing.T) {
	r := newRig(t, inMesh(a, "core"), inMesh(b, "core"), plain(c))
	r.setMembers(group)
	for number := range byte(2) {
		r.encapsulate(a, a, number)
		r.encapsulate(b, a, number) // the same RP's, by another way
		r.encapsulate(b, b, number) // another RP's
	}
	r.wantSent(c, "data 0 "+a.String(), "data 0 "+b.String(), "data 1 "+a.String(), "data 1 "+b.String(), entry(source, group, a), entry(source, group, b))
	r.divert(1, source, 1)
	r.divert(1, source, 2)
	r.encapsulate(a, a, 2)
	r.wantDelivered(0, 1, 2)
}

func TestAPeerThatDoesNotReadCostsBoundedMemoryAndNoSA(t *testing.T) {
	r := newRig(t, plain(a), plain(b), plain(c))
	flood := sa(a, r.packet(source, group, 1, 8000), source, group)
	for range 1000 {
		r.hear(a, flood)
	}
	r.hear(c, sa(c, r.packet(source, group.Next(), 2, 8), source, group.Next()))
	got := r.sent(b)
	if len(got) > 600 || !slices.Contains(got, "data 2 "+c.String()) || !slices.Contains(got, entry(source, group, a)) {
		t.Errorf("%d messages had waited, which end in %v", len(got), got[len(got)-3:])
	}
}

func TestManySAsCostNoRoutingStateAndAreAdvertisedInParts(t *testing.T) {
	const count = 80 * 255
	r := newRig(t, plain(a), plain(b))
	for g := group; g != ip("238.1.81.1"); g = netip.AddrFrom4([4]byte{238, 1, g.As4()[2] + 1, 1}) {
		var pairs []netip.Addr
		for s := source; len(pairs) < 2*255; s = s.Next() {
			pairs = append(pairs, s, g)
		}
		r.hear(a, sa(a, nil, pairs...))
	}
	r.wantCached(count)
	if first, routes := len(r.sent(b)), r.Report(status.Routes).Routes; first != count || len(routes) > 2 {
		t.Fatalf("%d were passed on, and there are %d routes", first, len(routes))
	}
	r.run(time.Minute)
	soon := len(r.sent(b)) - 1 // for a KeepAlive
	if r.run(time.Second); soon > 2*255 || soon+len(r.sent(b)) != count {
		t.Errorf("%d were advertised at once, or not all in the end", soon)
	}
	if got := r.MSDPCache(prefix("238.1.2.0/23"), status.SourceActive{}); len(got) != 2*255 {
		t.Errorf("two groups have %d rows", len(got))
	}
	if r.Stop(); r.watches != 0 {
		t.Errorf("%d addresses are still watched", r.watches)
	}
}

func TestExplainNamesEachWayInWhichMSDPFails(t *testing.T) {
	for cause, spoil := range map[string]func(*rig){
		"":          func(r *rig) { r.announce(b, a); r.announce(a, a) },
		"msdp-down": func(r *rig) { r.CloseMSDP(a, "it does not answer") },
		"msdp-rpf":  func(r *rig) { r.announce(b, farRP) },
		"no-route":  func(r *rig) { delete(r.routes, source); r.announce(a, a) },
		"msdp-filter": func(r *rig) {
			r.config.MSDP.Peers[0].Filter = fib.Rules{{}}
			r.reload()
			r.announce(a, a)
		},
		"msdp-limit": func(r *rig) {
			r.config.MSDP.Peers[0].Limit = 1
			r.reload()
			r.hear(a, sa(a, nil, source, group.Next(), source, group))
		},
	} {
		r := newRig(t, plain(a), plain(b))
		r.setMembers(group)
		spoil(r)
		x := r.Inspect(group, netip.Addr{})
		for i, p := range x.Paths {
			if path, ok := r.ChooseFor(p.Address, r.routes[p.Address]); ok {
				x.Paths[i] = status.Path{Address: p.Address, Reachable: true, Interface: link(path.Interface).Name, NextHop: path.NextHop}
			}
		}
		protocols.Explain(&x)
		got := ""
		for _, p := range x.Problems {
			got += p.Cause
		}
		if got != cause {
			t.Errorf("want the cause %q, got %+v after %q", cause, x.Problems, x.Sentences)
		}
	}
}

func FuzzMSDPSession(f *testing.F) {
	seed := newRig(f)
	f.Add(slices.Concat(keepAliveBytes, sa(a, seed.packet(source, group, 1, 8), source, group.Next(), source, group)))
	f.Add(sa(ourRP, nil, source, ip("232.1.1.1"), source, group))
	f.Fuzz(func(t *testing.T, stream []byte) {
		r := newRig(t, inMesh(a, "core"), plain(b))
		r.setMembers(group)
		_ = r.ReceiveMSDP(a, stream) // it may cost this session
		r.run(0)
		if _, err := r.NextMSDP(b); err != nil {
			t.Fatal(err)
		}
		if got := r.Report(status.MSDP).MSDP.Peers[0].Cached; got != len(r.cache()) {
			t.Fatalf("the peer counts %d of %v", got, r.cache())
		}
		r.run(210 * time.Second)
		r.wantCached(0)
	})
}
