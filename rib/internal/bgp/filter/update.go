package filter

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/rib/internal/table"
)

// Subcodes of RFC 4271, section 6.3.
const (
	malformedAttributeList = 1
	unrecognizedWellKnown  = 2
	optionalAttributeError = 9
	invalidNetworkField    = 10
)

// An announcement is the prefixes that share a next hop.
type announcement struct {
	family   Family
	nextHop  netip.Addr
	prefixes []netip.Prefix
}

// isMultiprotocol reports whether the prefixes travel among the attributes.
func (x announcement) isMultiprotocol() bool { return x.family == IPv6 || x.nextHop.Is6() }

// size is the most that the attributes take with a single route.
func (x announcement) size(field []byte) int {
	if x.isMultiprotocol() {
		return len(field) + 1 + 16
	}
	return len(field)
}

// update writes an UPDATE again as withdrawals followed by announcements.
func (s *Session) update(body []byte) (Result, error) {
	withdrawnField, rest, ok := cut(body, 2)
	attributeField, nlriField, ok2 := cut(rest, 2)
	if !ok || !ok2 {
		return Result{}, &Error{updateError, malformedAttributeList, nil, "the lengths in an UPDATE exceed the message"}
	}
	withdrawn, ok := readPrefixes(IPv4, withdrawnField)
	reachable, ok2 := readPrefixes(IPv4, nlriField)
	if !ok || !ok2 {
		return Result{}, &Error{updateError, invalidNetworkField, nil, "an UPDATE has a malformed prefix"}
	}
	a, err := s.readAttributes(attributeField)
	if err != nil {
		return Result{}, err
	}
	unreachable, multiprotocol, err := s.readMultiprotocol(a)
	if err != nil {
		return Result{}, err
	}
	_, hasReach := a.values[mpReachNLRI]
	if a.malformed != "" && len(reachable) == 0 && !hasReach { // RFC 7606, section 5.2
		return Result{}, &Error{updateError, malformedAttributeList, nil, a.malformed + ", in an UPDATE without routes"}
	}
	var ended Family
	if value := a.values[mpUnreachNLRI]; len(withdrawn)+len(reachable) == 0 && len(a.values) == 1 && len(value) == 3 {
		ended = shortFamily(value)
	} else if len(body) == 4 {
		ended = IPv4
	}
	if ended&s.Families != 0 {
		s.Prefixes.dropStale(ended)
		return Result{Messages: withdrawalOf(ended, nil)}, nil // End-of-RIB
	}
	if s.Families&IPv4 == 0 {
		withdrawn, reachable = nil, nil
	}
	hop, _ := netip.AddrFromSlice(a.values[nextHop])
	return s.rewrite(a, append(withdrawn, unreachable...), announcement{IPv4, hop, reachable}, multiprotocol)
}

func (s *Session) rewrite(a *attributes, withdrawn []netip.Prefix, announcements ...announcement) (Result, error) {
	var r Result
	var accepted []netip.Prefix
	var announcing []byte
	for _, x := range announcements {
		// RFC 4271, section 6.3: a prefix that makes no sense is ignored.
		prefixes := slices.DeleteFunc(x.prefixes, func(p netip.Prefix) bool {
			senseless := !table.IsNetwork(p)
			if senseless {
				a.discarded = fmt.Sprintf("%s is not a unicast network", p)
			}
			return senseless
		})
		if len(prefixes) == 0 {
			continue
		}
		fault, field := s.fault(a, x), a.write(x, nil)
		if fault == "" && x.size(field) > maxAttributes {
			fault = fmt.Sprintf("the attributes take more than %d octets", maxAttributes)
		}
		if fault != "" {
			r.Fault, r.Refused = fault, append(r.Refused, prefixes...)
			continue
		}
		accepted = append(accepted, prefixes...)
		for _, nlri := range writePrefixes(x.family, prefixes, len(field), x.isMultiprotocol()) {
			if x.isMultiprotocol() {
				field, nlri = a.write(x, nlri), nil
			}
			announcing = append(announcing, updateMessage(nil, field, nlri)...)
		}
	}
	withdrawn = append(withdrawn, r.Refused...)
	if err := s.Prefixes.update(withdrawn, accepted); err != nil {
		return Result{}, err
	}
	for f := range s.Families.All {
		for _, field := range writePrefixes(f, withdrawn, len(withdrawalOf(f, nil))-emptyUpdate, f == IPv6) {
			r.Messages = append(r.Messages, withdrawalOf(f, field)...)
		}
	}
	r.Messages, r.Fault = append(r.Messages, announcing...), cmp.Or(r.Fault, a.discarded)
	return r, nil
}

