package survey

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/labs/internal/folder"
	"github.com/phloem-router/phloem/labs/internal/topology"
)

var ip = netip.MustParseAddr

// sparseLine is h1 - r1 - r2 - r3 - h3 in sparse mode, where r3 is the RP and h3 a member.
func sparseLine(t *testing.T) *Survey {
	t.Helper()
	files, err := folder.Open("../../../tests/labs/testdata/line")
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
			Name: name, Software: topology.Phloem, Addresses: map[string][]netip.Addr{"eth1": {ip(a[0])}, "eth2": {ip(a[1])}},
			Explanation: status.Explanation{
				Group:   s.Group,
				Mapping: status.Mapping{Range: netip.MustParsePrefix("238.0.0.0/8"), Mode: "sparse", RP: rp},
				Paths:   []status.Path{{Address: rp, Reachable: true, Interface: "eth2", NextHop: ip(a[2])}},
				Links:   []status.Link{{Interface: "eth1"}, {Interface: "eth2"}},
			},
		}
	}
	r3 := s.Routers["r3"]
	r3.IsRP, r3.Addresses["lo"], r3.Paths = true, []netip.Addr{rp}, []status.Path{{Address: rp, Reachable: true, Interface: "lo"}}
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
		trace := s.Predict("h1", "h3")
		if got := fmt.Sprintf("%t %d %s %s", trace.Arrives, len(trace.Hops), trace.Router, trace.Problem.Cause); got != c.want {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
	}
}

// lineIn is sparseLine in another mode, with no entries. Its routers know the path to the source.
func lineIn(t *testing.T, mode string) *Survey {
	t.Helper()
	s := sparseLine(t)
	for name, next := range map[string]netip.Addr{"r1": {}, "r2": ip("10.0.12.1"), "r3": ip("10.0.23.2")} {
		r := s.Routers[name]
		r.Mapping.Mode, r.Routes = mode, nil
		r.Paths = append(r.Paths, status.Path{Address: s.Source, Reachable: true, Interface: "eth1", NextHop: next})
		if r.Links[1].Neighbors = []status.Neighbor{{}}; name == "r3" {
			r.Links[1] = status.Link{Interface: "eth2", Member: status.Member{Group: s.Group, Filter: "exclude"}}
		}
		if mode == "dense" {
			r.Mapping.RP, r.IsRP = netip.Addr{}, false
		}
	}
	return s
}

func TestWhomATraceBlamesInDenseModeAndNimpim(t *testing.T) {
	for _, c := range []struct {
		name, mode string
		change     func(s *Survey, r2, r3 *Router)
		want, text string
	}{
		{"the first packet is yet to come", "dense", func(*Survey, *Router, *Router) {}, "true 3  ", ""},
		{"the member has not been heard", "dense", func(_ *Survey, _, r3 *Router) { r3.Links[1].Member = status.Member{} }, "false 3 r3 no-join", "IGMP"},
		{"no source is admitted", "dense", func(_ *Survey, r2, _ *Router) { r2.FullLimits = []string{"sources"} }, "false 2 r2 limit", "sources"},
		{"a Graft was lost", "dense", func(s *Survey, r2, _ *Router) {
			r2.Routes = []status.Route{{Group: netip.PrefixFrom(s.Group, 32), Source: s.Source, Upstream: "eth1", Pruned: []status.Prune{{Interface: "eth2"}}}}
		}, "false 2 r2 no-join", "Grafts"},
		{"a transit router is off the map", "nimpim", func(_ *Survey, r2, r3 *Router) {
			r2.Problems, r3.Routes = []status.Problem{{Cause: "no-route"}}, sparseLine(t).Routers["r3"].Routes
		}, "true 3  ", ""},
		{"a transit router has no route", "nimpim", func(_ *Survey, r2, _ *Router) {
			r2.Paths[0] = status.Path{Address: r2.Mapping.RP}
		}, "false 2 r2 no-route", "Registers"},
		{"the last hop has not joined", "nimpim", func(_ *Survey, r2, r3 *Router) {
			r2.IsRP, r3.IsRP, r2.Paths, r3.Paths = true, false, r3.Paths, nil
		}, "false 2 r3 no-join", "eth2"},
	} {
		s := lineIn(t, c.mode)
		c.change(s, s.Routers["r2"], s.Routers["r3"])
		trace := s.Predict("h1", "h3")
		got := fmt.Sprintf("%t %d %s %s", trace.Arrives, len(trace.Hops), trace.Router, trace.Problem.Cause)
		if got != c.want || !strings.Contains(trace.Problem.Text+trace.Problem.Mend, c.text) {
			t.Errorf("%s, %s: got %q and %+v, want %q and %q", c.mode, c.name, got, trace.Problem, c.want, c.text)
		}
	}
}

func TestATraceCrossesFromOneRPToAnother(t *testing.T) {
	for name, c := range map[string]struct {
		change func(first, second *Router)
		want   string
	}{
		"an anycast set": {func(first, second *Router) {
			first.AnycastRP, second.AnycastRP = []status.AnycastMember{{}}, []status.AnycastMember{{}}
		}, "true  "},
		"two domains": {func(first, second *Router) {
			first.MSDP, second.MSDP, second.Mapping.RP = &status.MSDPFacts{}, &status.MSDPFacts{}, ip("10.255.0.33")
			second.Paths[0].Address = second.Mapping.RP
		}, "true  "},
		"a silent member": {func(first, second *Router) {
			first.AnycastRP, second.AnycastRP = []status.AnycastMember{{}}, []status.AnycastMember{{}}
			first.Problems = []status.Problem{{Cause: "anycast-member", Peer: ip("10.0.23.3")}}
		}, "false %s anycast-member"},
	} {
		for _, first := range []string{"r1", "r2"} {
			s := sparseLine(t)
			r, second := s.Routers[first], s.Routers["r3"]
			r.IsRP, r.Addresses["lo"], r.Paths = true, second.Addresses["lo"], []status.Path{second.Paths[0]}
			c.change(r, second)
			trace := s.Predict("h1", "h3")
			if got, want := fmt.Sprintf("%t %s %s", trace.Arrives, trace.Router, trace.Problem.Cause), strings.Replace(c.want, "%s", first, 1); got != want {
				t.Errorf("%s, from %s: got %q, want %q", name, first, got, want)
			}
		}
	}
}
