package config

import (
	"math"
	"net/netip"

	"github.com/phloem-router/phloem/internal/setting"
	"github.com/phloem-router/phloem/internal/yamlfile"
	"github.com/phloem-router/phloem/mcast/fib"
)

var raiseKeys = []string{"groups", "to"}

// leastRaise lets a packet cross one router.
const leastRaise = 2

func readRaises(n yamlfile.Node) (raises fib.Raises) {
	seen := setting.FirstLines[netip.Prefix]{}
	for _, item := range n.OneOrList() {
		if item.IsScalar() {
			text, _ := item.Text()
			item.Errorf("expected groups and their TTL, such as {groups: 239.255.255.250, to: 2}, found %s", yamlfile.Quote(text))
			continue
		}
		m := item.Mapping(raiseKeys...)
		to := setting.Number[uint8](m.Get("to"), leastRaise, math.MaxUint8, leastRaise)
		for _, written := range setting.OneOrMore(m.Require("groups"), "group") {
			if groups, ok := setting.RelayedBlock(written); ok {
				seen.Add(groups, written, groups.String())
				raises = append(raises, fib.Raise{Groups: groups, To: to})
			}
		}
	}
	return raises
}
