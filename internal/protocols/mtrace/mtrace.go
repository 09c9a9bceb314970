// Package mtrace is the router's side of Mtrace2 (RFC 8487). It has no part in the engine: it makes each response
// block from the facts that "explain" gathers, on goroutines of its own.
package mtrace

import (
	_ "embed" // for the schema
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/internal/protocols/protocol"
	"github.com/phloem-router/phloem/internal/setting"
	"github.com/phloem-router/phloem/internal/yamlfile"
)

//go:embed schema.json
var schema string

// Protocol keeps its settings where it is told to.
func Protocol(settings *Settings) protocol.Protocol {
	return protocol.Protocol{
		Schema: schema,
		Read:   func(top yamlfile.Mapping, _ setting.Ranges) { *settings = read(top.Get("mtrace")) },
		Open:   func(r protocol.Router) protocol.Service { return open(r, settings) },
	}
}

const defaultRate = 10

// Settings are those of the key mtrace. A family without Clients has no socket.
type Settings struct {
	// Clients may ask, and Replies go to nobody else.
	Clients []netip.Prefix
	// Peers may send Requests, as PIM neighbours may.
	Peers []netip.Prefix
	// Rate is in messages a second.
	Rate int
}

func read(n yamlfile.Node) (s Settings) {
	if !n.Exists() {
		return s
	}
	if n.IsScalar() {
		n.Errorf(`this needs the networks whose traces are answered, as in "mtrace: {clients: 10.0.0.0/8}"`)
		return s
	}
	m := n.Mapping("clients", "peers", "rate")
	return Settings{
		Clients: blocks(setting.OneOrMore(m.Require("clients"), "address or network")),
		Peers:   blocks(m.Get("peers").OneOrList()),
		Rate:    setting.Number(m.Get("rate"), 1, 100, defaultRate),
	}
}

func blocks(items []yamlfile.Node) (all []netip.Prefix) {
	for _, item := range items {
		if p, ok := setting.SourceBlock(item); ok {
			all = append(all, p)
		}
	}
	return all
}

func holds(networks []netip.Prefix, a netip.Addr) bool {
	return slices.ContainsFunc(networks, func(p netip.Prefix) bool { return p.Contains(a) })
}
