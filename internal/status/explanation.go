package status

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/mcast/fib"
)

// An Explanation is all that one router knows about a group, or one source of it.
type Explanation struct {
	// LocalJoins names each interface on which a program on the router has joined the group, even in vain.
	LocalJoins []LocalJoin `json:"local_joins,omitempty"`

	Group  netip.Addr `json:"group"`
	Source netip.Addr `json:"source,omitzero"`
	// Sentences say the rest in words, which may change.
	Sentences []string  `json:"sentences"`
	Problems  []Problem `json:"problems"`
	// Waiting is present if packets are wanted here and none arrive, which may be the sender's choice.
	Waiting *Waiting `json:"waiting,omitempty"`
	// Warnings are no reason why packets do not arrive.
	Warnings []Problem `json:"warnings"`

	// Mapping is absent if no range holds the group.
	Mapping Mapping `json:"mapping,omitzero"`
	// IsRP is true if the RP's address is this router's.
	IsRP      bool `json:"is_rp"`
	OldRouter bool `json:"old_router"`
	// Paths leads to the RP, if there is one, and then to the sources.
	Paths []Path `json:"paths,omitempty"`
	// Routes holds the entries that apply, the widest first. MoreSources counts
	// those that were left out.
	Routes      []Route `json:"routes,omitempty"`
	MoreSources int     `json:"more_sources,omitempty"`
	Links       []Link  `json:"links,omitempty"`
	Drops       []Drop  `json:"drops,omitempty"`
	Loops       []Loop  `json:"loops,omitempty"`
	// Relayed has the time since a source's packets were last sent on by the engine, or out of Registers.
	// Unused lists the packets that were diverted to the engine, and that it did not send on.
	Relayed map[netip.Addr]Seconds `json:"-"`
	Unused  []Drop                 `json:"-"`
	// Samples lists packets that were seen before the programs and filters of others.
	Samples []Drop `json:"-"`
	// FullLimits names those of groups, sources and memberships that admit no more.
	FullLimits []string `json:"full_limits,omitempty"`
	// SkippedChains names those of the host's firewall that have rules, and that forwarded packets do not pass.
	SkippedChains []string `json:"skipped_chains,omitempty"`
	// Unaddressed names the interfaces that are up, and waiting for an IPv4 address, or for an IPv6 group a link-local one.
	Unaddressed []string `json:"unaddressed,omitempty"`
	// IPv6Off is true for an IPv6 group on a router that does not route that family.
	IPv6Off bool `json:"ipv6_off,omitempty"`
	// OnlyLinkLocal is true if the router has no address of the group's family outside 169.254.0.0/16 or fe80::/10.
	OnlyLinkLocal bool `json:"only_link_local,omitempty"`
	// AnycastRP holds the members of the RP's set, if it has one.
	AnycastRP []AnycastMember `json:"anycast_rp,omitempty"`
	// MSDP is present on a router with peers, for a group that is sparse or that they have announced.
	MSDP *MSDPFacts `json:"msdp,omitempty"`
	// AutoRP is present for an IPv4 group on a router that listens.
	AutoRP *AutoRPFacts `json:"auto_rp,omitempty"`
	// BFD is present if an interface has it, and holds the sessions of the group's family.
	BFD *BFDState `json:"bfd,omitempty"`
	// FastReroute is present if the group is listed for it.
	FastReroute *RerouteFacts `json:"fast_reroute,omitempty"`
	// Each of these is present in its own mode.
	CBT    *CBTFacts    `json:"cbt,omitempty"`
	Nimpim *NimpimFacts `json:"nimpim,omitempty"`
	Proxy  *ProxyFacts  `json:"proxy,omitempty"`
	Static *StaticState `json:"static,omitempty"`
}

// Link returns the zero Link for an interface on which PIM is not running.
func (e *Explanation) Link(name string) Link {
	if i := slices.IndexFunc(e.Links, func(l Link) bool { return l.Interface == name }); i >= 0 {
		return e.Links[i]
	}
	return Link{}
}

// Path returns the zero Path for an address that was not looked up.
func (e *Explanation) Path(to netip.Addr) Path {
	if i := slices.IndexFunc(e.Paths, func(p Path) bool { return p.Address == to }); i >= 0 {
		return e.Paths[i]
	}
	return Path{}
}

// Entry returns the one that a source's packets select, or the zero Route. The zero
// Addr stands for a source that has no entry of its own. Without a Group, any entry's group will do.
func (e *Explanation) Entry(source netip.Addr) Route {
	for _, r := range slices.Backward(e.Routes) {
		if (fib.Key{Source: r.Source, Group: r.Group}).Covers(source, cmp.Or(e.Group, r.Group.Addr())) {
			return r
		}
	}
	return Route{}
}

// A Problem is a reason why packets do not arrive.
type Problem struct {
	// Cause is a name that stays. Text and Mend are in words that may change.
	Cause string `json:"cause"`
	// Interface is absent if every link is concerned.
	Interface string `json:"interface,omitempty"`
	// Peer is present if only what one host or router has sent is concerned.
	Peer netip.Addr `json:"peer,omitzero"`
	Text string     `json:"text"`
	Mend string     `json:"mend"`
}

// Waiting says where to look for packets that do not arrive.
type Waiting struct {
	// Interface is where they should come in, and Neighbor the router that should bring them. Both are absent at the RP.
	Interface string     `json:"interface,omitempty"`
	Neighbor  netip.Addr `json:"neighbor,omitzero"`
	Text      string     `json:"text"`
}

