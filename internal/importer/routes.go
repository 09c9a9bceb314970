package importer

import (
	"slices"
	"strings"
)

// routeRules read static routes, and with "mroute" those for reverse paths alone.
func routeRules() []rule {
	const destination = "ip|ipv6 (route | ?mroute) [vrf $vrf] (/prefix | @address @mask) "
	const options = "{#distance | tag #tag | name $name | vrf $vrf | ?multicast | ?onlink | ?permanent}"
	return []rule{
		on(destination+"(@via "+options+" | (@via $link | $link @via) "+options+")", late(readRoute)),
		on(destination+"(@via | $link @via) *rest", refused("Phloem's routes have only a prefix, a next hop and a metric; remove the other options to import it")),
		on(destination+"$link *rest", refused(`Phloem's routes need the address of a next hop; add this one with "ip route", and Phloem follows it`)),
	}
}

func readRoute(s statement) {
	p, ok := s.network()
	if !ok {
		return
	}
	via, name := s.address("via"), s.word("link")
	if slices.Contains([]string{"bfd", "track", "table", "label", "color", "global", "unicast"}, strings.ToLower(name)) {
		s.refuse("Phloem's routes have no option %q; remove it to import the route", name)
		return
	}
	route := newMapping(s.line).set("prefix", p.Masked()).set("via", via)
	if via.Is6() && via.IsLinkLocalUnicast() && name != "" {
		l := s.linkNamed(name, s.line)
		l.needed = true
		route.set("via", via.WithZone(s.device(l)))
	} else if s.has("onlink") {
		s.refuse(`Phloem's routes cannot be "onlink"; add this one with "ip route", and Phloem follows it`)
		return
	}
	switch distance := s.count("distance"); {
	case distance >= 255:
		s.refuse("a route with the distance 255 is never used")
		return
	case distance > 1:
		route.set("metric", distance)
		s.differs("the distance becomes a metric, which ranks it among static routes; it wins over a route of BGP or OSPF to the same prefix")
	}
	if s.has("mroute") || s.has("multicast") {
		route.set("multicast", true)
	}
	if s.has("tag") || s.has("permanent") {
		s.differs("Phloem's routes have no tag, and go when their link does")
	}
	s.scope().list("routes").add(route).comment = s.word("name")
}
