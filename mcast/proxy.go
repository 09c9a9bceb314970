package mcast

// ProxyLink tunes the IGMP and MLD proxy on a downstream interface.
type ProxyLink struct {
	// Always has the router forward there even while another is the querier. No other may forward there too.
	Always bool
}
