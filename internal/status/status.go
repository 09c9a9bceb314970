// Package status defines what a router says about itself: the JSON of the
// control API and of "phloem show --json". Fields may be added to it, but none
// is ever renamed, removed or given another meaning.
package status

import (
	"cmp"
	"net/netip"
	"slices"
	"strings"
	"time"
)

// A Topic is one thing that can be shown.
type Topic string

// The topics, each named after the field of Report that it fills.
const (
	Interfaces Topic = "interfaces"
	Neighbors  Topic = "neighbors"
	DF         Topic = "df"
	RP         Topic = "rp"
	Members    Topic = "members"
	Routes     Topic = "routes"
	RPF        Topic = "rpf"
	BGP        Topic = "bgp"
	Counters   Topic = "counters"
	Asserts    Topic = "asserts"
	BSR        Topic = "bsr"
	Limits     Topic = "limits"
	Boundaries Topic = "boundaries"
	CBT        Topic = "cbt"
	Nimpim     Topic = "nimpim"
	URD        Topic = "urd"
	BFD        Topic = "bfd"
	RIB        Topic = "rib"
	Config     Topic = "config"
)

// A Report answers for one topic. That topic's list is present even if empty.
type Report struct {
	// Dataplane accompanies the topics interfaces and counters.
	Dataplane Dataplane `json:"dataplane,omitzero"`
	// LongestStall accompanies the topic counters. It is the longest turn of the router's loop so far.
	LongestStall Seconds `json:"longest_stall_seconds,omitzero"`
	// Cleared accompanies it too, once they have been. It is the time since.
	Cleared *Seconds `json:"cleared_seconds,omitempty"`

	Interfaces []Interface  `json:"interfaces,omitzero"`
	Neighbors  []Neighbor   `json:"neighbors,omitzero"`
	DF         []Election   `json:"df,omitzero"`
	RP         []Mapping    `json:"rp,omitzero"`
	Members    []Member     `json:"members,omitzero"`
	Routes     []Route      `json:"routes,omitzero"`
	RPF        []Path       `json:"rpf,omitzero"`
	BGP        []Peer       `json:"bgp,omitzero"`
	Counters   []Counter    `json:"counters,omitzero"`
	Asserts    []Assert     `json:"asserts,omitzero"`
	BSR        []Bootstrap  `json:"bsr,omitzero"`
	Limits     []Limit      `json:"limits,omitzero"`
	Boundaries []Rule       `json:"boundaries,omitzero"`
	VRFs       []VRF        `json:"vrfs,omitzero"`
	CBT        *CBTState    `json:"cbt,omitempty"`
	Nimpim     *NimpimState `json:"nimpim,omitempty"`
	MSDP       *MSDPState   `json:"msdp,omitempty"`
	URD        *URDState    `json:"urd,omitempty"`

	AnycastRP   []AnycastMember `json:"anycast_rp,omitzero"`
	AutoRP      *AutoRPState    `json:"auto_rp,omitempty"`
	BFD         *BFDState       `json:"bfd,omitempty"`
	FastReroute *RerouteState   `json:"fast_reroute,omitempty"`
	Proxy       *ProxyState     `json:"proxy,omitempty"`
	Static      *StaticState    `json:"static,omitempty"`

	RIB    []RIBRoute     `json:"rib,omitzero"`
	Config *Configuration `json:"config,omitempty"`
}

// Seconds is a span of time, to the millisecond.
type Seconds float64

// SecondsOf converts a duration.
func SecondsOf(d time.Duration) Seconds { return Seconds(d.Milliseconds()) / 1000 }

// Dataplane says which forwarder is at work.
type Dataplane struct {
	// Name is "ebpf" or "userspace".
	Name string `json:"name"`
	// Fallback says why eBPF was wanted and could not be used.
	Fallback string `json:"fallback,omitempty"`
	// Relearning is true while a crashed router's program still forwards in
	// this one's place.
	Relearning bool `json:"relearning,omitempty"`
}

