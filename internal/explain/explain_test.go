package explain

import (
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/phloem-router/phloem/internal/status"
)

var ip = netip.MustParseAddr

func bidirectional(string) Mode { return Mode{RPLink: true} }

// onLAN is a router that has lost the election on eth1, and whose route to the RP is eth2.
func onLAN() status.Explanation {
	neighbors := func(addr string) []status.Neighbor { return []status.Neighbor{{Address: ip(addr)}} }
	groups, rp := netip.MustParsePrefix("239.0.0.0/8"), ip("10.255.0.1")
	return status.Explanation{
		Group: ip("239.1.1.1"), Mapping: status.Mapping{Range: groups, Mode: "bidir", RP: rp},
		Paths:  []status.Path{{Address: rp, Reachable: true, Interface: "eth2", NextHop: ip("10.0.2.2")}},
		Routes: []status.Route{{Group: groups, Mode: "bidir", Upstream: "eth2", Accept: []string{"eth2"}, Out: []string{"eth2"}}},
		Links: []status.Link{
			{Interface: "eth1", Address: ip("10.0.1.1"), Neighbors: neighbors("10.0.1.2"), Election: status.Election{State: "lose", DF: ip("10.0.1.2")}},
			{Interface: "eth2", Address: ip("10.0.2.1"), Neighbors: neighbors("10.0.2.2"), Election: status.Election{State: "lose", DF: ip("10.0.2.2")}},
		},
	}
}

func TestWhatCountsAsAProblem(t *testing.T) {
	expired := status.Drop{Protocol: "data", Reason: "ttl-expired", Interface: "eth1", From: ip("10.0.1.9")}
	forwards := func(x *status.Explanation) { x.Routes[0].Accept = []string{"eth2", "eth1"} }
	overheard := func(x *status.Explanation) {
		x.Drops = []status.Drop{{Protocol: "data", Reason: "wrong-interface", Interface: "eth1", From: ip("10.0.1.9"), Age: 2}}
	}
	waits := func(more ...func(*status.Explanation)) func(*status.Explanation) {
		return func(x *status.Explanation) {
			x.Links = append(x.Links, status.Link{Interface: "eth3", Member: status.Member{Group: x.Group, Filter: "exclude", Static: true}})
			x.Routes = append(x.Routes, status.Route{
				Group: netip.PrefixFrom(x.Group, 32), Upstream: "eth2", Neighbor: ip("10.0.2.2"), Accept: []string{"eth2", "eth3"},
				Out: []string{"eth2", "eth3"}, Usage: status.Usage{Unchanged: 30},
			})
			for _, change := range more {
				change(x)
			}
		}
	}
	for name, c := range map[string]struct {
		change func(*status.Explanation)
		want   []string
	}{
		"nothing":                           {func(*status.Explanation) {}, nil},
		"a last TTL that is only overheard": {func(x *status.Explanation) { x.Drops = []status.Drop{expired} }, nil},
		"one that is ours to forward":       {func(x *status.Explanation) { forwards(x); x.Drops = []status.Drop{expired} }, []string{"ttl"}},
		"one of long ago":                   {func(x *status.Explanation) { forwards(x); x.Drops = []status.Drop{expired}; x.Drops[0].Age = 61 }, nil},
		"a full limit that nobody meets":    {func(x *status.Explanation) { x.FullLimits = []string{"groups"} }, nil},
		"a member whose refusal is forgotten": {func(x *status.Explanation) {
			x.FullLimits, x.Links[0].Member = []string{"groups"}, status.Member{Group: x.Group, Filter: "exclude"}
		}, []string{"limit"}},
		"packets that are only overheard, while a member waits": {waits(overheard), []string{"rpf-failure"}},
		"those that come by the right link too":                 {waits(overheard, func(x *status.Explanation) { x.Routes[1].Idle = new(status.Seconds(2.1)) }), nil},
		"those from before the member came":                     {waits(overheard, func(x *status.Explanation) { x.Routes[1].Unchanged = 1 }), nil},
		"those that nobody waits for":                           {overheard, nil},
		"a reason that has no words of its own":                 {waits(overheard, func(x *status.Explanation) { x.Drops[0].Reason = "new" }), []string{"dropped"}},
		"a neighbour that has fallen silent":                    {waits(func(x *status.Explanation) { x.Links[1].Neighbors[0].Overdue = true }), []string{NoNeighbor}},
		"one that lacks the range": {waits(func(x *status.Explanation) {
			x.Links[1].Neighbors[0].Mapping = &status.NeighborMapping{}
		}), []string{Disagreement}},
		"one that lacks it, and is not needed": {waits(func(x *status.Explanation) { x.Links[0].Neighbors[0].Mapping = &status.NeighborMapping{} }), nil},
		"a fault among a flood of other drops": {func(x *status.Explanation) {
			x.Drops = append(slices.Repeat([]status.Drop{{Protocol: "data", Reason: "wrong-interface"}}, 100), status.Drop{Reason: "wrong-rp", Age: 30})
		}, []string{Disagreement}},
	} {
		x := onLAN()
		c.change(&x)
		Complete(&x, bidirectional)
		var got []string
		for _, p := range x.Problems {
			got = append(got, p.Cause)
		}
		if !slices.Equal(got, c.want) {
			t.Errorf("%s: got %v, want %v", name, x.Problems, c.want)
		}
	}
}

func TestAnInterfacesNameCannotActOnTheTerminal(t *testing.T) {
	x := onLAN()
	x.Links[0].Interface = "e\x1b[2J"
	Complete(&x, bidirectional)
	var out strings.Builder
	if Write(&out, "", x.Sentences, x.Problems); strings.Contains(out.String(), "\x1b") || !strings.Contains(out.String(), `e\x1b[2J`) {
		t.Errorf("got %q", &out)
	}
}
