package wire

import (
	"encoding/binary"
	"math"
	"net/netip"
	"slices"
)

// Phloem's own Hello options are from the range for private use. So each counts only if its value begins
// with its mark, and the parsers return nil for one that may be somebody else's.
const (
	optionHearing, hearingMark   = 65153, "HRD"
	optionMappings, mappingsMark = 65154, "MAP1"
	// After the mark of their family, each network follows as its bytes and its length.
	optionNetworks, networksMark, networks6Mark = 65155, "NET", "NE6"
	// optionUnreached has the same form.
	optionUnreached = 65156
	// After its mark come four bytes.
	optionECMP, ecmpMark = 65157, "ECMP"

	hearingDR = 0x01
)

// appendPrivate leaves out a value that is only its mark, or too long.
func appendPrivate(b []byte, kind uint16, mark string, value []byte) []byte {
	if len(value) == len(mark) || len(value) > math.MaxUint16 {
		return b
	}
	return append(appendOption(b, kind, len(value)), value...)
}

// Hearing is Phloem's Hello option that lists the routers which the sender hears. Its value is the
// mark "HRD", a byte of flags, the 16-bit length of Asked, and the encoded addresses of Asked and Heard.
type Hearing struct {
	// DR says that the sender wins the DR election among the routers that it hears.
	DR bool
	// Asked have yet to list the sender, and are to answer with a Hello. Heard are the others.
	Asked, Heard []netip.Addr
}

func appendHearing(b []byte, h *Hearing) []byte {
	if h == nil {
		return b
	}
	value := binary.BigEndian.AppendUint16(append([]byte(hearingMark), flag[byte](h.DR, hearingDR)), uint16(len(h.Asked)))
	for _, addr := range slices.Concat(h.Asked, h.Heard) {
		value = appendEncoded(value, addr)
	}
	return appendPrivate(b, optionHearing, hearingMark, value)
}

func parseHearing(value []byte) *Hearing {
	r := reader{rest: value}
	if string(r.take(len(hearingMark))) != hearingMark {
		return nil
	}
	h := &Hearing{DR: r.uint8()&hearingDR != 0}
	for asked := int(r.uint16()); r.err == nil && (len(r.rest) > 0 || len(h.Asked) < asked); {
		if len(h.Asked) < asked {
			h.Asked = append(h.Asked, r.unicast())
		} else {
			h.Heard = append(h.Heard, r.unicast())
		}
	}
	if r.err != nil {
		return nil
	}
	return h
}

// A Mapping is an item of Phloem's Hello option that lists the sender's group ranges. The option's value is
// the mark "MAP1", and for each an encoded group, an encoded RP, a byte of length and the name of the mode.
type Mapping struct {
	Groups netip.Prefix
	// RP is the zero Addr if the range has none, or several. It travels as the unspecified address.
	RP   netip.Addr
	Mode string
}

func appendMappings(b []byte, mappings []Mapping) []byte {
	value := []byte(mappingsMark)
	for _, m := range mappings {
		mode := m.Mode[:min(len(m.Mode), math.MaxUint8)]
		value = appendEncoded(appendGroupRange(value, GroupRange{Prefix: m.Groups}), m.RP)
		value = append(append(value, byte(len(mode))), mode...)
	}
	return appendPrivate(b, optionMappings, mappingsMark, value)
}

func parseMappings(value []byte) (mappings []Mapping) {
	r := reader{rest: value}
	if string(r.take(len(mappingsMark))) != mappingsMark {
		return nil
	}
	for r.err == nil && len(r.rest) > 0 {
		m := Mapping{Groups: r.groupRange().Prefix, RP: r.unicast()}
		if m.Mode = string(r.take(int(r.uint8()))); m.RP.IsUnspecified() {
			m.RP = netip.Addr{}
		}
		mappings = append(mappings, m)
	}
	if r.err != nil {
		return nil
	}
	return mappings
}

// appendNetworks takes those of the first one's family.
func appendNetworks(b []byte, kind uint16, networks []netip.Prefix) []byte {
	mark, size := networksMark, ipv4Size
	if len(networks) > 0 && networks[0].Addr().Is6() {
		mark, size = networks6Mark, ipv6Size
	}
	value := []byte(mark)
	for _, p := range networks {
		if p.IsValid() && addrSize(p.Addr()) == size && len(value)+size < math.MaxUint16 {
			value = append(appendAddr(value, p.Addr(), size), byte(p.Bits()))
		}
	}
	return appendPrivate(b, kind, mark, value)
}

func parseNetworks(value []byte) (networks []netip.Prefix) {
	r := reader{rest: value}
	size := map[string]int{networksMark: ipv4Size, networks6Mark: ipv6Size}[string(r.take(len(networksMark)))]
	for size > 0 && len(r.rest) > 0 {
		p := netip.PrefixFrom(r.addr(size), int(r.uint8()))
		if !p.IsValid() || r.err != nil {
			return nil
		}
		networks = append(networks, p.Masked())
	}
	return networks
}

func appendECMP(b []byte, id uint32) []byte {
	if id == 0 {
		return b
	}
	return appendPrivate(b, optionECMP, ecmpMark, binary.BigEndian.AppendUint32([]byte(ecmpMark), id))
}

func parseECMP(value []byte) uint32 {
	if len(value) != len(ecmpMark)+4 || string(value[:len(ecmpMark)]) != ecmpMark {
		return 0
	}
	return binary.BigEndian.Uint32(value[len(ecmpMark):])
}