// emptyUpdate is the length of an UPDATE whose fields are empty.
const emptyUpdate = headerLength + 4

func updateMessage(withdrawn, attributes, nlri []byte) []byte {
	return message(typeUpdate, be.AppendUint16(nil, uint16(len(withdrawn))), withdrawn, be.AppendUint16(nil, uint16(len(attributes))), attributes, nlri)
}

// withdrawalOf returns the End-of-RIB marker if there are no prefixes (RFC 4724, section 2).
func withdrawalOf(f Family, prefixes []byte) []byte {
	if f == IPv4 {
		return updateMessage(prefixes, nil, nil)
	}
	return updateMessage(nil, appendAttribute(nil, optional, mpUnreachNLRI, append(f.short(), prefixes...)), nil)
}

// readMultiprotocol returns the routes of RFC 4760's attributes, if their family was negotiated.
// A fault hides where they are, and so ends the session (RFC 7606, sections 5.3 and 7.11).
func (s *Session) readMultiprotocol(a *attributes) (unreachable []netip.Prefix, reachable announcement, err error) {
	malformed := &Error{updateError, optionalAttributeError, nil, "an UPDATE has a malformed multiprotocol attribute"}
	if f := shortFamily(a.values[mpUnreachNLRI]) & s.Families; f != 0 {
		var ok bool
		if unreachable, ok = readPrefixes(f, a.values[mpUnreachNLRI][3:]); !ok {
			return nil, announcement{}, malformed
		}
		// GoBGP takes an IPv4-mapped prefix for an IPv4 one.
		unreachable = slices.DeleteFunc(unreachable, func(p netip.Prefix) bool { return p.Addr().Is4In6() })
	}
	if f := shortFamily(a.values[mpReachNLRI]) & s.Families; f != 0 {
		hop, rest, ok := cut(a.values[mpReachNLRI][3:], 1)
		// GoBGP offers to take IPv6 next hops for IPv4 too (RFC 8950).
		if !ok || len(rest) == 0 || len(hop) != f.addressSize() && len(hop) != 16 && len(hop) != 32 {
			return nil, announcement{}, malformed
		}
		reachable.family, reachable.nextHop = f, s.chooseNextHop(hop)
		if reachable.prefixes, ok = readPrefixes(f, rest[1:]); !ok {
			return nil, announcement{}, malformed
		}
	}
	return unreachable, reachable, nil
}

func readPrefixes(f Family, b []byte) (prefixes []netip.Prefix, ok bool) {
	for len(b) > 0 {
		bits := int(b[0])
		end := 1 + (bits+7)/8
		if bits > 8*f.addressSize() || end > len(b) {
			return nil, false
		}
		var octets [16]byte
		copy(octets[:], b[1:end])
		address, _ := netip.AddrFromSlice(octets[:f.addressSize()])
		prefixes, b = append(prefixes, netip.PrefixFrom(address, bits).Masked()), b[end:]
	}
	return prefixes, true
}

// writePrefixes returns those of one family, in fields that fit a message with so many octets of attributes.
func writePrefixes(f Family, prefixes []netip.Prefix, attributes int, multiprotocol bool) (fields [][]byte) {
	room := maxLength - emptyUpdate - attributes
	if multiprotocol {
		room-- // They go in an attribute, whose length may come to take two octets.
	}
	for _, p := range prefixes {
		if FamilyOf(p.Addr()) != f {
			continue
		}
		size := (p.Bits() + 7) / 8
		if len(fields) == 0 || len(fields[len(fields)-1])+1+size > room {
			fields = append(fields, nil)
		}
		last := &fields[len(fields)-1]
		*last = append(append(*last, byte(p.Bits())), p.Addr().AsSlice()[:size]...)
	}
	return fields
}
