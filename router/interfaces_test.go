package router

import (
	"fmt"
	"net/netip"
	"sync/atomic"
	"testing"

	"github.com/phloem-router/phloem/internal/testenv"
	"github.com/phloem-router/phloem/internal/vrf"
	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/router/internal/config"
	"github.com/phloem-router/phloem/router/internal/dataplane"
	"github.com/phloem-router/phloem/router/internal/links"
	"github.com/phloem-router/phloem/router/internal/localjoins"
	"github.com/phloem-router/phloem/router/internal/sockets"
)

// A countingPlane takes ports, and can do nothing else.
type countingPlane struct {
	dataplane.Plane
	calls int
}

func (p *countingPlane) SetPort(dataplane.Port) error { p.calls++; return nil }

func TestOnlyTheLinksThatChangeReachTheEngineAndThePlane(t *testing.T) {
	if !testenv.Isolate(t) {
		return
	}
	parse := func(settings string) *config.Config {
		c, err := config.Parse("test", []byte(`interfaces: {"v*": {}, v7: {`+settings+`}}`))
		if err != nil {
			t.Fatal(err)
		}
		return c
	}
	s, err := sockets.Open(vrf.VRF{}, false)
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = s.Close() }()
	plane := &countingPlane{}
	r := &router{config: parse(""), plane: plane, sockets: s, owners: new(owners), localJoins: new(localjoins.Watcher)}
	var system []links.Link
	for i := range 2000 {
		address := netip.PrefixFrom(netip.AddrFrom4([4]byte{10, byte(i >> 8), byte(i), 1}), 24)
		system = append(system, links.Link{Index: 100 + i, Name: fmt.Sprint("v", i), MTU: 1500, Enabled: true, Up: true, Addresses: []netip.Prefix{address}})
	}
	r.ports = r.adoptLinks(system)
	for _, p := range r.ports {
		p.running, p.given, p.installed = true, p.engineInterface(), p.forwarding()
	}
	expect := func(after string, engine, forwarder int) {
		t.Helper()
		plane.calls, r.ports = 0, r.adoptLinks(system)
		if changed := r.attachPorts(r.ports, mcast.Never); len(changed) != engine || plane.calls != forwarder {
			t.Errorf("after %s the engine is told of %d ports and the plane of %d, want %d and %d", after, len(changed), plane.calls, engine, forwarder)
		}
	}
	system = append(system, links.Link{Index: 9000, Name: "other", Up: true})
	expect("a link that is not configured", 0, 0)
	system[3].MTU = 1400
	expect("a new MTU", 1, 1)
	r.config = parse("dr-priority: 9")
	for _, p := range r.ports {
		p.reconfigure(r.config)
	}
	expect("a reload that concerns one", 1, 0)
}

func TestManyPortsAreHandledInManyTurns(t *testing.T) {
	const count = 2000
	r := &router{requests: make(chan func()), looping: true}
	var handled atomic.Int64
	go func() {
		defer close(r.requests)
		r.eachPort(make([]*port, count), func(*port) { handled.Add(1) })
	}()
	for turn := range r.requests {
		before := handled.Load()
		if turn(); handled.Load()-before > portsPerTurn {
			t.Errorf("one turn handled %d ports", handled.Load()-before)
		}
	}
	if handled.Load() != count {
		t.Errorf("%d of %d ports were handled", handled.Load(), count)
	}
}
