package generate

import (
	"net/netip"
	"slices"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/phloem-router/phloem/internal/protocols"
	"github.com/phloem-router/phloem/labs/internal/expect"
	"github.com/phloem-router/phloem/labs/internal/folder"
	"github.com/phloem-router/phloem/labs/internal/topology"
	phloem "github.com/phloem-router/phloem/router"
)

// load reads a new lab as the runner does.
func load(t *testing.T, r Request) *topology.Topology {
	t.Helper()
	r.Name = "demo"
	texts, err := Files(r)
	if err != nil {
		t.Fatalf("%+v: %v", r, err)
	}
	files := fstest.MapFS{}
	for name, text := range texts {
		if files[name] = (&fstest.MapFile{Data: []byte(text)}); strings.Contains(text, "%!") {
			t.Errorf("%+v: %s is misformatted:\n%s", r, name, text)
		}
	}
	dir, err := folder.New(files, "")
	if err != nil {
		t.Fatal(err)
	}
	lab, err := topology.ReadToBuild(dir)
	if err != nil || len(lab.Notes) > 0 {
		t.Fatalf("%+v: %v, %+v", r, err, lab)
	}
	if _, err := expect.Read(dir, lab); err != nil {
		t.Errorf("%+v: %v", r, err)
	}
	for _, name := range lab.Names((*topology.Node).IsPhloem) {
		if err := phloem.Check(name, lab.Node(name).Config); err != nil {
			t.Errorf("%+v: %v", r, err)
		}
	}
	return lab
}

func links(list string) Request { return Request{Shape: "links", Links: strings.Fields(list)} }

// checkAddresses wants a network of its own on each link, and no address twice.
func checkAddresses(t *testing.T, lab *topology.Topology) {
	t.Helper()
	at, owners := map[topology.Endpoint]netip.Prefix{}, map[netip.Addr]bool{}
	for _, n := range lab.Nodes {
		for _, a := range n.WrittenAddresses() {
			if owners[a.Addr()] {
				t.Errorf("%s is used twice", a)
			}
			at[topology.Endpoint{Node: n.Name, Interface: a.Device}], owners[a.Addr()] = a.Prefix, true
		}
	}
	used := map[netip.Prefix]bool{}
	for _, link := range lab.Links {
		a, b := at[link.Ends[0]].Masked(), at[link.Ends[1]].Masked()
		if !a.IsValid() || a != b || used[a] {
			t.Errorf("the link %v has the networks %s and %s, used before: %t", link.Ends, a, b, used[a])
		}
		used[a] = true
	}
}

func TestEveryShapeIsSoundInEveryMode(t *testing.T) {
	for _, c := range []struct {
		Request
		routers, hosts, links int
	}{
		{Request{}, 4, 4, 4},
		{Request{Shape: "ring", Size: "11", Hosts: []string{"r11", "r4", "r4"}}, 11, 2, 11},
		{Request{Shape: "line", Size: "2"}, 2, 2, 1},
		{Request{Shape: "clos", Size: "2x3"}, 5, 3, 6},
		{links("on-No true:dc-1 dc-1:on y-on"), 5, 5, 4},
		{links("r99-r7 r7-r20"), 3, 3, 2},
	} {
		for _, c.Mode = range protocols.ModeNames() {
			for _, c.IPv6 = range []bool{false, true} {
				if c.IPv6 && protocols.Mode(c.Mode).OnlyIPv4 {
					continue
				}
				lab := load(t, c.Request)
				routers, hosts := lab.Names((*topology.Node).IsPhloem), lab.Names((*topology.Node).IsHost)
				if len(routers) != c.routers || len(hosts) != c.hosts || len(lab.Links) != c.links+c.hosts || lab.IsIPv6Only() != c.IPv6 {
					t.Errorf("%+v has the routers %v, the hosts %v and the links %v", c, routers, hosts, lab.Links)
				}
				checkAddresses(t, lab)
			}
		}
	}
}

