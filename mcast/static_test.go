package mcast_test

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/internal/sim"
)

// route gives the gateway a static route, in place of its proxy. The sender may be nil.
func (h *home) route(groups string, sender *sim.Host, from *sim.Link, to ...*sim.Link) *mcast.StaticRoute {
	r := mcast.StaticRoute{Groups: h.Prefix(prefix(groups)), From: from.Name}
	if sender != nil {
		r.Sources = netip.PrefixFrom(sender.Addr, sender.Addr.BitLen())
	}
	for _, l := range to {
		r.To = append(r.To, l.Name)
	}
	h.ranges, h.routes = nil, append(h.routes, r)
	return &h.routes[len(h.routes)-1]
}

// flows counts the gateway's entries for single sources.
func (h *home) flows() int {
	return len(slices.DeleteFunc(h.gateway.Report(status.Routes).Routes, func(r status.Route) bool { return !r.Source.IsValid() }))
}

func TestAStaticRouteNeedsNoMemberAndLeadsOneWay(t *testing.T) {
	inEachHome(t, func(h *home) {
		h.route("239.1.0.0/16", nil, h.lounge, h.study)
		h.begin().reaches(h.radio, h.group)
		h.finds(h.gateway, h.group, "no-static-route")
		h.reaches(h.tv, h.group, h.study)
		h.finds(h.gateway, h.group)
		h.reaches(h.tv, h.Addr(ip("239.2.0.1")))
		h.wan.AddHost(3).Join(h.group)
		h.Run(time.Second)
		h.finds(h.gateway, h.group, "no-static-route")
	})
}

func TestStaticRoutesBothWaysNeedNoState(t *testing.T) {
	inEachHome(t, func(h *home) {
		h.route("239.1.1.1/32", nil, h.lounge, h.study)
		h.route("239.0.0.0/8", nil, h.study, h.lounge)
		h.begin().reaches(h.tv, h.group, h.study)
		h.reaches(h.radio, h.group, h.lounge)
		h.reaches(h.tv, h.group.Next())
		if n := h.flows(); n > 0 {
			h.t.Errorf("%d flows have entries", n)
		}
	})
}

func TestEachInterfaceHasItsOwnOutputs(t *testing.T) {
	inEachHome(t, func(h *home) {
		h.route("239.1.0.0/16", nil, h.lounge, h.study)
		h.route("239.1.0.0/16", nil, h.study, h.wan)
		h.begin().reaches(h.tv, h.group, h.study)
		h.reaches(h.radio, h.group, h.wan)
		if copies := h.tv.Send(h.group); copies[h.study] != 1 {
			h.t.Errorf("the data plane by itself makes %v", copies)
		}
		h.tv.Link = h.study // which keeps its address
		h.reaches(h.tv, h.group, h.wan)
		h.Run(time.Minute)
		h.reaches(h.tv, h.group, h.wan)
		if copies := h.tv.Send(h.group); copies[h.wan] != 1 {
			h.t.Errorf("after the sender has moved, the data plane by itself makes %v", copies)
		}
	})
}

func TestTheLongestSourceDecides(t *testing.T) {
	inEachHome(t, func(h *home) {
		muted, plain := h.lounge.AddHost(3), h.lounge.AddHost(3)
		h.route("239.1.0.0/16", nil, h.lounge, h.wan).Sources = h.lounge.Prefix
		h.route("239.1.0.0/16", h.tv, h.lounge, h.study)
		h.route("239.1.0.0/16", muted, h.lounge)
		h.begin().reaches(h.tv, h.group, h.study)
		h.reaches(muted, h.group)
		h.reaches(plain, h.group, h.wan)
		h.finds(h.gateway, h.group)
		h.radio.Link = h.lounge
		h.reaches(h.radio, h.group)
		h.finds(h.gateway, h.group, "no-static-route")
	})
}

func TestAFlowsEntryLastsAsLongAsItsPackets(t *testing.T) {
	inEachHome(t, func(h *home) {
		h.route("232.1.0.0/16", h.tv, h.lounge, h.study)
		s := h.begin().tv.Stream(h.channel, 600, time.Second)
		for range 10 {
			if h.Run(time.Minute); h.flows() != 1 {
				h.t.Fatalf("at %v there are %d flows", h.Now(), h.flows())
			}
		}
		if lost, repeated := s.On(h.study); lost+repeated > 0 {
			h.t.Errorf("%d lost, %d repeated", lost, repeated)
		}
		h.Run(4 * time.Minute)
		h.isEmpty()
	})
}

func TestStaticRoutesFollowLinksAndReloads(t *testing.T) {
	for _, bySource := range []bool{false, true} {
		inEachHome(t, func(h *home) {
			h.route("239.1.0.0/16", map[bool]*sim.Host{true: h.tv}[bySource], h.lounge, h.wan, h.study)
			h.begin().study.SetUp(false)
			h.reaches(h.tv, h.group, h.wan)
			h.finds(h.gateway, h.group, "link-down")
			h.study.SetUp(true)
			h.reaches(h.tv, h.group, h.wan, h.study)
			h.routes[0].To = []string{"link[!1]"}
			h.gateway.Reload()
			h.reaches(h.tv, h.group, h.study)
			h.routes = nil
			h.gateway.Reload()
			h.reaches(h.tv, h.group)
			h.isEmpty()
		})
	}
}

func TestAStaticRouteCanJoin(t *testing.T) {
	inEachHome(t, func(h *home) {
		h.route("239.1.1.0/28", nil, h.wan, h.lounge).Join = true
		h.route("232.1.1.1/32", h.studio, h.wan, h.study).Join = true
		h.begin().Run(10 * time.Minute)
		h.reaches(h.studio, h.channel, h.wan, h.study)
		h.reaches(h.other, h.channel)
		if held := len(h.provider.Report(status.Members).Members); held != 17 {
			h.t.Errorf("the provider holds %d groups", held)
		}
		h.routes = nil
		h.gateway.Reload()
		h.Run(5 * time.Second)
		h.isEmpty()
	})
}

func TestTheEngineRefusesAnUnsoundProxyOrRoute(t *testing.T) {
	groups := prefix("239.0.0.0/8")
	for name, c := range map[string]mcast.Config{
		"no upstream":         {Ranges: []mcast.Range{{Groups: groups, Mode: "proxy"}}},
		"an upstream in PIM":  {Ranges: []mcast.Range{{Groups: groups, Mode: "dense", Upstream: "eth1"}}},
		"no input":            {StaticRoutes: []mcast.StaticRoute{{Groups: groups}}},
		"no groups":           {StaticRoutes: []mcast.StaticRoute{{From: "eth1"}}},
		"two families":        {StaticRoutes: []mcast.StaticRoute{{Groups: groups, Sources: prefix("2001:db8::/32"), From: "eth1"}}},
		"a join of too many":  {StaticRoutes: []mcast.StaticRoute{{Groups: groups, From: "eth1", Join: true}}},
		"IPv6 while it's off": {StaticRoutes: []mcast.StaticRoute{{Groups: prefix("ff05::/16"), From: "eth1"}}},
	} {
		if newLone(t).Reconfigure(c) == nil {
			t.Errorf("%s is accepted", name)
		}
	}
}
