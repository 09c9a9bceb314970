package wire

import (
	"math"
	"net/netip"
)

const (
	// optionMappings is from the range for private use, and counts only if it begins with the mark.
	optionMappings = 65154
	mappingsMark   = "MAP1"
)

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
	if len(mappings) == 0 || len(value) > math.MaxUint16 {
		return b
	}
	return append(appendOption(b, optionMappings, len(value)), value...)
}

// parseMappings returns nil for a value that may be somebody else's.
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