// An Interface is one that the configuration names or matches.
type Interface struct {
	Name string `json:"name"`
	// State is "up", "down", "no-address", "absent", "merged", "failed" or "wrong-vrf".
	State string `json:"state"`
	// Error says why the state is "failed".
	Error string `json:"error,omitempty"`
	// VRF is the one that the system has it in, if that is not the one asked about.
	VRF string `json:"vrf,omitempty"`
	// MergedInto is the interface on the same LAN that stands for this one.
	MergedInto string         `json:"merged_into,omitempty"`
	Addresses  []netip.Prefix `json:"addresses,omitempty"`
	MTU        int            `json:"mtu,omitempty"`
	Neighbors  int            `json:"neighbors"`
	DR         netip.Addr     `json:"dr,omitzero"`
	Querier    netip.Addr     `json:"querier,omitzero"`
	Passive    bool           `json:"passive,omitempty"`
	// IPv6 is present if the router routes that family. Neighbors, DR and Querier are IPv4's alone.
	IPv6 *InterfaceIPv6 `json:"ipv6,omitempty"`
	// Closed holds the packets for which the router has ceased to be a forwarder here.
	Closed  []Traffic `json:"closed,omitempty"`
	Ingress Ingress   `json:"ingress,omitzero"`
	// Traffic is present while the data plane has the interface.
	Traffic *LinkTraffic `json:"traffic,omitempty"`
}

// InterfaceIPv6 is an interface's part in IPv6.
type InterfaceIPv6 struct {
	// State is "up", "no-address" without a link-local one, "tentative" while that is being checked,
	// "duplicate-address" if the check has failed, or "disabled" by the sysctl disable_ipv6, an MTU below 1280 or a
	// bridge or bond of which it is a port. On an interface that is absent, down, merged or failed, it is that.
	State     string     `json:"state"`
	Neighbors int        `json:"neighbors"`
	DR        netip.Addr `json:"dr,omitzero"`
	Querier   netip.Addr `json:"querier,omitzero"`
}

// Traffic is that of a range of groups, or of one source of one group.
type Traffic struct {
	Groups netip.Prefix `json:"groups"`
	Source netip.Addr   `json:"source,omitzero"`
}

// A Neighbor is a PIM router heard on a link.
type Neighbor struct {
	Interface string     `json:"interface"`
	Address   netip.Addr `json:"address"`
	Uptime    Seconds    `json:"uptime_seconds"`
	// Expires is absent for a neighbour that never times out.
	Expires    *Seconds `json:"expires_seconds,omitempty"`
	DRPriority *uint32  `json:"dr_priority,omitempty"`
	// Bidir and UMP say which bidirectional modes the neighbour announces.
	Bidir     bool         `json:"bidir"`
	UMP       bool         `json:"ump"`
	Secondary []netip.Addr `json:"secondary_addresses,omitempty"`
	// Deaf is set if its Hellos say that it does not hear this router.
	Deaf bool `json:"deaf,omitempty"`
	// Overdue is set if it runs Phloem, and has missed a Hello.
	Overdue bool `json:"overdue,omitempty"`
	// Mapping is what its Hellos give the group of an Explanation, if they list its ranges.
	Mapping *NeighborMapping `json:"mapping,omitempty"`
}

// A NeighborMapping has no Mode if no range holds the group, and no RP if a hash chooses it.
type NeighborMapping struct {
	Mode string     `json:"mode,omitempty"`
	RP   netip.Addr `json:"rp,omitzero"`
}

// A Metric is a distance to a rendezvous point. Lower is better.
type Metric struct {
	Preference uint32 `json:"preference"`
	Metric     uint32 `json:"metric"`
}

