package rib

import (
	"errors"
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/internal/vrf"
	"github.com/phloem-router/phloem/rib/internal/table"
)

// A VRF is one of Linux's. The zero value is the default one.
type VRF struct {
	// Device is the index of its device, which counts as its loopback.
	Device int
	// Table is the routing table of that device.
	Table uint32
}

// Egress returns the interface by which unicast to an address stays within the VRF. In the default
// VRF that is zero, since the system may choose. It fails if the packets would reach another VRF.
func (r *RIB) Egress(to netip.Addr) (index int, err error) {
	var a table.Answer
	var leaves bool
	r.ask(func() { a, leaves = r.table.Egress(to) })
	switch {
	case !leaves && r.vrf == VRF{}:
		return 0, nil
	case len(a.Hops) == 0:
		return 0, errors.New(a.Reason)
	}
	return a.Hops[0].Interface, nil
}

// sockets describes the VRF to those who open them.
func (r *RIB) sockets() vrf.VRF {
	return vrf.VRF{Device: r.vrf.Device, Table: r.vrf.Table, Member: func(index int) (has bool) {
		r.ask(func() {
			has = slices.ContainsFunc(r.table.Links(), func(l table.Link) bool { return l.Index == index && l.OtherVRF == "" })
		})
		return has
	}}
}
