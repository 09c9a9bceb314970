package wire

import (
	"encoding/binary"
	"math"
	"net/netip"
	"slices"
)

const (
	// optionHearing is from the range for private use, and counts only if it begins with the mark.
	optionHearing = 65153
	hearingMark   = "HRD"
	hearingDR     = 0x01
)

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
	if len(value) > math.MaxUint16 {
		return b
	}
	return append(appendOption(b, optionHearing, len(value)), value...)
}

// parseHearing returns nil for a value that may be somebody else's.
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