// An Election is the choice of designated forwarder for one RP on one link.
type Election struct {
	RP        netip.Addr `json:"rp"`
	Interface string     `json:"interface"`
	// State is "offer", "lose", "win" or "backoff". Nobody is elected where it
	// is "rp-link", on the RP's own link, or "shared", beside an old router.
	State string `json:"state"`
	// Reason is what caused the last change of state or forwarder.
	Reason   string     `json:"reason"`
	DF       netip.Addr `json:"df,omitzero"`
	DFMetric *Metric    `json:"df_metric,omitempty"`
	// Metric is what this router offers. It is absent when infinite.
	Metric *Metric `json:"metric,omitempty"`
	// Outbid is true in the state "offer" while a better offer keeps this router quiet.
	Outbid bool `json:"outbid,omitempty"`
	// Deaf is true if the DF does not hear this router, which therefore does not contest the role.
	Deaf bool `json:"df_deaf,omitempty"`
	// Circular is true on the upstream link if the DFs from there on form a circle.
	Circular bool `json:"circular,omitempty"`
}

// A Mapping gives a range of groups its mode and rendezvous point.
type Mapping struct {
	Range netip.Prefix `json:"range"`
	Mode  string       `json:"mode"`
	RP    netip.Addr   `json:"rp,omitzero"`
	// Upstream is the interface of a range in the mode proxy.
	Upstream string `json:"upstream,omitempty"`
	// Origin is "static", "bsr", "auto-rp", "embedded", or "default" for a standard SSM range.
	Origin string `json:"origin"`
	// Active is false when another mapping for the same range is preferred.
	// Several can be active where a hash shares the groups out.
	Active bool `json:"active"`
	// Priority is present for an RP learned from the BSR. Lower is better.
	Priority *uint8 `json:"priority,omitempty"`
}

// A Bootstrap is this router's part in the election of a bootstrap router.
type Bootstrap struct {
	// Family is "ipv6", or absent for IPv4.
	Family string `json:"family,omitempty"`
	// Zone is the administrative scope, or absent for the whole domain.
	Zone netip.Prefix `json:"zone,omitzero"`
	// State is "accept-any" or "accept-preferred", or on a candidate
	// "pending", "candidate" or "elected".
	State          string     `json:"state"`
	BSR            netip.Addr `json:"bsr,omitzero"`
	Priority       uint8      `json:"priority"`
	HashMaskLength uint8      `json:"hash_mask_length"`
	Expires        *Seconds   `json:"expires_seconds,omitempty"`
}

// An Assert is the outcome of a contest over who forwards onto a link.
type Assert struct {
	Interface string     `json:"interface"`
	Group     netip.Addr `json:"group"`
	// Source is absent for the shared tree.
	Source netip.Addr `json:"source,omitzero"`
	// State is "winner" or "loser".
	State  string     `json:"state"`
	Winner netip.Addr `json:"winner"`
	Metric Metric     `json:"metric"`
}

// A Member is a group that is wanted on a link.
type Member struct {
	Interface string     `json:"interface"`
	Group     netip.Addr `json:"group"`
	// Filter is "include" (only Sources) or "exclude" (all but Sources).
	Filter  string       `json:"filter"`
	Sources []netip.Addr `json:"sources,omitempty"`
	// Version is the oldest version of IGMP, or of MLD, that the group's hosts speak. It
	// and Expires are absent when only a static or a local join holds the group.
	Version int      `json:"version,omitempty"`
	Expires *Seconds `json:"expires_seconds,omitempty"`
	Static  bool     `json:"static"`
	// Local is true if a program on the router has joined.
	Local bool `json:"local,omitempty"`
	// Reporter is the host that asked last.
	Reporter netip.Addr `json:"reporter,omitzero"`
	// URD is true if sources were named by HTTP.
	URD bool `json:"urd,omitempty"`
	// Leave is set on a link with immediate leave, and says whether that holds for the group or why not.
	// Hosts are the first of those that are tracked, and MoreHosts counts the rest.
	Leave     string `json:"leave,omitempty"`
	Hosts     []Host `json:"hosts,omitempty"`
	MoreHosts int    `json:"more_hosts,omitempty"`
}

// NamedBy returns the protocol that has supplied the sources, or "" if that is IGMP or MLD.
func (m Member) NamedBy() string {
	if m.URD {
		return "URD"
	}
	return ""
}

