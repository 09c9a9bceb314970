package wire

import (
	"encoding/binary"
	"math"
	"net/netip"
	"slices"
	"time"
)

// The Hello options (RFC 7761, section 4.9.2; RFC 5015, section 3.7.4).
const (
	optionHoldTime     = 1
	optionPruneDelay   = 2
	optionDRPriority   = 19
	optionGenerationID = 20
	optionStateRefresh = 21
	optionBidir        = 22
	optionAddresses    = 24
	optionBFD          = 39 // RFC 9186
	// optionOldAddresses is what IPv6 routers sent before that number was assigned. It is for private use.
	optionOldAddresses = 65001
	// optionUMP is from the range for private use. Others may use the number
	// too, so it counts only with one of these values.
	optionUMP              = 65152
	umpMark, umpRelaysMark = "UMP1", "UMPR"

	trackingBit         = 0x8000
	stateRefreshVersion = 1

	// defaultHoldTime is Default_Hello_Holdtime (RFC 7761, section 4.11).
	defaultHoldTime = 105 * time.Second
)

// A Hello announces a PIM router to its link (RFC 7761, section 4.9.2). A nil
// field is an absent option. ParsePIM skips the options that it does not know.
type Hello struct {
	// HoldTime is zero in a goodbye, and 105 s if the option was absent.
	HoldTime     time.Duration
	PruneDelay   *PruneDelay
	DRPriority   *uint32
	GenerationID *uint32
	// StateRefresh is the interval of a sender that is capable of it (RFC 3973, section 4.7.5.4).
	StateRefresh *time.Duration
	// Bidir says that the sender implements RFC 5015.
	Bidir bool
	// UMP says that the sender implements the UMP draft, in a private option
	// that other routers skip. DraftUMP says it in the draft's own way, by option
	// 19 without a value, for which FRR drops the whole Hello.
	UMP, DraftUMP bool
	// Relays adds to UMP that the sender honours (S,G) Joins for the groups of
	// either bidirectional mode.
	Relays bool
	// Addresses are the sender's secondary ones. They need not be of the
	// packet's own family: FRR lists IPv6 addresses in an IPv4 Hello.
	Addresses []netip.Addr
	Hearing   *Hearing
	// Mappings lists all of the sender's group ranges, or none.
	Mappings []Mapping
	// Networks are masked prefixes of one family that the sender reaches on the link with no PIM router in
	// between. They travel in a private option that other routers skip.
	Networks []netip.Prefix
	// Unreached, in a like option, are the networks of the sender's other links from which it seems to be cut off.
	Unreached []netip.Prefix
	// BFDDiscriminator is that of the multipoint BFD session of which the sender is the head, or zero.
	BFDDiscriminator uint32
	// ECMP, in a private option, says that the sender spreads its trees over paths of equal cost. It
	// is a number by which the sender is known on all its links, or zero.
	ECMP uint32
}

// PruneDelay is the LAN Prune Delay option. Its times travel in milliseconds.
type PruneDelay struct {
	// Tracking is the T bit: the sender can do without Join suppression.
	Tracking    bool
	Propagation time.Duration
	Override    time.Duration
}

func (*Hello) isMessage() {}

// Name returns "hello".
func (*Hello) Name() string { return "hello" }

// Marshal implements Message.
func (m *Hello) Marshal() []byte {
	b := pimHeader(typeHello, 0, 64)
	b = appendHoldTime(appendOption(b, optionHoldTime, 2), m.HoldTime)
	if d := m.PruneDelay; d != nil {
		b = appendOption(b, optionPruneDelay, 4)
		propagation := unitsUp(d.Propagation, time.Millisecond, trackingBit-1)
		b = binary.BigEndian.AppendUint16(b, flag[uint16](d.Tracking, trackingBit)|propagation)
		b = binary.BigEndian.AppendUint16(b, unitsUp(d.Override, time.Millisecond, math.MaxUint16))
	}
	if m.DRPriority != nil {
		b = binary.BigEndian.AppendUint32(appendOption(b, optionDRPriority, 4), *m.DRPriority)
	}
	if m.GenerationID != nil {
		b = binary.BigEndian.AppendUint32(appendOption(b, optionGenerationID, 4), *m.GenerationID)
	}
	if m.StateRefresh != nil {
		b = append(appendOption(b, optionStateRefresh, 4), stateRefreshVersion, refreshSeconds(*m.StateRefresh), 0, 0)
	}
	if m.Bidir {
		b = appendOption(b, optionBidir, 0)
	}
	if m.UMP && m.Relays {
		b = append(appendOption(b, optionUMP, len(umpRelaysMark)), umpRelaysMark...)
	} else if m.UMP {
		b = append(appendOption(b, optionUMP, len(umpMark)), umpMark...)
	}
	if m.DraftUMP {
		b = appendOption(b, optionDRPriority, 0)
	}
	if m.BFDDiscriminator != 0 {
		b = binary.BigEndian.AppendUint32(appendOption(b, optionBFD, 4), m.BFDDiscriminator)
	}
	b = appendHearing(b, m.Hearing)
	b = appendMappings(b, m.Mappings)
	b = appendNetworks(b, optionNetworks, m.Networks)
	b = appendNetworks(b, optionUnreached, m.Unreached)
	b = appendECMP(b, m.ECMP)
	b = appendAddressList(b, m.Addresses, ipv4Size)
	b = appendAddressList(b, m.Addresses, ipv6Size)
	return withChecksum(b)
}

