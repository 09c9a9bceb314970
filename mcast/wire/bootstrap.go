package wire

import (
	"encoding/binary"
	"math"
	"net/netip"
	"time"
)

const (
	bootstrapNoForward = 0x80
	// rpSize is the least that one RP takes in a Bootstrap.
	rpSize = unicastPrologue + ipv4Size + 4
)

// A GroupRange is a block of groups in a Bootstrap or a CandidateRP.
type GroupRange struct {
	Prefix netip.Prefix
	// Bidir is the B bit: the groups are bidirectional, and not sparse.
	Bidir bool
	// Zone is the Z bit: the range is an administrative scope.
	Zone bool
}

// A Bootstrap announces a bootstrap router and its RPs (RFC 5059, section 4.1).
// It may be one of several fragments, which differ in nothing but Ranges.
type Bootstrap struct {
	// NoForward marks a copy for a new neighbour, which must go no further.
	NoForward      bool
	FragmentTag    uint16
	HashMaskLength uint8
	// Priority is better when higher.
	Priority uint8
	BSR      netip.Addr
	// Ranges belong to an administrative scope if the first has Zone set.
	Ranges []BootstrapRange
}

// A BootstrapRange lists RPs for one range.
type BootstrapRange struct {
	Groups GroupRange
	// Total counts the range's RPs in all fragments together. Marshal raises it
	// to the number in this one.
	Total uint8
	RPs   []BootstrapRP
}

// A BootstrapRP is one RP of a BootstrapRange.
type BootstrapRP struct {
	Addr netip.Addr
	// HoldTime is zero to withdraw the RP.
	HoldTime time.Duration
	// Priority is better when lower.
	Priority uint8
}

func (*Bootstrap) isMessage() {}

// Name returns "bootstrap".
func (*Bootstrap) Name() string { return "bootstrap" }

// Marshal implements Message.
func (m *Bootstrap) Marshal() []byte {
	b := pimHeader(typeBootstrap, 0, 64)
	b[1] = flag[uint8](m.NoForward, bootstrapNoForward)
	b = binary.BigEndian.AppendUint16(b, m.FragmentTag)
	b = appendEncoded(append(b, m.HashMaskLength, m.Priority), m.BSR)
	for _, g := range m.Ranges {
		rps := atMost(g.RPs, math.MaxUint8)
		count := uint8(len(rps))
		b = append(appendGroupRange(b, g.Groups), max(g.Total, count), count, 0, 0)
		for _, rp := range rps {
			b = append(appendHoldTime(appendEncoded(b, rp.Addr), rp.HoldTime), rp.Priority, 0)
		}
	}
	return withChecksum(b)
}

func parseBootstrap(r *reader, flags uint8) Message {
	m := &Bootstrap{
		NoForward:   flags&bootstrapNoForward != 0,
		FragmentTag: r.uint16(), HashMaskLength: r.uint8(), Priority: r.uint8(), BSR: r.unicast(),
	}
	if int(m.HashMaskLength) > m.BSR.BitLen() {
		r.fail(ErrMalformed, "hash mask length %d", m.HashMaskLength)
	}
	for len(r.rest) > 0 {
		m.Ranges = append(m.Ranges, r.bootstrapRange(m.BSR))
	}
	return m
}

func (r *reader) bootstrapRange(bsr netip.Addr) BootstrapRange {
	g := BootstrapRange{Groups: r.groupRange(), Total: r.uint8()}
	r.sameFamily(bsr, g.Groups.Prefix.Addr())
	count := r.uint8()
	r.take(2) // reserved
	if count > g.Total {
		r.fail(ErrMalformed, "a fragment has %d of the %d RPs of %s", count, g.Total, g.Groups.Prefix)
	}
	if !r.holds(int(count), rpSize, "RPs") {
		return g
	}
	for range count {
		rp := BootstrapRP{Addr: r.unicast(), HoldTime: r.holdTime(), Priority: r.uint8()}
		r.take(1) // reserved
		r.sameFamily(bsr, rp.Addr)
		g.RPs = append(g.RPs, rp)
	}
	return g
}

// A CandidateRP offers an RP to the bootstrap router (RFC 5059, section 4.2).
type CandidateRP struct {
	// Priority is better when lower.
	Priority uint8
	// HoldTime is zero to withdraw the offer.
	HoldTime time.Duration
	RP       netip.Addr
	// Groups may hold at most 255 ranges. Older routers send none to mean all.
	Groups []GroupRange
}

func (*CandidateRP) isMessage() {}

// Name returns "candidate-rp".
func (*CandidateRP) Name() string { return "candidate-rp" }

// Marshal implements Message.
func (m *CandidateRP) Marshal() []byte {
	groups := atMost(m.Groups, math.MaxUint8)
	b := append(pimHeader(typeCandidateRP, 0, 32), uint8(len(groups)), m.Priority)
	b = appendEncoded(appendHoldTime(b, m.HoldTime), m.RP)
	for _, g := range groups {
		b = appendGroupRange(b, g)
	}
	return withChecksum(b)
}

func parseCandidateRP(r *reader) Message {
	count := int(r.uint8())
	m := &CandidateRP{Priority: r.uint8(), HoldTime: r.holdTime(), RP: r.unicast()}
	if !r.holds(count, maskedPrologue+ipv4Size, "group ranges") {
		return m
	}
	for range count {
		g := r.groupRange()
		r.sameFamily(m.RP, g.Prefix.Addr())
		m.Groups = append(m.Groups, g)
	}
	return m
}
