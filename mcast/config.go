package mcast

import (
	"log/slog"
	"net/netip"
	"time"

	"github.com/phloem-router/phloem/mcast/fib"
)

// Config is what an Engine is made from.
type Config struct {
	// IPv6 has the engine route that family beside IPv4. Without it, the IPv6 addresses of
	// interfaces are ignored, and a range or a candidate of that family is an error.
	IPv6 bool
	// EmbeddedRP gives the groups of ff70::/12 the sparse-mode RP that their address names (RFC 3956).
	EmbeddedRP bool

	// Ranges are the static ones. 232.0.0.0/8 and ff3x::/32 are always SSM ranges as well, but where a range
	// in the mode proxy or static covers them.
	Ranges []Range
	// StaticRoutes add their ranges to those.
	StaticRoutes []StaticRoute `json:",omitzero"`

	Sparse Sparse
	Dense  Dense
	CBT    CBT
	Nimpim Nimpim
	// AnycastRPs are the sets of which the router is a member while it has their RP's address.
	AnycastRPs []AnycastRP
	MSDP       MSDP   `json:",omitzero"`
	AutoRP     AutoRP `json:",omitzero"`
	// ECMP spreads the trees of sparse and SSM groups over the neighbours of equal cost.
	ECMP bool `json:",omitzero"`
	// FastReroute lists the channels that are protected. The first that matches applies.
	FastReroute []FastReroute
	// SSMMaps name sources for hosts whose IGMP or MLD cannot.
	SSMMaps []SSMMap
	// CandidateBSR is nil on a router that does not stand for election. Every
	// router accepts and passes on Bootstrap messages.
	CandidateBSR *CandidateBSR
	// CandidateBSRs are further candidacies. With CandidateBSR there may be one for each family and Scope.
	CandidateBSRs []CandidateBSR
	CandidateRPs  []CandidateRP
	// DraftTransition mixes with sparse-mode routers by the letter of the UMP
	// draft, which ignores their (S,G) Joins for bidirectional groups.
	DraftTransition bool
	// OldRouter hides both bidirectional modes from neighbours, and routes their
	// ranges in sparse mode.
	OldRouter bool
	Limits    Limits
	Registers RegisterFilter
	// Slice bounds the work from one Flush to the next, whatever the events were: so many timers, and
	// twice as many visits to a group or a source. It is zero for 256.
	Slice int

	RIB RIB
	// Seed decides every random delay and generation ID. Two engines with
	// the same seed and inputs give the same outputs.
	Seed uint64
	// Log may be nil.
	Log *slog.Logger
}

// A Range gives a block of groups its mode and rendezvous point.
type Range struct {
	Groups netip.Prefix
	// Mode is one of Modes.
	Mode string
	// RP is the zero Addr in the modes ssm, dense, proxy and static. It may be so in the mode bidir-ump,
	// which then applies to the RPs that a BSR announces as bidirectional.
	RP netip.Addr
	// Upstream names the interface toward the root in the mode proxy, and is empty in any other.
	Upstream string `json:",omitzero"`
}

// Sparse tunes sparse mode. Its zero value gives the defaults of RFC 7761.
type Sparse struct {
	// NeverSwitch keeps this router, as RP and as last hop, from asking for
	// a source's own tree. Otherwise it asks at the source's first packet.
	NeverSwitch bool
	// Keepalive is how long a silent source's state lasts.
	Keepalive time.Duration
	// RegisterSuppression is how long, on average, a Register-Stop holds.
	RegisterSuppression time.Duration
}

// Limits bound what the network can make the router hold or do, in both families together. Zero
// stands for its default. What finds no room is refused, and nothing is evicted.
type Limits struct {
	// Groups and Sources count routing state, (*,G) and (S,G). Static joins
	// count, but are never refused.
	Groups, Sources int
	// Memberships counts each group and each source that hosts name on a link.
	Memberships int
	// Neighbors holds for each link and family.
	Neighbors int
	// RPs counts the pairs of range and RP that a BSR or Auto-RP has announced.
	RPs int
	// ControlRate is the messages a second that one sender gets, on average over
	// ten seconds. Registers that carry data are exempt.
	ControlRate int
	// FastReroute counts the listed channels that are wanted. It may be up to 16,000.
	FastReroute int `json:",omitzero"`
}

// A RegisterFilter says which Registers an RP accepts. An empty list allows all.
type RegisterFilter struct {
	// From holds the routers that may send them, and Sources the hosts inside.
	From, Sources []netip.Prefix
}

// An SSMMap turns an IGMPv1, IGMPv2 or MLDv1 report for one of its groups, which
// must be SSM groups, into a request for its sources. The longest match applies.
type SSMMap struct {
	Groups  netip.Prefix
	Sources []netip.Addr
}

// A CandidateBSR stands for election as bootstrap router (RFC 5059).
type CandidateBSR struct {
	// Address is one of the router's own.
	Address netip.Addr
	// Priority is better when higher.
	Priority       uint8
	HashMaskLength uint8
	// Interval is BS_Period, or zero for 60 seconds.
	Interval time.Duration
	// Scope is that of an IPv6 zone, from 3 to 15, or zero for the whole domain.
	Scope uint8 `json:",omitzero"`
}

