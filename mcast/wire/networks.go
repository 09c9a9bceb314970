package wire

import (
	"bytes"
	"math"
	"net/netip"
	"slices"
)

const (
	// optionNetworks is from the range for private use, and counts only if it begins with the mark.
	// Each network follows as its four bytes and its length.
	optionNetworks = 65155
	networksMark   = "NET"
	networkSize    = ipv4Size + 1
)

func appendNetworks(b []byte, networks []netip.Prefix) []byte {
	value := []byte(networksMark)
	for _, p := range networks {
		if p.IsValid() && p.Addr().Is4() && len(value)+networkSize <= math.MaxUint16 {
			value = append(append(value, p.Addr().AsSlice()...), byte(p.Bits()))
		}
	}
	if len(value) == len(networksMark) {
		return b
	}
	return append(appendOption(b, optionNetworks, len(value)), value...)
}

// parseNetworks returns nil for a value that may be somebody else's.
func parseNetworks(value []byte) (networks []netip.Prefix) {
	value, marked := bytes.CutPrefix(value, []byte(networksMark))
	if !marked || len(value)%networkSize != 0 {
		return nil
	}
	for each := range slices.Chunk(value, networkSize) {
		p := netip.PrefixFrom(netip.AddrFrom4([4]byte(each)), int(each[ipv4Size]))
		if !p.IsValid() {
			return nil
		}
		networks = append(networks, p.Masked())
	}
	return networks
}
