package codec

import (
	"math"
	"net/netip"
	"strings"
)

// Phloem's own types of Extended Query. The RFC has no registry for these, nor for Augmented Response Types.
const (
	// WantDetail asks each router for a Detail, in an Augmented Response Block of the same type. It is transitive.
	WantDetail uint16 = 0xff50
	// SourceSide asks the source's router, and those after it, for the way from the source to the RP. Their Outgoing
	// Interfaces then face the source. It is not transitive.
	SourceSide uint16 = 0xff51
)

// The values of Detail.Counted.
const (
	OfSource = "source"
	OfGroup  = "group"
	OfRange  = "range"
)

// A Detail is what a Phloem router knows beyond the standard block.
type Detail struct {
	// Code is what keeps the router from forwarding. The block's may be hidden by REACHED_RP or NO_SPACE.
	Code Code
	// AtRP is true at the RP or on its link.
	AtRP bool
	// Relayed is true if the router only hands the Request to the one that serves the source's link.
	Relayed bool
	// Secondary marks a Cause that is often the mere result of a neighbour's.
	Secondary bool
	// Packets is the count of the entry in use, and Counted says whose packets share that. It is "" without an entry.
	Packets uint64
	Counted string
	// Router is the same in all of a router's blocks.
	Router netip.Addr
	// In and Out name the Incoming and the Outgoing Interface.
	In, Out string
	Mode    string
	// Tunnel is that in which the source's packets go from here to the RP.
	Tunnel string
	// Cause and Text are those of a problem that "explain" finds.
	Cause, Text string
}

func (d *Detail) flags() []*bool { return []*bool{&d.AtRP, &d.Relayed, &d.Secondary} }

func (d *Detail) texts(router *string) []*string {
	return []*string{router, &d.Counted, &d.In, &d.Out, &d.Mode, &d.Tunnel, &d.Cause, &d.Text}
}

// Augmented has the code, a byte of flags and the count, and then each text after a byte of length. Longer ones are cut.
func (d Detail) Augmented() Augmented {
	value, router := []byte{byte(d.Code), 0}, string(d.Router.AsSlice())
	for i, flag := range d.flags() {
		value[1] |= bit(*flag) << i
	}
	value = network.AppendUint64(value, d.Packets)
	for _, field := range d.texts(&router) {
		text := *field
		if len(text) > math.MaxUint8 {
			text = strings.ToValidUTF8(text[:math.MaxUint8-3], "") + "..."
		}
		value = append(append(value, byte(len(text))), text...)
	}
	return Augmented{WantDetail, value}
}

// Detail reports false if the block has none that can be read. It leaves alone what a later release may append.
func (b Block) Detail() (d Detail, ok bool) {
	value, _ := b.augmented(WantDetail)
	if len(value) < 10 {
		return Detail{}, false
	}
	d.Code, d.Packets = Code(value[0]), network.Uint64(value[2:])
	for i, flag := range d.flags() {
		*flag = value[1]>>i&1 != 0
	}
	r, router := reader{rest: value[10:]}, ""
	for _, field := range d.texts(&router) {
		if len(r.rest) == 0 || int(r.rest[0]) >= len(r.rest) {
			return Detail{}, false
		}
		*field = string(r.take(int(r.take(1)[0])))
	}
	d.Router, _ = netip.AddrFromSlice([]byte(router))
	return d, true
}
