package dense_test

import (
	"net/netip"
	"strings"
	"testing"

	"github.com/phloem-router/phloem/internal/explain"
	"github.com/phloem-router/phloem/internal/protocols"
	"github.com/phloem-router/phloem/internal/status"
)

func TestADenseSourceIsExplainedByItsPrunes(t *testing.T) {
	ip := netip.MustParseAddr
	source, above := ip("10.1.0.9"), ip("10.0.1.1")
	x := status.Explanation{
		Group: ip("225.1.1.1"), Source: source,
		Mapping: status.Mapping{Range: netip.MustParsePrefix("225.0.0.0/8"), Mode: "dense", Origin: "static"},
		Paths:   []status.Path{{Address: source, Reachable: true, Interface: "eth1", NextHop: above}},
		Links:   []status.Link{{Interface: "eth1", Neighbors: []status.Neighbor{{Address: above}}}},
		Routes: []status.Route{{
			Group: netip.MustParsePrefix("225.1.1.1/32"), Source: source, Upstream: "eth1", Neighbor: above, UpstreamState: "pruned",
			Pruned: []status.Prune{{Interface: "eth2", From: ip("10.0.2.1"), Expires: 30}},
		}},
	}
	protocols.Explain(&x)
	for _, want := range []string{"each source is flooded", "10.0.2.1 has pruned eth2", "has pruned itself from 10.0.1.1 on eth1"} {
		if !strings.Contains(strings.Join(x.Sentences, " "), want) || len(x.Problems) > 0 {
			t.Errorf("want %q and no problem in %q, %v", want, x.Sentences, x.Problems)
		}
	}
	x.Paths[0] = status.Path{Address: source, Reason: "no route"}
	if protocols.Explain(&x); len(x.Problems) != 1 || x.Problems[0].Cause != explain.NoRoute {
		t.Errorf("without a route the problems are %v", x.Problems)
	}
}
