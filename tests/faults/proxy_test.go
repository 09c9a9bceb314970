package faults_test

import (
	"fmt"
	"net"
	"slices"
	"strings"
	"testing"

	"golang.org/x/net/ipv4"

	"github.com/phloem-router/phloem/internal/status"
)

const proxiedGroup, proxiedGroup6, proxiedChannel = "239.1.1.1", "ff1e::1", "232.1.1.1"

// A household is a provider r1 with a source, and a proxy r2 with a viewer and no route to that source. The two are yet to be linked.
type household struct {
	*network
	provider, gateway *router
	studio, tv        *host
}

func newHousehold(t *testing.T, plane string) *household {
	t.Helper()
	n := newNetwork(t, 2)
	h := &household{network: n, provider: n.r[1], gateway: n.r[2], studio: n.host(1), tv: n.host(2)}
	n.usePlane(plane)
	h.provider.sections["groups"] = "[{range: 239.0.0.0/8, mode: bidir, rp: 10.255.0.1}, {range: ff1e::/16, mode: bidir, rp: 2001:db8:1::1}]"
	h.gateway.sections["groups"] = "[{range: 224.0.0.0/4, mode: proxy, upstream: r1}, {range: ff00::/8, mode: proxy, upstream: r1}]"
	h.provider.ip("address add 2001:db8:1::1/64 dev h1")
	h.studio.ip("address add 2001:db8:1::9/64 dev r1", "route add ::/0 dev r1")
	h.tv.ip("address add 2001:db8:2::9/64 dev r2", "route add ::/0 dev r2")
	h.provider.set("r2", "address: 10.0.12.1/24", "passive: true")
	h.gateway.set("r1")
	return h
}

func (h *household) cable() *household {
	connect(h.provider.node, h.gateway.node)
	h.gateway.ip("address add 10.0.12.2/24 dev r1")
	return h
}

// start has the proxy hear the provider's first query.
func (h *household) start() {
	h.gateway.start()
	h.provider.start()
}

// watch establishes a stream in each family, and one of a source-specific group.
func (h *household) watch() (all streams) {
	studio6 := &host{h.studio.node, h.studio.link, addr("2001:db8:1::9")}
	all = streams{join(h.studio, proxiedGroup, h.tv).send(), join(studio6, proxiedGroup6, h.tv).send(), join(h.studio, proxiedChannel, h.tv).send()}
	all.awaitFlowing()
	for i, probe := range all {
		probe.stop()
		all[i] = probe.send()
	}
	return all
}

func (h *household) awaitUpstream(what string, holds func(status.ProxyUpstream) bool) {
	h.t.Helper()
	await(h.t, "the upstream interface "+what, func() bool { return holds(h.gateway.show(status.Proxy).Proxy.Upstreams[0]) })
}

func TestAProxyLosesNothingToANewAddressOrAReload(t *testing.T) {
	eachPlane(t, func(t *testing.T, plane string) {
		h := newHousehold(t, plane).cable()
		h.start()
		all := h.watch()
		h.gateway.ip("address del 10.0.12.2/24 dev r1")
		h.awaitUpstream("to borrow an address", func(u status.ProxyUpstream) bool { return u.Borrowed })
		all.awaitFlowing()
		h.gateway.ip("address add 10.0.12.3/24 dev r1")
		await(t, "reports from the new address", func() bool {
			return slices.ContainsFunc(h.provider.show(status.Members).Members, func(m status.Member) bool { return m.Reporter == addr("10.0.12.3") })
		})
		h.gateway.add("groups", "{range: 239.9.0.0/16, mode: bidir, rp: 10.255.0.2}")
		h.gateway.reload()
		all.expectWhole()
		if heard := h.provider.count("received", "hello") + h.provider.count("received", "query"); heard > 0 {
			t.Errorf("the provider heard %d Hellos and queries", heard)
		}
	})
}

