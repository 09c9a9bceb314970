package check

import (
	"net/netip"
	"testing"
	"time"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/labs/internal/survey"
	"github.com/phloem-router/phloem/labs/internal/topology"
)

func TestRatesAllowForEntriesThatComeGoAndStartAgain(t *testing.T) {
	entry := func(group string) counter { return counter{node: "r1", group: netip.MustParsePrefix(group + "/32")} }
	packets := func(n uint64) status.Usage { return status.Usage{Packets: n, Bytes: 100 * n} }
	router, link, start := topology.Endpoint{Node: "r1"}, topology.Endpoint{Node: "r1", Interface: "eth1"}, time.Unix(0, 0)
	stays, restarts, device := entry("239.0.0.1"), entry("239.0.0.2"), counter{node: "r1", device: "eth1"}
	before := reading{
		map[counter]status.Usage{stays: packets(1000), restarts: packets(500), entry("239.0.0.3"): packets(77), device: packets(10)},
		map[topology.Endpoint]time.Time{router: start, link: start},
	}
	after := reading{
		map[counter]status.Usage{stays: packets(1200), restarts: packets(20), entry("239.0.0.4"): packets(2), device: packets(50)},
		map[topology.Endpoint]time.Time{router: start.Add(2 * time.Second), link: start.Add(4 * time.Second)},
	}
	rates := after.since(before)
	if rates.Accepted["r1"] != (survey.Rate{Packets: 111, Bits: 88800}) || rates.Sent[link] != (survey.Rate{Packets: 10, Bits: 8000}) {
		t.Errorf("got %+v", rates)
	}
}