func appendOption(b []byte, kind uint16, length int) []byte {
	return binary.BigEndian.AppendUint16(binary.BigEndian.AppendUint16(b, kind), uint16(length))
}

// appendAddressList lists the addresses of one size, as a list may not mix
// families.
func appendAddressList(b []byte, addrs []netip.Addr, size int) []byte {
	var list []byte
	for _, a := range addrs {
		if addrSize(a) == size && len(list)+unicastPrologue+size <= math.MaxUint16 {
			list = appendEncoded(list, a)
		}
	}
	if len(list) == 0 {
		return b
	}
	return append(appendOption(b, optionAddresses, len(list)), list...)
}

func parseHello(r *reader) Message {
	m, hasOld := &Hello{HoldTime: defaultHoldTime}, false
	for len(r.rest) > 0 {
		kind, length := r.uint16(), int(r.uint16())
		value := reader{rest: r.take(length)}
		if kind == optionBFD && length != 4 { // RFC 9186, section 2
			r.take(len(r.rest))
			break
		}
		if kind == optionAddresses && hasOld { // and so lists the same again
			m.Addresses, hasOld = nil, false
		} else if kind == optionOldAddresses && len(m.Addresses) > 0 {
			continue
		}
		m.readOption(kind, &value)
		hasOld = hasOld || kind == optionOldAddresses
		if value.err != nil || len(value.rest) > 0 {
			r.fail(ErrMalformed, "Hello option %d of length %d", kind, length)
		}
	}
	return m
}

// readOption consumes exactly the value of a well-formed option.
func (m *Hello) readOption(kind uint16, value *reader) {
	switch kind {
	case optionHoldTime:
		m.HoldTime = value.holdTime()
	case optionPruneDelay:
		first, second := value.uint16(), value.uint16()
		m.PruneDelay = &PruneDelay{
			Tracking:    first&trackingBit != 0,
			Propagation: time.Duration(first&^trackingBit) * time.Millisecond,
			Override:    time.Duration(second) * time.Millisecond,
		}
	case optionDRPriority:
		// With no value, 19 is the capability option of the UMP draft, which
		// took the number before DR Priority did.
		if len(value.rest) > 0 {
			m.DRPriority = new(value.uint32())
		} else {
			m.DraftUMP = true
		}
	case optionGenerationID:
		m.GenerationID = new(value.uint32())
	case optionStateRefresh:
		if v := value.rest; len(v) == 4 && v[0] == stateRefreshVersion {
			m.StateRefresh = new(time.Duration(v[1]) * time.Second)
		}
		value.rest = nil
	case optionBidir:
		m.Bidir = true
	case optionBFD:
		m.BFDDiscriminator = value.uint32()
	case optionUMP:
		m.Relays = m.Relays || string(value.rest) == umpRelaysMark
		m.UMP = m.UMP || m.Relays || string(value.rest) == umpMark
		value.rest = nil
	case optionHearing:
		m.Hearing, value.rest = parseHearing(value.rest), nil
	case optionMappings:
		m.Mappings, value.rest = parseMappings(value.rest), nil
	case optionNetworks:
		m.Networks, value.rest = parseNetworks(value.rest), nil
	case optionUnreached:
		m.Unreached, value.rest = parseNetworks(value.rest), nil
	case optionECMP:
		m.ECMP, value.rest = parseECMP(value.rest), nil
	case optionAddresses:
		for len(value.rest) > 0 {
			m.Addresses = append(m.Addresses, value.unicast())
		}
	case optionOldAddresses:
		var list []netip.Addr
		old := reader{rest: value.take(len(value.rest))}
		for len(old.rest) > 0 {
			list = append(list, old.unicast())
		}
		if old.err == nil {
			m.Addresses = append(m.Addresses, slices.DeleteFunc(list, netip.Addr.Is4)...)
		}
	default:
		value.rest = nil
	}
}