func TestAProxyLosesNothingToACrash(t *testing.T) {
	t.Parallel()
	h := newHousehold(t, "ebpf").cable()
	h.start()
	all := h.watch()
	h.gateway.crashAndRestart()
	h.gateway.awaitTakeover()
	h.gateway.expectLogged("relearning is complete")
	all.expectWhole()
}

// A tun device has no Ethernet header and a new index each time, as PPP's has.
func TestAProxyFollowsAPointToPointLinkThatIsMadeAnew(t *testing.T) {
	eachPlane(t, func(t *testing.T, plane string) {
		h := newHousehold(t, plane)
		dial := func(session int) {
			tunnel(h.provider.node, h.gateway.node)
			h.gateway.ip(fmt.Sprintf("address add 10.0.12.%d peer 10.0.12.1 dev r1", session))
		}
		h.start()
		dial(2)
		all := h.watch()
		h.gateway.ip("link del dev r1")
		h.provider.ip("link del dev r2")
		h.awaitUpstream("to be gone", func(u status.ProxyUpstream) bool { return !u.Up })
		if out, _ := h.gateway.try("", phloem, "explain", proxiedGroup, "--socket", h.gateway.path("s")); !strings.Contains(out, "Problem (link-down)") {
			t.Errorf("explain says:\n%s", out)
		}
		dial(3)
		all.expectRecovered()
	})
}

func TestAProxyHoldsAThousandGroupsBelowAnOlderQuerier(t *testing.T) {
	t.Parallel()
	const count = 1000
	h := newHousehold(t, "ebpf").cable()
	h.provider.set("r2", "igmp: {version: 2}")
	h.start()
	h.awaitUpstream("to fall back", func(u status.ProxyUpstream) bool { return u.Version == 2 })
	var sockets []net.PacketConn
	h.tv.do(func() (err error) {
		for i, g := 0, addr("239.2.0.1"); i < count && err == nil; i, g = i+1, g.Next() {
			if i%10 == 0 { // since Linux limits each socket's groups
				conn, err := net.ListenPacket("udp4", ":0")
				if err != nil {
					return err
				}
				sockets = append(sockets, conn)
			}
			err = ipv4.NewPacketConn(sockets[i/10]).JoinGroup(nil, &net.UDPAddr{IP: g.AsSlice()})
		}
		return err
	})
	held := func() int {
		return len(slices.DeleteFunc(h.provider.show(status.Members).Members, func(m status.Member) bool { return !m.Group.Is4() }))
	}
	await(t, "the provider to hold every group", func() bool { return held() == count })
	if rows := h.gateway.show(status.Proxy).Proxy.Memberships; len(rows) < count || !rows[count-1].Group.Is4() {
		t.Errorf("the proxy lists %d groups", len(rows))
	}
	join(h.studio, "239.2.3.232", h.tv).establish().expectWhole()
	for _, conn := range sockets {
		must(t, conn.Close())
	}
	await(t, "the proxy to leave all but the last", func() bool { return held() == 1 })
}

// The snooping switch has a querier of its own, whose address is 0.0.0.0.
func TestAStaticRouteJoinsBehindASnoopingSwitch(t *testing.T) {
	eachPlane(t, func(t *testing.T, plane string) {
		n := newNetwork(t, 1)
		n.usePlane(plane)
		r, lan := n.r[1], n.lan(7, 1)
		lan.ip("link set dev br0 type bridge mcast_snooping 1 mcast_query_response_interval 10 mcast_querier 1",
			"link set dev r1 type bridge_slave mcast_router 0 mcast_flood off")
		sender, viewer := n.hostOn(7, 9), n.host(1)
		r.sections["groups"] = "[{range: 239.1.1.0/24, mode: static, from: lan7, source: 10.7.0.9, to: 'h*', join: true}]"
		r.start()
		join(sender, "239.1.1.77", viewer).establish().expectWhole()
	})
}
