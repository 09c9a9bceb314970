package filter

import (
	"bytes"
	"cmp"
	"fmt"
	"net/netip"
	"slices"
)

// mpIPv4Unicast is the family as the multiprotocol attributes write it.
var mpIPv4Unicast = []byte{0, 1, 1}

// Subcodes of RFC 4271, section 6.3.
const (
	malformedAttributeList = 1
	unrecognizedWellKnown  = 2
	optionalAttributeError = 9
	invalidNetworkField    = 10
)

// An announcement is the prefixes that share a next hop.
type announcement struct {
	nextHop  []byte
	prefixes []netip.Prefix
}

// update writes an UPDATE again as withdrawals followed by announcements.
func (s *Session) update(body []byte) (Result, error) {
	withdrawnField, rest, ok := cut(body, 2)
	attributeField, nlriField, ok2 := cut(rest, 2)
	if !ok || !ok2 {
		return Result{}, &Error{updateError, malformedAttributeList, nil, "the lengths in an UPDATE exceed the message"}
	}
	withdrawn, ok := readPrefixes(withdrawnField)
	reachable, ok2 := readPrefixes(nlriField)
	if !ok || !ok2 {
		return Result{}, &Error{updateError, invalidNetworkField, nil, "an UPDATE has a malformed prefix"}
	}
	a, err := s.readAttributes(attributeField)
	if err != nil {
		return Result{}, err
	}
	unreachable, multiprotocol, err := readMultiprotocol(a)
	if err != nil {
		return Result{}, err
	}
	_, hasReach := a.values[mpReachNLRI]
	if a.malformed != "" && len(reachable) == 0 && !hasReach { // RFC 7606, section 5.2
		return Result{}, &Error{updateError, malformedAttributeList, nil, a.malformed + ", in an UPDATE without routes"}
	}
	if len(body) == 4 || len(withdrawn)+len(reachable) == 0 && len(a.values) == 1 && bytes.Equal(a.values[mpUnreachNLRI], mpIPv4Unicast) {
		s.Prefixes.dropStale()
		return Result{Messages: message(typeUpdate, make([]byte, 4))}, nil // End-of-RIB
	}
	return s.rewrite(a, append(withdrawn, unreachable...), announcement{a.values[nextHop], reachable}, multiprotocol)
}

func (s *Session) rewrite(a *attributes, withdrawn []netip.Prefix, announcements ...announcement) (Result, error) {
	var r Result
	var accepted []netip.Prefix
	var announcing []byte
	for _, x := range announcements {
		// RFC 4271, section 6.3: a prefix that makes no sense is ignored.
		prefixes := slices.DeleteFunc(x.prefixes, func(p netip.Prefix) bool {
			senseless := p.Addr().IsMulticast() && p.Bits() >= 4 || p.Addr().IsLoopback()
			if senseless {
				a.discarded = fmt.Sprintf("%s is not a unicast network", p)
			}
			return senseless
		})
		if len(prefixes) == 0 {
			continue
		}
		field, fault := s.writeAttributes(a, x.nextHop)
		if fault != "" {
			r.Fault, r.Refused = fault, append(r.Refused, prefixes...)
			continue
		}
		accepted = append(accepted, prefixes...)
		for _, nlri := range writePrefixes(prefixes, maxLength-headerLength-4-len(field)) {
			announcing = append(announcing, message(typeUpdate, []byte{0, 0}, be.AppendUint16(nil, uint16(len(field))), field, nlri)...)
		}
	}
	withdrawn = append(withdrawn, r.Refused...)
	if err := s.Prefixes.update(withdrawn, accepted); err != nil {
		return Result{}, err
	}
	for _, field := range writePrefixes(withdrawn, maxLength-headerLength-4) {
		r.Messages = append(r.Messages, message(typeUpdate, be.AppendUint16(nil, uint16(len(field))), field, []byte{0, 0})...)
	}
	r.Messages, r.Fault = append(r.Messages, announcing...), cmp.Or(r.Fault, a.discarded)
	return r, nil
}

// readMultiprotocol returns the IPv4 unicast routes of RFC 4760's attributes. No other family was negotiated.
func readMultiprotocol(a *attributes) (unreachable []netip.Prefix, reachable announcement, err error) {
	malformed := &Error{updateError, optionalAttributeError, nil, "an UPDATE has a malformed multiprotocol attribute"}
	if value, ours := bytes.CutPrefix(a.values[mpUnreachNLRI], mpIPv4Unicast); ours {
		var ok bool
		if unreachable, ok = readPrefixes(value); !ok {
			return nil, announcement{}, malformed
		}
	}
	if value, ours := bytes.CutPrefix(a.values[mpReachNLRI], mpIPv4Unicast); ours {
		hop, rest, ok := cut(value, 1)
		// GoBGP offers to take IPv6 next hops (RFC 8950).
		if !ok || len(rest) == 0 || len(hop) != 4 && len(hop) != 16 && len(hop) != 32 {
			return nil, announcement{}, malformed
		}
		reachable.nextHop = hop
		if reachable.prefixes, ok = readPrefixes(rest[1:]); !ok {
			return nil, announcement{}, malformed
		}
	}
	return unreachable, reachable, nil
}

func readPrefixes(b []byte) (prefixes []netip.Prefix, ok bool) {
	for len(b) > 0 {
		bits := int(b[0])
		end := 1 + (bits+7)/8
		if bits > 32 || end > len(b) {
			return nil, false
		}
		var address [4]byte
		copy(address[:], b[1:end])
		prefixes, b = append(prefixes, netip.PrefixFrom(netip.AddrFrom4(address), bits).Masked()), b[end:]
	}
	return prefixes, true
}

// writePrefixes returns fields of at most room octets.
func writePrefixes(prefixes []netip.Prefix, room int) (fields [][]byte) {
	for _, p := range prefixes {
		address, size := p.Addr().As4(), (p.Bits()+7)/8
		if len(fields) == 0 || len(fields[len(fields)-1])+1+size > room {
			fields = append(fields, nil)
		}
		last := &fields[len(fields)-1]
		*last = append(append(*last, byte(p.Bits())), address[:size]...)
	}
	return fields
}