// Wants reports whether the group is wanted from a source, or with the zero Addr from any at all.
func (m Member) Wants(source netip.Addr) bool {
	return m.Group.IsValid() && (!source.IsValid() || slices.Contains(m.Sources, source) == (m.Filter == "include"))
}

// A Route is one forwarding entry.
type Route struct {
	// Group is a /32 or a /128 for a group's own entry, and otherwise a range.
	Group netip.Prefix `json:"group"`
	// Source is present in the entry of one source.
	Source netip.Addr `json:"source,omitzero"`
	Mode   string     `json:"mode"`
	RP     netip.Addr `json:"rp,omitzero"`
	// Upstream is the interface toward the root of the tree in use, and
	// Neighbor the router there to which Joins go.
	Upstream string     `json:"upstream,omitempty"`
	Neighbor netip.Addr `json:"neighbor,omitzero"`
	// Joined is true while this router keeps the group joined upstream.
	Joined bool `json:"joined"`
	// Accept lists where packets may arrive, and Out where copies go.
	Accept []string `json:"accept"`
	Out    []string `json:"out"`
	// Tree says by which tree a source's packets come: "shared", "source", or
	// "switching" while they are taken from both.
	Tree string `json:"tree,omitempty"`
	// Register is "join" while a first hop sends the source's packets to the RP
	// in Registers, and "prune" or "join-pending" after a Register-Stop.
	Register string `json:"register,omitempty"`
	// Border is true where a bidirectional group's packets cannot go upstream, because
	// of an old router upstream, and go to the RP in Registers.
	Border bool `json:"border,omitempty"`
	// UpstreamState is "forwarding", "pruned" or "ack-pending" in dense mode, if there is a Neighbor.
	UpstreamState string `json:"upstream_state,omitempty"`
	// Pruned lists the links whose routers have declined a dense source.
	Pruned []Prune `json:"pruned,omitempty"`
	// Refreshing is true while this router originates the source's State Refresh messages.
	Refreshing bool `json:"refreshing,omitempty"`
	Usage
	// Rate is present if it was asked for.
	Rate *Rate `json:"rate,omitempty"`
}

// A Prune keeps a dense source off a link, unless a host there wants it.
type Prune struct {
	Interface string `json:"interface"`
	// From is the router that sent the last.
	From    netip.Addr `json:"from"`
	Expires Seconds    `json:"expires_seconds"`
}

// Compare orders entries by group, with the wider of two first.
func (r Route) Compare(other Route) int {
	return cmp.Or(r.Group.Addr().Compare(other.Group.Addr()), cmp.Compare(r.Group.Bits(), other.Group.Bits()), r.Source.Compare(other.Source))
}

// Usage counts the packets that an entry has accepted, and their bytes from the IP header on.
type Usage struct {
	Packets uint64 `json:"packets"`
	Bytes   uint64 `json:"bytes"`
	// Idle is the time since the last of them, not counting those that went to the engine. It is absent if there was none.
	Idle *Seconds `json:"idle_seconds,omitempty"`
	// Unchanged is the time since the entry was last written.
	Unchanged Seconds `json:"-"`
}

// A Path's Reason ends in one of these if there is a route, and PIM does not run where it leads.
const (
	NotConfigured = "not a configured interface"
	NotRunning    = `PIM is not running on the route's interface; see "phloem show interfaces"`
)

// A Path is the reverse path to an address.
type Path struct {
	Address   netip.Addr `json:"address"`
	Reachable bool       `json:"reachable"`
	// Reason says why the address is not reachable.
	Reason string       `json:"reason,omitempty"`
	Prefix netip.Prefix `json:"prefix,omitzero"`
	// Origin is "connected", "static", "kernel", "ebgp" or "ibgp".
	Origin     string `json:"origin,omitempty"`
	Preference uint32 `json:"preference"`
	Metric     uint32 `json:"metric"`
	// Interface and NextHop are the chosen one of Paths.
	Interface string     `json:"interface,omitempty"`
	NextHop   netip.Addr `json:"next_hop,omitzero"`
	Paths     []Hop      `json:"paths,omitempty"`
	Choice
}

