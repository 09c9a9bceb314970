package table

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
)

// An Origin is the kind of a route. The lower one wins a tie.
type Origin uint8

// The origins.
const (
	Connected Origin = iota + 1
	Static
	Kernel
	EBGP
	IBGP
)

func (o Origin) String() string {
	return [...]string{"", "connected", "static", "kernel", "ebgp", "ibgp"}[o]
}

// IsBGP reports whether the route was learned by the embedded speaker.
func (o Origin) IsBGP() bool { return o == EBGP || o == IBGP }

// A Source offers routes, and replaces only its own.
type Source uint64

// The sources of which there is one each. A BGP peer has a value with the
// highest bit set.
const (
	fromLinks Source = iota
	FromStatic
	FromMulticast
	FromKernel
)

// A Kind says how a route finds its first hop.
type Kind uint8

// The kinds.
const (
	// Attached routes name their interface, and a gateway if they have one.
	Attached Kind = iota
	// Adjacent routes name a gateway that must be on a connected network, or one that
	// NeedsLink and its interface.
	Adjacent
	// Recursive routes name a gateway that other routes may lead to.
	Recursive
	// Blackhole routes, like the two kinds after them, lead nowhere and hide
	// the routes that they beat.
	Blackhole
	Unreachable
	Prohibit
)

func (k Kind) discards() bool { return k >= Blackhole }

// A Route is one path to a prefix. A multipath route is one Route for each path.
type Route struct {
	Gateway    netip.Addr
	Interface  int32
	Preference uint32
	Metric     uint32
	// LocalPref ranks BGP routes among themselves. Higher is better.
	LocalPref uint32
	// FirstAS and LastAS are the ends of a BGP route's path, or zero if that is empty.
	FirstAS, LastAS uint32
	// Position ranks kernel routes of one metric, of which Linux uses the first.
	Position uint16
	Origin   Origin
	Kind     Kind
}

// compare orders routes by distance. The smaller is better, and zero means
// equal cost.
func compare(a, b Route) int {
	return cmp.Or(
		cmp.Compare(a.Preference, b.Preference),
		cmp.Compare(a.Metric, b.Metric),
		cmp.Compare(a.Origin, b.Origin),
		cmp.Compare(discardRank(a), discardRank(b)),
	)
}

func discardRank(r Route) Kind { return max(r.Kind, Recursive) }

// compareBGP is the decision process of RFC 4271, section 9.1.2, as far as it
// separates paths of unequal cost. Only its winner meets the other origins, so
// an internal path can beat an external one despite its preference.
func compareBGP(a, b Route) int {
	return cmp.Or(
		cmp.Compare(b.LocalPref, a.LocalPref),
		cmp.Compare(a.Metric, b.Metric),
		compare(a, b),
	)
}

// compareKernel is Linux's choice, which knows nothing of protocols. Only its winner
// meets the other origins. The paths of one multipath route are equal.
func compareKernel(a, b Route) int {
	return cmp.Or(cmp.Compare(a.Metric, b.Metric), cmp.Compare(a.Position, b.Position), compare(a, b))
}

// A Change replaces all that one source offers for one prefix.
type Change struct {
	Prefix netip.Prefix
	Source Source
	// Routes is empty to withdraw the offer.
	Routes []Route
}

// A Hop is a first hop. NextHop is zero for a destination on the link itself.
type Hop struct {
	Interface int
	NextHop   netip.Addr
}

// SortHops puts the highest next hop first and removes duplicates.
func SortHops(hops []Hop) []Hop {
	slices.SortFunc(hops, func(a, b Hop) int {
		return cmp.Or(b.NextHop.Compare(a.NextHop), cmp.Compare(a.Interface, b.Interface))
	})
	return slices.Compact(hops)
}

// An Answer is the reverse path to an address. It has either Hops or a Reason.
type Answer struct {
	Prefix     netip.Prefix
	Origin     Origin
	Preference uint32
	Metric     uint32
	Hops       []Hop
	Reason     string
	// Alternates are the hops of the prefix's other usable routes.
	Alternates []Hop
	// merges pairs the interfaces of Hops with their MergedInto, where that is set.
	merges [][2]int
}

func (a Answer) equal(b Answer) bool {
	return a.Prefix == b.Prefix && a.Origin == b.Origin && a.Preference == b.Preference &&
		a.Metric == b.Metric && a.Reason == b.Reason && slices.Equal(a.Hops, b.Hops) && slices.Equal(a.merges, b.merges) &&
		slices.Equal(a.Alternates, b.Alternates)
}

func hostPrefix(a netip.Addr) netip.Prefix { return netip.PrefixFrom(a, a.BitLen()) }

// IsGateway reports whether an address could be another router's.
func IsGateway(a netip.Addr) bool {
	return !a.Is4In6() && a.Zone() == "" && (a.IsGlobalUnicast() || a.IsLinkLocalUnicast())
}

// NeedsLink reports whether an address means nothing without an interface, as IPv6's link-local ones do.
func NeedsLink(a netip.Addr) bool { return a.Is6() && a.IsLinkLocalUnicast() }

// IsNetwork reports whether a route could lead to a prefix.
func IsNetwork(p netip.Prefix) bool {
	a := p.Addr()
	return p.IsValid() && (!a.IsMulticast() || p.Bits() < 4) && !a.IsLoopback() && !NeedsLink(a) && !a.Is4In6()
}

// CheckGateway says what is wrong with a configured router's address and the name of its link.
func CheckGateway(a netip.Addr, link string, ipv6 bool) error {
	switch {
	case !IsGateway(a):
		return fmt.Errorf("%s is not a unicast address without a zone", a)
	case a.Is6() && !ipv6:
		return fmt.Errorf("%s needs IPv6, which is off", a)
	case NeedsLink(a) && link == "":
		return fmt.Errorf("%s is link-local, and needs an interface", a)
	case !NeedsLink(a) && link != "":
		return fmt.Errorf("%s is not an IPv6 link-local address, and takes no interface", a)
	}
	return nil
}
