// Package bsr holds the settings and table of the bootstrap mechanism.
package bsr

import (
	"cmp"
	_ "embed" // for the schema
	"math"
	"net/netip"
	"time"

	"github.com/phloem-router/phloem/internal/protocols/protocol"
	"github.com/phloem-router/phloem/internal/setting"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/internal/table"
	"github.com/phloem-router/phloem/internal/yamlfile"
	"github.com/phloem-router/phloem/mcast"
)

//go:embed schema.json
var schema string

// Protocol keeps its settings where it is told to.
func Protocol(candidate **mcast.CandidateBSR, rps *[]mcast.CandidateRP) protocol.Protocol {
	return protocol.Protocol{
		Schema: schema,
		Read: func(top yamlfile.Mapping, r setting.Ranges) {
			m := top.Get("bsr").Mapping("candidate", "rp")
			*candidate = ReadCandidate(m.Get("candidate"))
			*rps = ReadRPs(m.Get("rp"), r, "sparse", "bidir", "bidir-ump")
		},
		ReadInterface: func(m yamlfile.Mapping, _ setting.Ranges, s *mcast.Settings) {
			s.BSRBorder, _ = m.Get("bsr-border").Bool()
		},
		Configure: func(c *mcast.Config) { c.CandidateBSR, c.CandidateRPs = *candidate, *rps },
		Topic:     protocol.Topic{Name: status.BSR, Tables: func(r status.Report) []table.Table { return []table.Table{Table(r.BSR)} }},
	}
}

// The defaults of RFC 5059, sections 3.2, 4.1 and 5.
const (
	defaultBSRPriority    = 64
	defaultRPPriority     = 192
	defaultHashMaskLength = 30
	defaultBSRInterval    = 60 * time.Second
)

var (
	// No Bootstrap states its period, and routers that expect the default give
	// a slower BSR up (RFC 5059, section 5).
	bootstrapSpan = setting.Span{Min: time.Second, Max: defaultBSRInterval, Step: time.Millisecond}
	// A hold time is 2.5 periods in 16 bits of seconds (RFC 5059, section 4.2).
	advertisementSpan = setting.Span{Min: time.Second, Max: 26213 * time.Second, Step: time.Millisecond}
)

// ReadCandidate reads a candidate for bootstrap router, or returns nil.
func ReadCandidate(n yamlfile.Node) *mcast.CandidateBSR {
	if !n.Exists() {
		return nil
	}
	m := n.Mapping("address", "priority", "hash-mask-length", "interval")
	c := &mcast.CandidateBSR{
		Priority:       setting.Number[uint8](m.Get("priority"), 0, math.MaxUint8, defaultBSRPriority),
		HashMaskLength: setting.Number[uint8](m.Get("hash-mask-length"), 0, 32, defaultHashMaskLength),
		Interval:       defaultBSRInterval,
	}
	c.Address, _ = setting.Unicast(m.Require("address"))
	bootstrapSpan.Read(m.Get("interval"), &c.Interval)
	return c
}

// ReadRPs reads candidate RPs. They have the key "mode" only if given modes, of which the first is the default.
func ReadRPs(n yamlfile.Node, r setting.Ranges, modes ...string) []mcast.CandidateRP {
	type offer struct {
		rp     netip.Addr
		groups netip.Prefix
	}
	keys := []string{"address", "ranges", "priority", "interval"}
	if len(modes) > 0 {
		keys = append(keys, "mode")
	}
	var all []mcast.CandidateRP
	seen := setting.FirstLines[offer]{}
	for _, item := range n.List() {
		m := item.Mapping(keys...)
		c := mcast.CandidateRP{
			Priority: setting.Number[uint8](m.Get("priority"), 0, math.MaxUint8, defaultRPPriority),
			Interval: defaultBSRInterval,
		}
		var addressOK bool
		c.Address, addressOK = setting.Unicast(m.Require("address"))
		if len(modes) > 0 {
			mode, _ := m.Get("mode").Choice("a mode that a BSR can announce", modes...)
			c.Mode = cmp.Or(mode, modes[0])
		}
		advertisementSpan.Read(m.Get("interval"), &c.Interval)

		add := func(groups netip.Prefix, at yamlfile.Node) {
			if addressOK {
				seen.Add(offer{c.Address, groups}, at, groups.String()+" with this address")
			}
			c.Groups = append(c.Groups, groups)
		}
		if !m.Get("ranges").Exists() {
			add(setting.AllGroups, item)
		}
		for _, rangeNode := range setting.OneOrMore(m.Get("ranges"), "range") {
			if groups, ok := setting.GroupRange(rangeNode); ok {
				r.CheckShared(rangeNode, groups)
				add(groups, rangeNode)
			}
		}
		all = append(all, c)
	}
	return all
}

// Table lays out the elections of a bootstrap router.
func Table(rows []status.Bootstrap) table.Table {
	return table.Of("ZONE STATE BSR PRIORITY HASH-MASK EXPIRES", rows, func(b status.Bootstrap) []any {
		return []any{b.Zone, b.State, b.BSR, b.Priority, b.HashMaskLength, b.Expires}
	})
}
