package router

import (
	"net/netip"

	"github.com/phloem-router/phloem/router/internal/links"
)

// followVTEPs is for the holder of r.changing.
func (r *router) followVTEPs(system []links.Link) {
	var loopback links.Link
	var floods []netip.AddrPort
	for _, l := range system {
		if p := r.ports[l.Flood.Via]; p != nil && p.isListedLoopback() {
			loopback, floods = p.link, append(floods, l.Flood.To)
		}
	}
	if err := r.vteps.Set(loopback.Name, loopback.Index, floods); err != nil {
		r.events.Warn(`VTEPs on the loopback hear their own floods, which misleads their bridges; give them a dummy interface as "dev"`, "error", err)
	}
}
