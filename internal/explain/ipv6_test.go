package explain

import (
	"net/netip"
	"regexp"
	"strings"
	"testing"

	"github.com/phloem-router/phloem/internal/status"
)

// lastHop6 has a member on eth1. Its route to the RP names a neighbour's global address on eth2, and
// another router on eth3 has that neighbour's link-local one.
func lastHop6() status.Explanation {
	group, rp, own, other := ip("ff05::1"), ip("2001:db8:ff::1"), ip("fe80::1"), ip("fe80::2")
	return status.Explanation{
		Group: group, Mapping: status.Mapping{Range: netip.MustParsePrefix("ff05::/16"), Mode: "sparse", RP: rp, Origin: "static"},
		Paths: []status.Path{{Address: rp, Reachable: true, Interface: "eth2", NextHop: ip("2001:db8:2::2"), Prefix: netip.PrefixFrom(rp, 128), Origin: "static"}},
		Routes: []status.Route{{
			Group: netip.PrefixFrom(group, 128), Upstream: "eth2", Neighbor: other, Accept: []string{"eth2"}, Out: []string{"eth1"}, Usage: status.Usage{Unchanged: 30},
		}},
		Links: []status.Link{
			{Interface: "eth1", Address: own, DR: own, Member: status.Member{Group: group, Filter: "exclude", Version: 2, Reporter: ip("fe80::9")}},
			{Interface: "eth2", Address: own, DR: other, Neighbors: []status.Neighbor{{Address: other, Secondary: []netip.Addr{ip("2001:db8:2::2")}}}},
			{Interface: "eth3", Address: own, DR: other, Neighbors: []status.Neighbor{{Address: other, Overdue: true}}},
		},
	}
}

func TestIPv6IsExplainedInItsOwnWords(t *testing.T) {
	type facts = *status.Explanation
	unmapped := func(group string) func(facts) { return func(x facts) { *x = status.Explanation{Group: ip(group)} } }
	dropped := func(protocol, reason, from string) func(facts) {
		return func(x facts) {
			x.Drops = []status.Drop{{Protocol: protocol, Reason: reason, Interface: "eth1", From: ip(from), Packets: 1}}
		}
	}
	ofIPv4 := regexp.MustCompile(`IGMP|TTL|IP_MULTICAST|rp_filter|\d\.\d+\.\d+\.\d|invalid|%!`)
	for _, c := range []struct {
		change      func(facts)
		cause, says string
	}{
		{func(facts) {}, "", "the host fe80::9 asked with MLDv2"},
		{func(facts) {}, "", "2001:db8:2::2 is an address of the neighbour fe80::2"},
		{func(facts) {}, "", "on fe80::2 (2001:db8:2::2), which should bring"},
		{func(x facts) { *x = status.Explanation{Group: x.Group, IPv6Off: true} }, "ipv6-off", `"ipv6: true"`},
		{func(x facts) { *x = status.Explanation{Group: ip("ff02::1"), IPv6Off: true} }, "link-local", "link-local scope"},
		{unmapped("ff11::1"), "link-local", "interface-local scope"},
		{unmapped("ff18::1:2"), "no-range", "{range: ff18::/16, mode: bidir"},
		{unmapped("ff7e:140:2001:db8:0:ff::1"), "no-range", `names the RP 2001:db8:0:ff::1, but "embedded-rp" is off`},
		{unmapped("ff75:150:2001:db8::1"), "no-range", "names no valid RP"},
		{func(x facts) { x.Mapping.Origin = "embedded" }, "", "That comes from the group's address"},
		{func(x facts) {
			x.Group, x.Links[1].Neighbors[0].Mapping = ip("ff7e:140:2001:db8:ff::1"), &status.NeighborMapping{Mode: "dense"}
		}, Disagreement, `the same "embedded-rp"`},
		{func(x facts) { x.Source = ip("fe80::9") }, "link-local-source", "fe80::/10"},
		{func(x facts) { x.Unaddressed = []string{"eth4"} }, "", "eth4 has no usable link-local address"},
		{func(x facts) { x.OnlyLinkLocal, x.Routes[0].Register = true, "join" }, "no-routable-address", "global or unique local"},
		{func(x facts) { x.Links[1].Neighbors[0].Secondary = nil }, NoNeighbor, "the next hop fe80::2%eth2"},
		{func(x facts) { x.Links[1].Neighbors[0].Overdue, x.Routes[0].Neighbor = true, x.Paths[0].NextHop }, NoNeighbor, "has stopped sending Hellos"},
		{func(x facts) {
			x.Links[1].Neighbors = nil
			x.Drops = []status.Drop{{Protocol: "pim", Reason: neighborFilter, Interface: "eth2", From: ip("fe80::2"), AnyGroup: true}}
		}, NoNeighbor, "names only IPv4 addresses"},
		{func(x facts) { x.Links[0].Closed = status.Closure{Cause: status.Firewall, Peer: ip("fe80::3")} }, status.Firewall, "to ff02::d in the input chain of ip6tables"},
		{dropped("mld", "bad-ttl", "fe80::8"), "report-refused", "hop limit of 1"},
		{dropped("mld", "no-router-alert", "fe80::8"), "report-refused", "Router Alert"},
		{dropped("mld", "not-link-local", "2001:db8::8"), "report-refused", "from a link-local address"},
		{dropped("mld", "unspecified-source", "::"), "report-refused", "A host on eth1"},
		{dropped("mld", sendFailed, "fe80::1"), "cannot-send", "ff00::/8"},
		{dropped("pim", "register-filter", "2001:db8::8"), "filter", "refuses all of IPv6"},
		{dropped(data, "ttl-expired", "2001:db8::8"), "ttl", "IPV6_MULTICAST_HOPS"},
		{dropped(data, "too-big", "2001:db8::8"), "too-big", "Packet Too Big"},
	} {
		x := lastHop6()
		c.change(&x)
		Complete(&x, func(string) Mode { return Mode{Tunnel: Register} })
		text, causes := strings.Join(x.Sentences, " ")+" "+Verdict(x), ""
		for _, p := range x.Problems {
			text, causes = text+" "+p.Text+" "+p.Mend, causes+p.Cause
		}
		if causes != c.cause || !strings.Contains(text, c.says) || ofIPv4.MatchString(text) {
			t.Errorf("want %q and %q, got %q: %s", c.cause, c.says, causes, text)
		}
	}
}
