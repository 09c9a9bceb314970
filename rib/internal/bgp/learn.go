package bgp

import (
	"cmp"
	"hash/maphash"
	"net/netip"

	api "github.com/osrg/gobgp/v3/api"

	"github.com/phloem-router/phloem/rib/internal/table"
)

const (
	externalPreference = 20
	internalPreference = 200
	defaultLocalPref   = 100

	// A metric reads as the AS path's length in millions, plus the MED.
	perAS        = 1_000_000
	maxASPathLen = 4000
)

var sourceSeed = maphash.MakeSeed()

func sourceOf(peer netip.Addr) table.Source {
	return table.Source(maphash.Comparable(sourceSeed, peer) | 1<<63)
}

// metric orders paths by length, then MED. Both saturate.
func metric(asPathLen int, med uint32) uint32 {
	return uint32(min(asPathLen, maxASPathLen))*perAS + min(med, perAS-1)
}

// learn puts received and withdrawn paths in the table.
func (s *Speaker) learn(paths []*api.Path) {
	var changes []table.Change
	for _, p := range paths {
		if c, ok := s.changeOf(p); ok {
			changes = append(changes, c)
		}
	}
	if len(changes) > 0 {
		s.edit(func(t *table.Table) {
			if s.ctx.Err() == nil { // else the table may be another Speaker's by now
				t.Apply(changes)
			}
		})
	}
}

// changeOf reports false for a path that is not a unicast one from a peer,
// which only the gobgp client can bring about.
func (s *Speaker) changeOf(p *api.Path) (table.Change, bool) {
	var nlri api.IPAddressPrefix
	if familyOf(p.GetFamily()) == 0 || p.GetNlri().UnmarshalTo(&nlri) != nil {
		return table.Change{}, false
	}
	prefix := netip.PrefixFrom(parseAddr(nlri.GetPrefix()), int(nlri.GetPrefixLen())).Masked()
	peer := parseAddr(p.GetNeighborIp())
	if !prefix.IsValid() || !table.IsGateway(peer) {
		return table.Change{}, false
	}
	c := table.Change{Prefix: prefix, Source: sourceOf(peer)}
	if p.GetIsWithdraw() {
		return c, true
	}
	r := routeOf(p)
	value, _ := s.attachments.Load(peer)
	from, _ := value.(attachment)
	switch {
	case p.GetSourceAsn() == s.cfg.AS:
		r.Origin, r.Preference, r.Kind = table.IBGP, internalPreference, table.Recursive
	case from.distant:
		r.Origin, r.Preference, r.Kind = table.EBGP, externalPreference, table.Recursive
	default:
		r.Origin, r.Preference, r.Kind = table.EBGP, externalPreference, table.Adjacent
	}
	if table.NeedsLink(r.Gateway) {
		r.Kind, r.Interface = table.Adjacent, int32(from.link)
	}
	if table.IsGateway(r.Gateway) {
		c.Routes = []table.Route{r}
	}
	return c, true
}

// routeOf reads a path's attributes.
func routeOf(p *api.Path) table.Route {
	r := table.Route{LocalPref: defaultLocalPref}
	var length int
	var med uint32
	for _, packed := range p.GetPattrs() {
		attribute, err := packed.UnmarshalNew()
		if err != nil {
			continue
		}
		switch a := attribute.(type) {
		case *api.NextHopAttribute:
			r.Gateway = parseAddr(a.GetNextHop())
		case *api.MpReachNLRIAttribute:
			for _, hop := range a.GetNextHops() { // of which the filter has left one
				r.Gateway = parseAddr(hop)
			}
		case *api.LocalPrefAttribute:
			r.LocalPref = a.GetLocalPref()
		case *api.MultiExitDiscAttribute:
			med = a.GetMed()
		case *api.AsPathAttribute:
			length = asPathLen(a)
			r.FirstAS, r.LastAS = asPathEnds(a)
		}
	}
	r.Metric = metric(length, med)
	return r
}

// asPathLen counts as RFC 4271, section 9.1.2.2, and RFC 5065, section 5.3, do.
func asPathLen(path *api.AsPathAttribute) (length int) {
	for _, segment := range path.GetSegments() {
		switch segment.GetType() {
		case api.AsSegment_AS_SEQUENCE:
			length += len(segment.GetNumbers())
		case api.AsSegment_AS_SET:
			length++
		}
	}
	return length
}

// asPathEnds leaves out the segments that have no order, and those of a confederation.
func asPathEnds(path *api.AsPathAttribute) (first, last uint32) {
	for _, segment := range path.GetSegments() {
		if numbers := segment.GetNumbers(); segment.GetType() == api.AsSegment_AS_SEQUENCE && len(numbers) > 0 {
			first, last = cmp.Or(first, numbers[0]), numbers[len(numbers)-1]
		}
	}
	return first, last
}

// Neighbor returns the first of the configured ones that matches, or the zero Neighbor.
func (s *Speaker) Neighbor(matches func(Neighbor, table.Source) bool) Neighbor {
	for _, n := range s.wanted.Load().Neighbors {
		if matches(n, sourceOf(n.key())) {
			return n
		}
	}
	return Neighbor{}
}

// parseAddr returns the zero Addr for anything but an address.
func parseAddr(s string) netip.Addr {
	a, _ := netip.ParseAddr(s)
	return a
}
