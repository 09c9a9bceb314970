package filter

import (
	"cmp"
	"fmt"
	"maps"
	"net/netip"
	"slices"

	packet "github.com/osrg/gobgp/v3/pkg/packet/bgp"
)

// The attributes' type codes.
const (
	origin              = 1
	asPath              = 2
	nextHop             = 3
	multiExitDisc       = 4
	localPref           = 5
	atomicAggregate     = 6
	aggregator          = 7
	communities         = 8
	originatorID        = 9
	clusterList         = 10
	mpReachNLRI         = 14
	mpUnreachNLRI       = 15
	extendedCommunities = 16
	as4Path             = 17
	as4Aggregator       = 18
	largeCommunities    = 32
)

// The attributes' flags.
const (
	optional       = 0x80
	transitive     = 0x40
	partial        = 0x20
	extendedLength = 0x10
)

// maxAttributes leaves room for what is added when a route is passed on, which by
// policy may be 255 AS numbers. GoBGP panics if the result does not fit a message.
const maxAttributes = 3000

// A rule is an attribute's part of RFC 7606, section 7.
type rule struct {
	name  string
	flags uint8
	// length says whether the value may be so long. Nil means any.
	length func(int) bool
	// internal attributes are discarded if an external peer sends them.
	internal bool
	// dispensable ones are discarded if malformed. Any other takes its routes with it.
	dispensable bool
}

func exactly(n int) func(int) bool { return func(length int) bool { return length == n } }
func atLeast(n int) func(int) bool { return func(length int) bool { return length >= n } }
func multipleOf(n int) func(int) bool {
	return func(length int) bool { return length > 0 && length%n == 0 }
}

var rules = map[uint8]rule{
	origin:              {name: "ORIGIN", flags: transitive, length: exactly(1)},
	asPath:              {name: "AS_PATH", flags: transitive},
	nextHop:             {name: "NEXT_HOP", flags: transitive, length: exactly(4)},
	multiExitDisc:       {name: "MULTI_EXIT_DISC", flags: optional, length: exactly(4)},
	localPref:           {name: "LOCAL_PREF", flags: transitive, length: exactly(4), internal: true},
	atomicAggregate:     {name: "ATOMIC_AGGREGATE", flags: transitive, length: exactly(0), dispensable: true},
	aggregator:          {name: "AGGREGATOR", flags: optional | transitive, dispensable: true},
	communities:         {name: "COMMUNITIES", flags: optional | transitive, length: multipleOf(4)},
	originatorID:        {name: "ORIGINATOR_ID", flags: optional, length: exactly(4), internal: true},
	clusterList:         {name: "CLUSTER_LIST", flags: optional, length: multipleOf(4), internal: true},
	mpReachNLRI:         {name: "MP_REACH_NLRI", flags: optional, length: atLeast(5)},
	mpUnreachNLRI:       {name: "MP_UNREACH_NLRI", flags: optional, length: atLeast(3)},
	extendedCommunities: {name: "EXTENDED_COMMUNITIES", flags: optional | transitive, length: multipleOf(8)},
	as4Path:             {name: "AS4_PATH", flags: optional | transitive, length: atLeast(6), dispensable: true},
	as4Aggregator:       {name: "AS4_AGGREGATOR", flags: optional | transitive, length: exactly(8), dispensable: true},
	largeCommunities:    {name: "LARGE_COMMUNITY", flags: optional | transitive, length: multipleOf(12)},
}

// attributes are those of one UPDATE that have passed their rules.
type attributes struct {
	values map[uint8][]byte
	// partial has that flag of each.
	partial [256]uint8
	// malformed and refused say why the routes are to be treated as withdrawn: for
	// their syntax or their meaning. discarded says why something was left out.
	malformed, refused, discarded string
}

