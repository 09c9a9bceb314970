package explain

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/internal/status"
)

// The tunnels in which a first hop can send packets to the root of a tree.
const (
	Register = "register"
	IPinIP   = "tunnel"
)

// A Mode is what differs between the modes, and cannot be read from the entries. The zero Mode is a PIM mode with an RP.
type Mode struct {
	// Root is the mode's word for its RP, if it has another.
	Root string
	// WithoutRP says how a mode that has none gets its packets.
	WithoutRP string
	// RPLink is true if the root is the RP's link, and needs no router with that address.
	RPLink bool
	// Tunnel takes a sender's packets to the root, unless its entry copies them upstream.
	Tunnel string
	// Floods is true if a source's first packet goes to every link with a router or a member.
	Floods bool
	// UMP is true if packets go upstream with the IP option of that name.
	UMP bool
	// Configured is true if the configuration names the interfaces, and no route or other router has a say. Describe
	// then judges the packets that no entry accepts, or copies anywhere.
	Configured bool

	// Describe replaces PIM's sentences on the routes, the forwarders and the entries, and may add problems.
	Describe func(Explainer)
	// Election describes the mode's own on a link, and reports whether that leaves the DR no part.
	Election func(Explainer, status.Link) bool
	// Fault judges the mode's own drop reasons. It returns no cause for any other.
	Fault func(Explainer, status.Drop) status.Problem
}

// HasRP reports whether the mode's ranges name one.
func (m Mode) HasRP() bool { return m.WithoutRP == "" }

// RootName is the mode's word for its RP.
func (m Mode) RootName() string { return cmp.Or(m.Root, "RP") }

// Label names a mapping to the mode. Its RP may be the zero Addr.
func (m Mode) Label(name string, rp netip.Addr) string {
	if rp.IsValid() {
		return fmt.Sprintf("the mode %s and the %s %s", name, m.RootName(), rp)
	}
	return "the mode " + name
}

// TunnelOf returns that in which an entry's packets go from a sender to the root, or "" if they go as they are.
func (m Mode) TunnelOf(e status.Route) string {
	switch {
	case e.Border:
		return cmp.Or(m.Tunnel, Register)
	case slices.Contains(e.Out, e.Upstream):
		return ""
	}
	return m.Tunnel
}

// CopiesDown reports whether an entry copies packets to a link that is not its upstream.
func CopiesDown(e status.Route, link string) bool {
	return link != e.Upstream && slices.Contains(e.Out, link)
}