// A Link is an interface that is up, as it concerns one group.
type Link struct {
	Interface string     `json:"interface"`
	Address   netip.Addr `json:"address,omitzero"`
	Loopback  bool       `json:"loopback,omitempty"`
	Passive   bool       `json:"passive,omitempty"`
	Neighbors []Neighbor `json:"neighbors,omitempty"`
	DR        netip.Addr `json:"dr,omitzero"`
	// DRPriority is this router's own.
	DRPriority uint32   `json:"dr_priority"`
	Election   Election `json:"election,omitzero"`
	Asserts    []Assert `json:"asserts,omitempty"`
	Member     Member   `json:"member,omitzero"`
	Joins      []Join   `json:"joins,omitempty"`
	// Hosts is true of a loopback that the configuration lists, and from and to which packets are therefore forwarded.
	Hosts bool `json:"hosts,omitempty"`
	// Boundary is the configured range that keeps the group from crossing.
	Boundary netip.Prefix `json:"boundary,omitzero"`
	Closed   Closure      `json:"closed,omitzero"`
	Ingress  Ingress      `json:"ingress,omitzero"`
	// WireGuard is present on such a link, if the router may read its settings.
	WireGuard *WireGuard `json:"wireguard,omitempty"`
	Raise     *Raise     `json:"raise_ttl,omitempty"`
	// Rules are those of its boundary that can match the group and the source.
	Rules []Rule `json:"rules,omitempty"`
	// Senders are those of the sources shown that were found on the link, outside its networks. Suspended
	// are the prefixes that hold any of the sources shown, and in which none is being looked for.
	Senders   []netip.Addr   `json:"senders,omitempty"`
	Suspended []netip.Prefix `json:"suspended,omitempty"`
}

// A LocalJoin is that of programs on the router.
type LocalJoin struct {
	Interface string `json:"interface"`
	// RPFilter is "strict" or "loose" if Linux checks the source of what arrives there for them.
	RPFilter string `json:"rp_filter,omitempty"`
}

// CarriesData reports whether packets are forwarded from and to the link.
func (l Link) CarriesData() bool { return !l.Loopback || l.Hosts }

// The causes of a Closure.
const (
	Firewall         = "firewall"
	DuplicateAddress = "duplicate-address"
	SecondForwarder  = "second-forwarder"
	Duplicates       = "duplicates"
	CutOff           = "cut-off"
)

// A Closure says why the router has ceased to be a forwarder on a link.
type Closure struct {
	Cause string `json:"cause"`
	// Source is absent if it concerns all of the group's.
	Source netip.Addr `json:"source,omitzero"`
	// Peer and MAC are the other router's, as far as they are known.
	Peer netip.Addr `json:"peer,omitzero"`
	MAC  string     `json:"mac,omitempty"`
}

// A Loop is a flow whose packets were lately dropped because they had come back.
type Loop struct {
	Source netip.Addr `json:"source"`
	// First is where they came in, and Interface where they returned.
	First     string `json:"first,omitempty"`
	Interface string `json:"interface"`
	// MAC is the address that they returned from, and Peer the neighbour with it, if any.
	Peer netip.Addr `json:"peer,omitzero"`
	MAC  string     `json:"mac,omitempty"`
	Age  Seconds    `json:"age_seconds"`
}

// Neighbor finds one by any of its addresses, or returns the zero Neighbor.
func (l Link) Neighbor(addr netip.Addr) Neighbor {
	if i := slices.IndexFunc(l.Neighbors, func(n Neighbor) bool { return n.Address == addr || slices.Contains(n.Secondary, addr) }); i >= 0 {
		return l.Neighbors[i]
	}
	return Neighbor{}
}

// HasNeighbor also knows the neighbours by their secondary addresses.
func (l Link) HasNeighbor(addr netip.Addr) bool { return l.Neighbor(addr).Address.IsValid() }

// Elects reports whether the link has a designated forwarder, or should have one.
func (l Link) Elects() bool {
	return slices.Contains([]string{"offer", "lose", "win", "backoff"}, l.Election.State)
}

// A Join is a request from the routers below on a link.
type Join struct {
	// Source is absent for the shared tree.
	Source netip.Addr `json:"source,omitzero"`
	// From is the router that asked last, if that is known.
	From    netip.Addr `json:"from,omitzero"`
	Expires Seconds    `json:"expires_seconds"`
}

// A Drop is data that was lately discarded, or a request that was refused and still stands.
type Drop struct {
	// Protocol and Reason are those of a Counter, but PIM is "pim" in both families.
	Protocol  string     `json:"protocol"`
	Reason    string     `json:"reason"`
	Interface string     `json:"interface,omitempty"`
	From      netip.Addr `json:"from,omitzero"`
	// RP is the one that a PIM message named, and Version that of an IGMP or MLD report.
	RP      netip.Addr `json:"rp,omitzero"`
	Version int        `json:"version,omitempty"`
	// AnyGroup marks a message that was refused whatever groups it was about.
	AnyGroup bool    `json:"any_group,omitempty"`
	Packets  uint64  `json:"packets"`
	Age      Seconds `json:"age_seconds"`
	// Error is the system's, for a message that could not be sent. To is the address of one that was to be routed.
	Error string     `json:"error,omitempty"`
	To    netip.Addr `json:"to,omitzero"`
	// RPF is the route to the source of data.
	RPF *Path `json:"rpf,omitempty"`
}