func (s *Session) readAttributes(b []byte) (*attributes, error) {
	a := &attributes{values: map[uint8][]byte{}}
	var seen [256]bool
	for len(b) > 0 {
		value, rest, ok := cutAttribute(b)
		if !ok { // RFC 7606, section 4
			a.malformed = "an attribute is longer than the room for it"
			break
		}
		flags, code := b[0], b[1]
		r, known := rules[code]
		multiprotocol := code == mpReachNLRI || code == mpUnreachNLRI
		wrong := flags&(optional|transitive) != r.flags || r.length != nil && !r.length(len(value))
		switch {
		case multiprotocol && seen[code]:
			return nil, &Error{updateError, malformedAttributeList, nil, "an UPDATE has " + r.name + " twice"}
		case multiprotocol && wrong:
			return nil, &Error{updateError, optionalAttributeError, b[:len(b)-len(rest)], "an UPDATE has a malformed " + r.name}
		case seen[code]:
			a.discarded = fmt.Sprintf("attribute %d is repeated", code)
		case !known && flags&optional == 0:
			return nil, &Error{updateError, unrecognizedWellKnown, b[:len(b)-len(rest)], fmt.Sprintf("attribute %d claims to be well-known", code)}
		case !known:
			if flags&transitive != 0 && isOpaque(code) { // RFC 4271, section 5
				a.values[code], a.partial[code] = value, partial
			}
		case r.internal && s.external():
			a.discarded = r.name + " is not for an external peer to set"
		case wrong && r.dispensable:
			a.discarded = r.name + " is malformed"
		case wrong, code == origin && value[0] > 2:
			a.malformed = r.name + " is malformed"
		case r.flags == optional|transitive:
			a.values[code], a.partial[code] = value, flags&partial
		default:
			a.values[code] = value
		}
		seen[code], b = true, rest
	}
	s.widenASNumbers(a)
	a.keepPlainCommunities()
	return a, nil
}

// isOpaque reports whether GoBGP would carry an attribute without looking into it. The
// others that have no rule here serve tunnels, VPNs and link state.
func isOpaque(code uint8) bool {
	attribute, _ := packet.GetPathAttribute([]byte{optional | transitive, code, 0})
	_, unknown := attribute.(*packet.PathAttributeUnknown)
	_, hasFlags := packet.PathAttrFlags[packet.BGPAttrType(code)]
	return unknown && !hasFlags
}

// keepPlainCommunities keeps the transitive extended communities that are named by an AS
// or an address (RFC 4360, RFC 5668). The rest must stay in their AS, or serve other families.
func (a *attributes) keepPlainCommunities() {
	var kept []byte
	for community := range slices.Chunk(a.values[extendedCommunities], 8) {
		if community[0] <= 2 {
			kept = append(kept, community...)
		}
	}
	if a.values[extendedCommunities] = kept; kept == nil {
		delete(a.values, extendedCommunities)
	}
}

// fault says why routes with these attributes are refused, if they are.
func (s *Session) fault(a *attributes, x announcement) string {
	_, hasPath := a.values[asPath]
	originator, _ := netip.AddrFromSlice(a.values[originatorID])
	switch {
	case a.malformed != "" || a.refused != "":
		return cmp.Or(a.malformed, a.refused)
	case a.values[origin] == nil || !hasPath || !x.nextHop.IsValid():
		return "ORIGIN, AS_PATH or NEXT_HOP is missing"
	case originator == s.RouterID: // GoBGP would ignore it, and keep the route that it replaces.
		return "ORIGINATOR_ID is this router's"
	}
	return s.checkNextHop(x)
}

// write returns the attributes with the next hop of some routes, or for an IPv6 one with those
// routes' MP_REACH_NLRI.
func (a *attributes) write(x announcement, nlri []byte) (field []byte) {
	values := maps.Clone(a.values)
	delete(values, mpUnreachNLRI)
	if !x.isMultiprotocol() {
		values[nextHop] = x.nextHop.AsSlice()
		delete(values, mpReachNLRI)
	} else {
		values[mpReachNLRI] = reach(x.family, x.nextHop.AsSlice(), nlri)
		delete(values, nextHop)
	}
	for _, code := range slices.Sorted(maps.Keys(values)) {
		field = appendAttribute(field, cmp.Or(rules[code].flags, optional|transitive)|a.partial[code], code, values[code])
	}
	return field
}

// reach returns the value of an MP_REACH_NLRI (RFC 4760, section 3).
func reach(f Family, nextHops, nlri []byte) []byte {
	return slices.Concat(f.short(), []byte{byte(len(nextHops))}, nextHops, []byte{0}, nlri)
}

func appendAttribute(field []byte, flags, code uint8, value []byte) []byte {
	if len(value) > 255 {
		field = be.AppendUint16(append(field, flags|extendedLength, code), uint16(len(value)))
	} else {
		field = append(field, flags, code, byte(len(value)))
	}
	return append(field, value...)
}

// cutAttribute takes the first attribute from a field that is not empty.
func cutAttribute(b []byte) (value, rest []byte, ok bool) {
	return cut(b[min(2, len(b)):], 1+int(b[0]&extendedLength)/extendedLength)
}
