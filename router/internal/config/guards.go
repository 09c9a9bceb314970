package config

import (
	"net/netip"
	"strings"

	"github.com/phloem-router/phloem/internal/setting"
	"github.com/phloem-router/phloem/internal/yamlfile"
	"github.com/phloem-router/phloem/mcast"
)

// maxLimit is the size of the eBPF program's tables.
const maxLimit = 16_000_000

func readLimits(m yamlfile.Mapping) mcast.Limits {
	read := func(key string) int { return setting.Number(m.Get(key), 1, maxLimit, 0) }
	return mcast.Limits{
		Groups: read("groups"), Sources: read("sources"), Memberships: read("memberships"),
		Neighbors: read("neighbors"), RPs: read("rps"), ControlRate: read("control-rate"),
	}
}

func readRegisters(m yamlfile.Mapping) mcast.RegisterFilter {
	return mcast.RegisterFilter{From: senders(m.Get("from")), Sources: senders(m.Get("sources"))}
}

// neighborFilter gives nil for all routers, and an empty list for none.
func neighborFilter(n yamlfile.Node) []netip.Prefix {
	if n.IsScalar() {
		if text, _ := n.Text(); strings.EqualFold(text, "none") {
			return []netip.Prefix{}
		}
	}
	return senders(n)
}

// senders reads unicast addresses and networks.
func senders(n yamlfile.Node) []netip.Prefix {
	var all []netip.Prefix
	for _, item := range n.OneOrList() {
		if p, ok := setting.SourceBlock(item); ok {
			all = append(all, p)
		}
	}
	return all
}
