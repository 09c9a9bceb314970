package mcast_test

import (
	"net/netip"
	"testing"
	"time"

	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/internal/sim"
)

// uplinks are two routers that each lead from a LAN with a host to the RP's router, which has another.
type uplinks struct {
	*story
	lan             *sim.Link
	root, low, high *sim.Router
	near, far       *sim.Host
}

func withUplinks(t *testing.T, modes []string, test func(*uplinks)) {
	for _, mode := range modes {
		t.Run(mode, func(t *testing.T) {
			p := &uplinks{story: newStory(t)}
			p.root, p.low, p.high = p.AddRouter(), p.AddRouter(), p.AddRouter()
			p.lan = p.AddLink(p.low, p.high)
			p.AddLink(p.root, p.low)
			p.AddLink(p.root, p.high)
			p.near, p.far = p.lan.AddHost(3), p.AddLink(p.root).AddHost(3)
			p.Ranges = []mcast.Range{{Groups: prefix("239.0.0.0/8"), Mode: mode, RP: p.root.Loopback.Addr()}}
			if mode == "dense" {
				p.Ranges[0].RP = netip.Addr{}
			}
			test(p)
		})
	}
}

// wantEachOnce sends for five seconds.
func (p *uplinks) wantEachOnce(from, to *sim.Host) {
	p.t.Helper()
	stream := from.Stream(group, 50, 100*time.Millisecond)
	p.Run(6 * time.Second)
	for i, copies := range stream.Packets {
		if copies[to.Link] != 1 {
			p.t.Fatalf("%s got packet %d of %s %d times", to.Name, i, from.Name, copies[to.Link])
		}
	}
}

func TestTheDRLeavesItsRoleToARouterThatDoesNotHearIt(t *testing.T) {
	withUplinks(t, []string{"bidir", "bidir-ump", "sparse", "nimpim"}, func(p *uplinks) {
		p.high.On(p.lan).SetHazard(sim.Hazard{Mute: true})
		p.begin(p.root.Loopback.Addr())
		p.far.Join(group)
		p.Run(time.Second)
		p.wantEachOnce(p.near, p.far)
	})
}

// The routers have no reason of their own to send a Hello for some twenty seconds.
func TestStreamsAreBackSoonAfterTheFirewallsAreFixed(t *testing.T) {
	withUplinks(t, []string{"bidir", "bidir-ump", "sparse", "dense", "cbt", "nimpim"}, func(p *uplinks) {
		filter := func(on bool) {
			for _, r := range []*sim.Router{p.low, p.high} {
				for _, port := range r.Ports {
					port.SetHazard(sim.Hazard{Filtered: on})
				}
			}
		}
		filter(true)
		p.begin(p.root.Loopback.Addr())
		p.near.Join(group)
		p.Run(time.Second)
		filter(false)
		p.far.Stream(group, 30, 100*time.Millisecond)
		p.Run(3 * time.Second)
		p.wantEachOnce(p.far, p.near)
	})
}

func TestAnAssertWinnerThatClosesItsLinkLetsTheLoserResume(t *testing.T) {
	withUplinks(t, []string{"dense"}, func(p *uplinks) {
		p.begin(p.root.Loopback.Addr())
		p.near.Join(group)
		p.far.Stream(group, 400, 100*time.Millisecond)
		p.Run(time.Second)
		p.high.On(p.lan).SetHazard(sim.Hazard{Filtered: true})
		p.Run(40 * time.Second)
		p.wantEachOnce(p.far, p.near)
	})
}

func TestASharedAddressIsNoNimpimRouterID(t *testing.T) {
	withUplinks(t, []string{"nimpim"}, func(p *uplinks) {
		for _, r := range []*sim.Router{p.low, p.high} { // where it is the first choice
			r.Claim(p.lan.Phantom().Prev())
		}
		p.lan.ShareGateway()
		p.begin(p.root.Loopback.Addr())
		p.Run(10 * time.Second)
		if messages := len(p.Trace); messages > 50 {
			p.t.Errorf("the routers sent %d messages in 10 s, and so contradict each other", messages)
		}
	})
}
