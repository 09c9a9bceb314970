package survey

import (
	"fmt"
	"net/netip"
	"testing"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/labs/internal/folder"
	"github.com/phloem-router/phloem/labs/internal/topology"
)

var ip = netip.MustParseAddr

// sparseLine is h1 - r1 - r2 - r3 - h3 in sparse mode, where r3 is the RP and h3 a member.
func sparseLine(t *testing.T) *Survey {
	t.Helper()
	files, err := folder.Open("../../testdata/line")
	if err != nil {
		t.Fatal(err)
	}
	lab, err := topology.Read(files)
	if err != nil {
		t.Fatal(err)
	}
	s := &Survey{Lab: lab, Group: ip("238.1.1.1"), Source: ip("10.1.0.10"), Routers: map[string]*Router{}, Members: map[string]bool{"h3": true}}
	rp := ip("10.255.0.3")
	for name, a := range map[string][3]string{
		"r1": {"10.1.0.1", "10.0.12.1", "10.0.12.2"}, "r2": {"10.0.12.2", "10.0.23.2", "10.0.23.3"}, "r3": {"10.0.23.3", "10.3.0.3", "10.0.0.0"},
	} {
		s.Routers[name] = &Router{
			Name: name, Software: topology.Phloem, Addresses: map[netip.Addr]string{ip(a[0]): "eth1", ip(a[1]): "eth2"},
			Explanation: status.Explanation{
				Mapping: status.Mapping{Range: netip.MustParsePrefix("238.0.0.0/8"), Mode: "sparse", RP: rp},
				Paths:   []status.Path{{Address: rp, Reachable: true, Interface: "eth2", NextHop: ip(a[2])}},
				Links:   []status.Link{{Interface: "eth1"}, {Interface: "eth2"}},
			},
		}
	}
	r3 := s.Routers["r3"]
	r3.IsRP, r3.Addresses[rp], r3.Paths = true, "lo", []status.Path{{Address: rp, Reachable: true, Interface: "lo"}}
	r3.Routes = []status.Route{{Group: netip.PrefixFrom(s.Group, 32), Out: []string{"eth2"}}}
	return s
}

func TestWhomATraceBlames(t *testing.T) {
	refused := func(peer string) func(*Survey) {
		return func(s *Survey) {
			s.Routers["r3"].Problems = []status.Problem{{Cause: "limit", Interface: "eth2", Peer: ip(peer)}}
		}
	}
	for name, c := range map[string]struct {
		change func(*Survey)
		want   string
	}{
		"all is well":               {func(*Survey) {}, "true 3  "},
		"another host is refused":   {refused("10.3.0.99"), "true 3  "},
		"the receiver is refused":   {refused("10.3.0.10"), "false 3 r3 limit"},
		"the RP makes no copy":      {func(s *Survey) { s.Routers["r3"].Routes = nil }, "false 3 r3 no-join"},
		"the last hop is not there": {func(s *Survey) { delete(s.Routers, "r3") }, "false 0  no-router"},
		"Registers find no route": {func(s *Survey) {
			s.Routers["r2"].Paths[0], s.Routers["r2"].Problems = status.Path{Address: ip("10.255.0.3")}, []status.Problem{{Cause: "no-route"}}
		}, "false 2 r2 no-route"},
	} {
		s := sparseLine(t)
		c.change(s)
		trace := s.Trace("h1", "h3")
		if got := fmt.Sprintf("%t %d %s %s", trace.Arrives, len(trace.Hops), trace.Router, trace.Problem.Cause); got != c.want {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
	}
}
