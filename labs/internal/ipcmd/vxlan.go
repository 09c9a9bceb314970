package ipcmd

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"
)

// VXLAN has the settings of such a link that is added.
type VXLAN struct {
	ID, Port, TTL int
	// Flood is the group or the one remote VTEP to which unknown destinations go, by the interface Via.
	Flood, Local netip.Addr
	Via          string
}

// vxlan leaves the command to ip at the first setting that is not among these.
func (p *parser) vxlan() {
	v := &p.VXLAN
	for p.more() && !p.delegated {
		switch word := p.next(""); {
		case word == "id" || word == "vni":
			v.ID = p.number("a VNI", 0, 1<<24-1)
		case word == "dstport":
			v.Port = p.number("a port", 0, 1<<16-1)
		case word == "ttl" && p.more() && !slices.Contains([]string{"auto", "inherit"}, p.words[0]):
			v.TTL = p.number("a TTL", 0, 255)
		case word == "group" || word == "remote":
			if v.Flood = p.addr("an address"); v.Flood.IsMulticast() != (word == "group") {
				p.fail(fmt.Errorf(`%s cannot follow %q; a multicast address is a "group", and any other a "remote"`, v.Flood, word))
			}
		case word == "local":
			v.Local = p.addr("an address")
		case word == "dev":
			v.Via = p.device()
		default:
			p.rest()
		}
	}
	// Whether a VNI of 0 is meant or missing is for ip to say.
	p.delegated = p.delegated || v.ID == 0
}

// addVXLAN gives the link the defaults that ip would.
func (c Command) addVXLAN(h *netlink.Handle) error {
	v := c.VXLAN
	link := &netlink.Vxlan{
		LinkAttrs: netlink.NewLinkAttrs(), VxlanId: v.ID, Port: v.Port, TTL: v.TTL,
		Group: v.Flood.AsSlice(), SrcAddr: v.Local.AsSlice(), Learning: true, UDPCSum: true,
	}
	link.Name = c.Device
	if v.Via != "" {
		via, err := h.LinkByName(v.Via)
		if err != nil {
			return err
		}
		link.VtepDevIndex = via.Attrs().Index
	}
	return h.LinkAdd(link)
}
