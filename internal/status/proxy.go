package status

import "net/netip"

// Proxy is the topic of the IGMP and MLD proxy.
const Proxy Topic = "proxy"

// ProxyState is empty on a router that has no range in that mode.
type ProxyState struct {
	Upstreams   []ProxyUpstream   `json:"upstreams"`
	Downstreams []ProxyDownstream `json:"downstreams"`
	Memberships []ProxyMembership `json:"memberships"`
}

// Add appends the rows of another family. Both may be nil.
func (s *ProxyState) Add(more *ProxyState) {
	if s != nil && more != nil {
		s.Upstreams, s.Downstreams = append(s.Upstreams, more.Upstreams...), append(s.Downstreams, more.Downstreams...)
		s.Memberships = append(s.Memberships, more.Memberships...)
	}
}

// A HostLink is an interface on which the router reports groups as a host does.
type HostLink struct {
	Interface string `json:"interface"`
	// Family is "ipv6", or absent for IPv4.
	Family string `json:"family,omitempty"`
	// Up is false while the interface is absent or down, or cannot run the family.
	Up bool `json:"up"`
	// Address is the source of the reports. It is Borrowed from another interface if this one has none.
	Address  netip.Addr `json:"address,omitzero"`
	Borrowed bool       `json:"borrowed,omitempty"`
	// Version is that of IGMP or MLD in which they are sent.
	Version int `json:"version,omitempty"`
	// Querier sent the last general query, LastQuery ago. Unqueried is true if one is overdue.
	Querier   netip.Addr `json:"querier,omitzero"`
	LastQuery *Seconds   `json:"last_query_seconds,omitempty"`
	Unqueried bool       `json:"unqueried,omitempty"`
	Groups    int        `json:"groups"`
}

// A ProxyUpstream is the interface toward the root for some ranges.
type ProxyUpstream struct {
	HostLink
	Ranges []netip.Prefix `json:"ranges"`
}

// A ProxyDownstream is a link whose hosts a proxy may serve.
type ProxyDownstream struct {
	Interface string `json:"interface"`
	// Family is "ipv6", or absent for IPv4.
	Family  string     `json:"family,omitempty"`
	Querier netip.Addr `json:"querier,omitzero"`
	// Forwarding is true if the router is the querier, or is to forward there Always.
	Forwarding bool `json:"forwarding"`
	Always     bool `json:"always,omitempty"`
}

// A ProxyMembership is what is reported upstream of one group: the sum of what its links want.
type ProxyMembership struct {
	Group    netip.Addr `json:"group"`
	Upstream string     `json:"upstream"`
	// Filter is "include" (only Sources) or "exclude" (all but Sources).
	Filter  string       `json:"filter"`
	Sources []netip.Addr `json:"sources,omitempty"`
	// Members names the links.
	Members []string `json:"members"`
}

// ProxyFacts are those of one group.
type ProxyFacts struct {
	Upstream    ProxyUpstream     `json:"upstream"`
	Downstreams []ProxyDownstream `json:"downstreams"`
	// Membership is absent if no link wants the group.
	Membership     ProxyMembership `json:"membership,omitzero"`
	SourceSpecific bool            `json:"source_specific,omitempty"`
}
