package filter

import (
	"fmt"
	"slices"
)

const (
	parameterCapabilities = 2

	capabilityMultiprotocol   = 1
	capabilityRouteRefresh    = 2
	capabilityExtendedNextHop = 5
	capabilityGracefulRestart = 64
	capabilityFourOctetAS     = 65
)

// open keeps the four capabilities that Phloem uses. GoBGP checks the AS number and the identifier.
func (s *Session) open(body []byte) (Result, error) {
	if body[0] != 4 {
		return Result{}, &Error{openError, 1, []byte{0, 4}, fmt.Sprintf("the peer speaks version %d", body[0])}
	}
	// Zero is legal, but GoBGP takes the hold time as the time that a write may last.
	if hold := number(body[3:5]); hold < 3 {
		return Result{}, &Error{openError, 6, nil, fmt.Sprintf("the peer asks for a hold time of %d s, and the least is 3 s", hold)}
	}
	offered, err := readCapabilities(body[9:])
	if err != nil {
		return Result{}, err
	}
	shared := s.Families & offeredFamilies(offered[capabilityMultiprotocol])
	if s.ExtendedNextHop && !takesIPv6NextHops(offered[capabilityExtendedNextHop]) {
		if shared == IPv4 {
			return Result{}, &Error{openError, 7, capability(capabilityExtendedNextHop, ipv4ByIPv6), "the peer does not take IPv6 next hops for IPv4 routes"}
		}
		shared &^= IPv4
	}
	if shared == 0 {
		return Result{}, &Error{openError, 7, multiprotocolCapabilities(s.Families), fmt.Sprintf("the peer does not offer %s", s.Families)}
	}
	s.Families = shared
	kept := multiprotocolCapabilities(shared)
	if offered[capabilityRouteRefresh] != nil {
		kept = append(kept, capability(capabilityRouteRefresh, nil)...)
	}
	if all := offered[capabilityGracefulRestart]; all != nil {
		last := all[len(all)-1] // RFC 4724, section 3
		if len(last)%4 != 2 {
			return Result{}, malformedOpen("graceful restart capability")
		}
		kept = append(kept, capability(capabilityGracefulRestart, gracefulRestart(last, shared))...)
	}
	as := body[1:3]
	if all := offered[capabilityFourOctetAS]; all != nil {
		if as = all[0]; len(as) != 4 {
			return Result{}, malformedOpen("four-octet AS capability")
		}
		kept = append(kept, capability(capabilityFourOctetAS, as)...)
	}
	if s.External && (number(as) == s.LocalAS || number(as) == 0) {
		return Result{}, &Error{openError, 2, nil, fmt.Sprintf("the peer has the AS %d, and is to be external", number(as))}
	}
	s.opened, s.peerAS, s.asSize = true, number(as), len(as)
	return Result{PeerAS: s.peerAS, Messages: message(typeOpen, body[:9], []byte{byte(2 + len(kept)), parameterCapabilities, byte(len(kept))}, kept)}, nil
}

// ipv4ByIPv6 is an entry of the Extended Next Hop Encoding capability (RFC 8950, section 4).
var ipv4ByIPv6 = []byte{0, byte(IPv4), 0, safiUnicast, 0, byte(IPv6)}

func takesIPv6NextHops(capabilities [][]byte) bool {
	for _, c := range capabilities {
		for entry := range slices.Chunk(c, len(ipv4ByIPv6)) {
			if slices.Equal(entry, ipv4ByIPv6) {
				return true
			}
		}
	}
	return false
}

func offeredFamilies(capabilities [][]byte) (set Family) {
	if capabilities == nil {
		return IPv4
	}
	for _, c := range capabilities {
		if len(c) == 4 {
			set |= Unicast(number(c[:2]), uint32(c[3]))
		}
	}
	return set
}

func multiprotocolCapabilities(set Family) (list []byte) {
	for f := range set.All {
		list = append(list, capability(capabilityMultiprotocol, f.long())...)
	}
	return list
}

func malformedOpen(part string) *Error {
	return &Error{openError, 0, nil, "the OPEN has a malformed " + part}
}

// readCapabilities returns the values in the optional parameters, by code.
func readCapabilities(b []byte) (map[uint8][][]byte, error) {
	parameters, rest, ok := cut(b, 1)
	if !ok || len(rest) > 0 {
		return nil, malformedOpen("length of parameters")
	}
	offered := map[uint8][][]byte{}
	for len(parameters) > 0 {
		if kind := parameters[0]; kind != parameterCapabilities {
			return nil, &Error{openError, 4, nil, fmt.Sprintf("the OPEN has a parameter of the unknown type %d", kind)}
		}
		var list []byte
		if list, parameters, ok = cut(parameters[1:], 1); !ok {
			return nil, malformedOpen("parameter")
		}
		for len(list) > 0 {
			code := list[0]
			var value []byte
			if value, list, ok = cut(list[1:], 1); !ok {
				return nil, malformedOpen("capability")
			}
			offered[code] = append(offered[code], value)
		}
	}
	return offered, nil
}

func capability(code uint8, value []byte) []byte {
	return append([]byte{code, byte(len(value))}, value...)
}

// gracefulRestart keeps the Restart State bit, the time, and the first entry for each of some families.
func gracefulRestart(value []byte, set Family) []byte {
	kept := []byte{value[0] & 0x8f, value[1]}
	for entry := range slices.Chunk(value[2:], 4) {
		if f := shortFamily(entry) & set; f != 0 {
			kept, set = append(append(kept, f.short()...), entry[3]&0x80), set&^f
		}
	}
	return kept
}