func TestTheLargestLabHasRoomForItsAddresses(t *testing.T) {
	checkAddresses(t, load(t, Request{Shape: "clos", Size: "15x17", Mode: "sparse"}))
}

func TestChosenRoutersRunFRRAndTheRPIsPhloemUnlessItIsNamed(t *testing.T) {
	for _, mode := range frrModes {
		lab := load(t, Request{Shape: "clos", Size: "2x2", Mode: mode, IPv6: mode == "sparse", FRR: []string{"spine1", "leaf2"}})
		if got := lab.Names((*topology.Node).IsFRR); !slices.Equal(got, []string{"leaf2", "spine1"}) {
			t.Errorf("in the mode %s, FRR runs on %v", mode, got)
		}
		if config := string(lab.Node("spine2").Config); strings.Contains(config, "# the RP") == (mode == "ssm") {
			t.Errorf("in the mode %s, spine2 has:\n%s", mode, config)
		}
		checkAddresses(t, lab)
	}
	lab := load(t, Request{FRR: []string{"r3"}, RP: "r3"})
	if config := string(lab.Node("r1").Config); !strings.Contains(config, "rp: 10.255.0.3}") {
		t.Errorf("r1 has:\n%s", config)
	}
}

func TestImpossibleRequestsAreRefused(t *testing.T) {
	var star Request
	for _, leaf := range numbered("r", 31) {
		star = Request{Shape: "links", Links: append(star.Links, "hub-"+leaf), FRR: []string{"hub"}}
	}
	for want, r := range map[string]Request{
		`"2" is not the size of a ring; give --ring a number of routers from 3 to 32`: {Shape: "ring", Size: "2"},
		`"33" is not the size of a line`:                                              {Shape: "line", Size: "33"},
		`"4" is not the size of a Clos`:                                               {Shape: "clos", Size: "4"},
		`"16x16" is not the size of a Clos`:                                           {Shape: "clos", Size: "16x16"},
		`"9223372036854775807x2" is not the size`:                                     {Shape: "clos", Size: "9223372036854775807x2"},
		`"star" is not a shape`:                                                       {Shape: "star"},
		"the list of links is empty":                                                  links(""),
		`"a-b-c" is not a link`:                                                       links("a-b-c"),
		`"a:" is not a link`:                                                          links("a:"),
		"from a router to itself":                                                     links("a-b a-a"),
		"b and a are linked twice":                                                    links("a-b b-a"),
		"no links lead from a to c and d; add one, such as a:c":                       links("a-b c-d"),
		`"host" cannot be a router's name, since containerlab`:                        links("a-host"),
		`"mgmt-net" cannot be a router's name`:                                        links("a:mgmt-net"),
		`"expect" cannot be a router's name`:                                          links("a-expect"),
		`"x-1" cannot be a router's name`:                                             links("a:x-1"),
		`"../b" cannot be a router's name`:                                            links("a-../b"),
		`"b\x1b" cannot be a router's name`:                                           links("a-b\x1b"),
		"a and A differ only in case":                                                 links("a-b b-A"),
		`"h1" cannot be a router's name, since the host of r1 is`:                     links("r1-h1"),
		"hub has 32 links":                                                            star,
		`"sprase" is not a mode; did you mean "sparse"?`:                              {Mode: "sprase"},
		"the mode cbt has no IPv6":                                                    {Mode: "cbt", IPv6: true},
		"FRR cannot stand in for a router in the mode nimpim":                         {Mode: "nimpim", FRR: []string{"r1"}},
		`--frr: the lab has no router "r5"; use one of: r1, r2, `:                     {FRR: []string{"r5"}},
		`--rp: the lab has no router "h1"`:                                            {RP: "h1"},
		"the mode ssm has no RP":                                                      {Mode: "ssm", RP: "r1"},
		"name two routers or more in --hosts":                                         {Hosts: []string{"r1", "r1"}},
		`"my lab" cannot be a lab's name; give --name`:                                {Name: "my lab"},
	} {
		if r.Name == "" {
			r.Name = "demo"
		}
		if _, err := Files(r); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}
