// Package bsr holds the settings and table of the bootstrap mechanism.
package bsr

import (
	"cmp"
	_ "embed" // for the schema
	"fmt"
	"math"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/phloem-router/phloem/internal/groupaddr"
	"github.com/phloem-router/phloem/internal/protocols/protocol"
	"github.com/phloem-router/phloem/internal/setting"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/internal/table"
	"github.com/phloem-router/phloem/internal/words"
	"github.com/phloem-router/phloem/internal/yamlfile"
	"github.com/phloem-router/phloem/mcast"
)

//go:embed schema.json
var schema string

// Protocol keeps its settings where it is told to.
func Protocol(candidate **mcast.CandidateBSR, further *[]mcast.CandidateBSR, rps *[]mcast.CandidateRP) protocol.Protocol {
	return protocol.Protocol{
		Schema: schema,
		Read: func(top yamlfile.Mapping, r setting.Ranges) {
			m := top.Get("bsr").Mapping("candidate", "rp")
			*candidate, *further = readCandidates(m.Get("candidate"))
			*rps = ReadRPs(m.Get("rp"), r, anyFamily, "sparse", "bidir", "bidir-ump")
		},
		ReadInterface: func(m yamlfile.Mapping, _ setting.Ranges, s *mcast.Settings) {
			s.BSRBorder, _ = m.Get("bsr-border").Bool()
		},
		Configure: func(c *mcast.Config) { c.CandidateBSR, c.CandidateBSRs, c.CandidateRPs = *candidate, *further, *rps },
		Topic:     protocol.Topic{Name: status.BSR, Tables: func(r status.Report) []table.Table { return []table.Table{Table(r.BSR)} }},
	}
}

// The defaults of RFC 5059, sections 3.2, 4.1 and 5.
const (
	defaultBSRPriority = 64
	defaultRPPriority  = 192
	// hashedBits is how many bits the default hash mask leaves out: it is 30 or 126 long.
	hashedBits         = 2
	defaultBSRInterval = 60 * time.Second
)

var (
	// No Bootstrap states its period, and routers that expect the default give
	// a slower BSR up (RFC 5059, section 5).
	bootstrapSpan = setting.Span{Min: time.Second, Max: defaultBSRInterval, Step: time.Millisecond}
	// A hold time is 2.5 periods in 16 bits of seconds (RFC 5059, section 4.2).
	advertisementSpan = setting.Span{Min: time.Second, Max: 26213 * time.Second, Step: time.Millisecond}
)

// A FamilyCheck records an error if a node holds an address of a family that the protocol lacks.
type FamilyCheck func(yamlfile.Node) bool

func anyFamily(yamlfile.Node) bool { return true }

var candidateKeys = []string{"address", "priority", "hash-mask-length", "interval"}

// readCandidates reads one candidacy, or a list with one for each family and scope.
func readCandidates(n yamlfile.Node) (first *mcast.CandidateBSR, further []mcast.CandidateBSR) {
	items := []yamlfile.Node{n}
	if n.IsList() || !n.Exists() {
		items = setting.OneOrMore(n, "candidacy")
	}
	seen := setting.FirstLines[string]{}
	for _, item := range items {
		m := item.Mapping(append(slices.Clip(candidateKeys), "scope")...)
		c := readCandidate(m, anyFamily, net.IPv6len*8)
		c.Scope = setting.Number[uint8](m.Get("scope"), groupaddr.NarrowestScope, groupaddr.WidestScope, 0)
		zone := "a candidacy for " + words.Family(c.Address)
		switch {
		case c.Scope != 0 && c.Address.Is4():
			m.Get("scope").Errorf("only IPv6 has scopes; remove this, or give an IPv6 address")
		case c.Scope != 0:
			seen.Add(fmt.Sprint(c.Scope), item, fmt.Sprintf("%s with the scope %d", zone, c.Scope))
		case c.Address.IsValid() && !m.Get("scope").Exists():
			seen.Add(zone, item, zone)
		}
		if first == nil {
			first = &c
		} else {
			further = append(further, c)
		}
	}
	return first, further
}

// ReadCandidate reads a candidate for bootstrap router of the whole domain, or returns nil.
func ReadCandidate(n yamlfile.Node, check FamilyCheck) *mcast.CandidateBSR {
	if !n.Exists() {
		return nil
	}
	return new(readCandidate(n.Mapping(candidateKeys...), check, net.IPv4len*8))
}

// readCandidate bounds the hash mask by widest if the address does not tell the family.
func readCandidate(m yamlfile.Mapping, check FamilyCheck, widest int) mcast.CandidateBSR {
	c := mcast.CandidateBSR{
		Priority: setting.Number[uint8](m.Get("priority"), 0, math.MaxUint8, defaultBSRPriority),
		Interval: defaultBSRInterval,
	}
	if address := m.Require("address"); check(address) {
		c.Address, _ = setting.Unicast(address)
	}
	bits := cmp.Or(c.Address.BitLen(), widest)
	c.HashMaskLength = setting.Number(m.Get("hash-mask-length"), 0, int64(bits), uint8(bits-hashedBits))
	bootstrapSpan.Read(m.Get("interval"), &c.Interval)
	return c
}

// ReadRPs reads candidate RPs. They have the key "mode" only if given modes, of which the first is the default.
func ReadRPs(n yamlfile.Node, r setting.Ranges, check FamilyCheck, modes ...string) []mcast.CandidateRP {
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
		if address := m.Require("address"); check(address) {
			c.Address, addressOK = setting.Unicast(address)
		}
		if len(modes) > 0 {
			mode, _ := m.Get("mode").Choice("a mode that a BSR can announce", modes...)
			if c.Mode = cmp.Or(mode, modes[0]); c.Mode == "bidir-ump" && addressOK {
				setting.OnlyIPv4(m.Get("address"), c.Mode, "use the mode bidir or sparse")
			}
		}
		advertisementSpan.Read(m.Get("interval"), &c.Interval)

		add := func(groups netip.Prefix, at yamlfile.Node) {
			if addressOK {
				seen.Add(offer{c.Address, groups}, at, groups.String()+" with this address")
			}
			c.Groups = append(c.Groups, groups)
		}
		if !m.Get("ranges").Exists() {
			add(groupaddr.All(c.Address), item)
		}
		for _, rangeNode := range setting.OneOrMore(m.Get("ranges"), "range") {
			groups, ok := setting.GroupRange(rangeNode)
			if ok && check(rangeNode) && (!addressOK || setting.SameFamily(rangeNode, groups.Addr(), c.Address, "the RP "+c.Address.String())) {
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
	t := table.Of("FAMILY ZONE STATE BSR PRIORITY HASH-MASK EXPIRES", rows, func(b status.Bootstrap) []any {
		return []any{cmp.Or(b.Family, "ipv4"), b.Zone, b.State, b.BSR, b.Priority, b.HashMaskLength, b.Expires}
	})
	if !slices.ContainsFunc(rows, func(b status.Bootstrap) bool { return b.Family != "" }) {
		t.Remove("FAMILY")
	}
	return t
}