// A CandidateRP offers the bootstrap router an RP for some ranges.
type CandidateRP struct {
	Address netip.Addr
	Groups  []netip.Prefix
	// Mode is "sparse", "bidir" or "bidir-ump".
	Mode string
	// Priority is better when lower.
	Priority uint8
	// Interval is C_RP_Adv_Period, or zero for 60 seconds.
	Interval time.Duration
}

// An Interface is a link that is up and on which the engine should run.
type Interface struct {
	Index int
	Name  string
	// Addresses are of either family, and have no zones. Only a Loopback may have none. IPv4's primary one
	// is the first, unless that is link-local and another is not. IPv6 runs only with a link-local one, and
	// the first of those is its primary. Leave out those that are still tentative.
	Addresses []netip.Prefix
	// Peers are the far ends of point-to-point addresses.
	Peers []netip.Prefix
	// LinkLocals are its IPv6 link-local addresses, even while that family is off. IPv4's Hellos may list them, since
	// neighbours' IPv4 routes may have them as next hops.
	LinkLocals []netip.Addr `json:",omitzero"`
	MTU        int
	// A Loopback has no neighbours, and no message is sent on it. Data goes from and to it only if it has Hosts,
	// which are the router's own programs.
	Loopback, Hosts bool
	// LocalJoins are the memberships that those programs hold on the interface.
	LocalJoins []Join
	Settings   Settings
}

// Settings tunes the protocols on one interface. Start from DefaultSettings.
type Settings struct {
	DRPriority uint32
	// HelloInterval also paces the periodic Winner message. The announced
	// hold time is 3.5 times as long, rounded up to whole seconds.
	HelloInterval time.Duration
	// JoinPruneInterval is t_periodic, with a hold time 3.5 times as long.
	JoinPruneInterval time.Duration
	PropagationDelay  time.Duration
	OverrideInterval  time.Duration
	// BSRBorder keeps Bootstrap messages from crossing the interface.
	BSRBorder bool
	// DraftUMPHello sends the UMP draft's own Hello option in place of the DR
	// priority, whose number it has. FRR drops such a Hello.
	DraftUMPHello bool
	// Neighbors holds the routers whose PIM messages count. Nil allows all, and
	// an empty list none.
	Neighbors []netip.Prefix
	// Boundaries holds groups that must not cross the interface either way.
	Boundaries []netip.Prefix
	// Rules come before Boundaries. One that denies a group for only some sources, or only one
	// way, stops its packets and leaves its trees alone. One with the zero Prefix for its Group is about
	// every group of its Source's family, or with no Source of both.
	Rules fib.Rules `json:",omitzero"`

	// RaiseTTL applies to the packets that arrive from the networks of the interface's Addresses and Peers.
	RaiseTTL fib.Raises `json:",omitzero"`

	// IGMPVersion is the highest version that the router speaks: 1, 2 or 3.
	IGMPVersion             int
	Robustness              int
	QueryInterval           time.Duration
	QueryResponseInterval   time.Duration
	LastMemberQueryInterval time.Duration
	// ImmediateLeave tracks each host of IGMPv3, and ends at once what the last of them gives up.
	ImmediateLeave bool `json:",omitzero"`
	// MaxGroups, unless zero, bounds the IPv4 groups that the link's hosts may hold, beside those of Joins.
	MaxGroups int `json:",omitzero"`

	MLD MLD `json:",omitzero"`
	// Joins are memberships that hold whatever the hosts say.
	Joins []Join

	// Passive serves the hosts, and neither sends nor hears what routers say to each other.
	Passive bool `json:",omitzero"`

	// URD lets the hosts name sources by HTTP.
	URD    bool       `json:",omitzero"`
	CBT    CBTLink    `json:",omitzero"`
	Nimpim NimpimLink `json:",omitzero"`
	Proxy  ProxyLink  `json:",omitzero"`

	BFD BFD `json:",omitzero"`
}

// MLD tunes that protocol as the fields of Settings tune IGMP. Zero stands for a default of RFC 3810, section 9.
type MLD struct {
	// Version is the highest that the router speaks: 1 or 2.
	Version                                                       int
	Robustness                                                    int
	QueryInterval, QueryResponseInterval, LastMemberQueryInterval time.Duration

	ImmediateLeave bool `json:",omitzero"`
	MaxGroups      int  `json:",omitzero"`
}

// A Join is a static membership.
type Join struct {
	Group netip.Addr
	// Source is the zero Addr for every source.
	Source netip.Addr
}

// DefaultSettings returns the values of RFC 7761, section 4.11, and RFC 9776,
// section 8.
func DefaultSettings() Settings {
	return Settings{
		DRPriority:              1,
		HelloInterval:           30 * time.Second,
		JoinPruneInterval:       60 * time.Second,
		PropagationDelay:        500 * time.Millisecond,
		OverrideInterval:        2500 * time.Millisecond,
		IGMPVersion:             3,
		Robustness:              2,
		QueryInterval:           125 * time.Second,
		QueryResponseInterval:   10 * time.Second,
		LastMemberQueryInterval: time.Second,
	}
}