// NoAddress ends the Reason of a route by an interface that is waiting for one.
const NoAddress = "has no address"

// LacksPIM reports whether there is a route, and PIM does not run where it leads.
func (p Path) LacksPIM() bool {
	return strings.HasSuffix(p.Reason, NotConfigured) || strings.HasSuffix(p.Reason, NoAddress) || p.Reason == NotRunning
}

// A Hop is one of several first hops of equal cost.
type Hop struct {
	Interface string     `json:"interface"`
	NextHop   netip.Addr `json:"next_hop,omitzero"`
}

// A Peer is a BGP neighbour.
type Peer struct {
	Address netip.Addr `json:"address"`
	// Interface is the link of an IPv6 link-local Address. That is zero while a neighbour named by its interface is not heard.
	Interface string `json:"interface,omitempty"`
	AS        uint32 `json:"as"`
	// State is "link-down", "discovering", "bfd-down", "max-prefixes", or the session's state of RFC 4271 in lower case.
	State      string  `json:"state"`
	Uptime     Seconds `json:"uptime_seconds"`
	Received   uint64  `json:"received"`
	Advertised uint64  `json:"advertised"`
}

// Name is the address as the configuration writes it, with the interface of a link-local one.
func (p Peer) Name() string {
	if !p.Address.IsValid() {
		return p.Interface
	}
	return p.Address.WithZone(p.Interface).String()
}

// A Counter counts packets since the router started.
type Counter struct {
	// Protocol is "pim" or "igmp" in IPv4, "pim6" or "mld" in IPv6, "data" in both, or one of a single mode.
	Protocol string `json:"protocol"`
	// Event is "received", "sent" or "dropped".
	Event string `json:"event"`
	// Detail is the message type, or the reason for the drop.
	Detail  string `json:"detail"`
	Packets uint64 `json:"packets"`
}

// A Limit bounds what the network can make the router hold or do.
type Limit struct {
	// Name is its key in the configuration.
	Name  string `json:"name"`
	Limit int    `json:"limit"`
	// Used is absent for a rate. For neighbours it is that of the fullest link.
	Used *int `json:"used,omitempty"`
	// Refused counts what found no room, since the router started.
	Refused uint64 `json:"refused"`
}

// Ingress is the path of an interface's packets to the forwarder, which other software shares.
type Ingress struct {
	// Hook is where the eBPF program is attached: "tcx", "tc", or absent.
	Hook string `json:"hook,omitempty"`
	// Error says why it could not be attached.
	Error string `json:"error,omitempty"`
	// Ahead names the programs and tc filters of others that get a packet first, and may drop it.
	Ahead []string `json:"ahead,omitempty"`
	// XDP is the one among them that runs before a packet can be seen at all.
	XDP string `json:"-"`
	// Removals counts the times that something has removed or replaced the program.
	Removals int `json:"removals,omitempty"`
	// Missed counts the packets that did not pass the program, and that the daemon handled instead.
	Missed uint64 `json:"missed,omitempty"`
	// Bypassed is true if there was such a packet in the last minute, and there can be more.
	Bypassed bool `json:"bypassed,omitempty"`
	// EgressError says why what programs on the router send on the interface is not seen, and copies do not reach those that join there.
	EgressError string `json:"egress_error,omitempty"`
}

// A Filter selects rows. Its zero value selects all.
type Filter struct {
	Interface string
	Groups    netip.Prefix
}

// Elsewhere reports whether a row that concerns these interfaces is left out.
func (f Filter) Elsewhere(names ...string) bool {
	return f.Interface != "" && !slices.Contains(names, f.Interface)
}

// Outside reports whether a row that concerns these groups is left out.
func (f Filter) Outside(groups netip.Prefix) bool {
	return f.Groups.IsValid() && !f.Groups.Overlaps(groups)
}
