package urd

import (
	"net/netip"
	"net/url"
	"slices"
	"strings"
)

// parseQuery reads "group=G&source=S1&source=S2&". Other parameters are the web page's
// business, and need not even be well formed. It returns the reason for a refusal, or "".
func parseQuery(query string) (group netip.Addr, sources []netip.Addr, refusal string) {
	for parameter := range strings.SplitSeq(query, "&") {
		name, value, _ := strings.Cut(parameter, "=")
		// A link copied from a page's HTML has "&amp;" between its parameters.
		switch name = strings.TrimPrefix(name, "amp;"); strings.ToLower(name) {
		case "group":
			addr := parseAddr(value)
			if !addr.IsMulticast() || group.IsValid() && addr != group {
				return netip.Addr{}, nil, badGroup
			}
			group = addr
		case "source":
			addr := parseAddr(value)
			if !addr.IsGlobalUnicast() && !addr.IsLinkLocalUnicast() {
				return netip.Addr{}, nil, badSource
			}
			sources = append(sources, addr)
		}
	}
	switch {
	case !group.IsValid():
		return netip.Addr{}, nil, badGroup
	case len(sources) == 0:
		return netip.Addr{}, nil, badSource
	}
	slices.SortFunc(sources, netip.Addr.Compare)
	return group, slices.Compact(sources), ""
}

// parseAddr returns the zero Addr for anything but an IPv4 address. Names are not
// resolved, since that would let a web page make the router send queries.
func parseAddr(escaped string) netip.Addr {
	text, _ := url.QueryUnescape(escaped)
	if addr, _ := netip.ParseAddr(strings.TrimSpace(text)); addr.Is4() {
		return addr
	}
	return netip.Addr{}
}
