package autorp

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"time"

	"github.com/phloem-router/phloem/mcast/internal/rpmap"
	"github.com/phloem-router/phloem/mcast/wire"
)

// A message is a header and its RPs, each of which is followed by its ranges:
//
//	header  version (4 bits), type (4 bits), RPs (1 byte), hold time in seconds (2), reserved (4)
//	RP      address (4), PIM version in the low 2 bits (1), ranges (1)
//	range   flags (1), length (1), address (4)
const (
	headerSize, rpSize, rangeSize = 8, 6, 6

	version = 1

	pimVersionMask, pimV1, pimV2 = 0x03, 1, 2

	// Wireshark and FRR know only the first flag, and ignore the second.
	negativeFlag, bidirFlag = 0x01, 0x02

	// MaxRanges is how many can follow one RP. An RP with more is repeated.
	MaxRanges = 255
	// room is the size at which a message is split. An RP's ranges stay together, even if IP has to fragment them.
	room = 1400
)

// A Type is that of a message.
type Type uint8

// The types.
const (
	Announcement Type = 1 // from a candidate to the agents
	Mapping      Type = 2 // from an agent to every router
)

func (t Type) String() string {
	if t == Announcement {
		return "announcement"
	}
	return "mapping"
}

// Group is where messages of the type are sent.
func (t Type) Group() netip.Addr {
	if t == Announcement {
		return netip.AddrFrom4([4]byte{224, 0, 1, 39})
	}
	return netip.AddrFrom4([4]byte{224, 0, 1, 40})
}

// A Message is the payload of one UDP datagram.
type Message struct {
	Type Type
	// HoldTime is zero for ever.
	HoldTime time.Duration
	RPs      []RP
}

// An RP with no Ranges is withdrawn.
type RP struct {
	Addr netip.Addr
	// OnlyV1 marks one that does not speak PIM version 2.
	OnlyV1 bool
	Ranges []Range
}

// A Range has the Mode sparse, bidir, or dense for a negative prefix.
type Range struct {
	Groups netip.Prefix
	Mode   string
}

// Name is that of its counters.
func (m *Message) Name() string { return m.Type.String() }

// Parse ignores reserved bits, and bytes beyond the last RP. Its errors wrap those of the package wire.
func Parse(b []byte) (*Message, error) {
	if len(b) < headerSize {
		return nil, fmt.Errorf("%w: %d bytes", wire.ErrTruncated, len(b))
	}
	m := &Message{Type: Type(b[0] & 0x0f), HoldTime: time.Duration(binary.BigEndian.Uint16(b[2:])) * time.Second}
	if b[0]>>4 != version || m.Type != Announcement && m.Type != Mapping {
		return nil, fmt.Errorf("%w: version %d, type %d", wire.ErrUnsupported, b[0]>>4, b[0]&0x0f)
	}
	count, rest := int(b[1]), b[headerSize:]
	for range count {
		if len(rest) < rpSize || len(rest) < rpSize+rangeSize*int(rest[5]) {
			return nil, fmt.Errorf("%w: %d of %d RPs", wire.ErrTruncated, len(m.RPs), count)
		}
		rp, ranges := RP{Addr: netip.AddrFrom4([4]byte(rest)), OnlyV1: rest[4]&pimVersionMask == pimV1}, int(rest[5])
		for rest = rest[rpSize:]; len(rp.Ranges) < ranges; rest = rest[rangeSize:] {
			groups, err := netip.AddrFrom4([4]byte(rest[2:])).Prefix(int(rest[1]))
			if err != nil {
				return nil, fmt.Errorf("%w: a prefix of %d bits", wire.ErrMalformed, rest[1])
			}
			rp.Ranges = append(rp.Ranges, Range{groups, modeOf(rest[0])})
		}
		m.RPs = append(m.RPs, rp)
	}
	return m, nil
}

func modeOf(flags byte) string {
	switch {
	case flags&negativeFlag != 0:
		return rpmap.Dense
	case flags&bidirFlag != 0:
		return rpmap.Bidir
	}
	return rpmap.Sparse
}

func flagsOf(mode string) byte {
	switch mode {
	case rpmap.Dense:
		return negativeFlag
	case rpmap.Bidir:
		return bidirFlag
	}
	return 0
}

// Marshal takes a message whose counts and hold time fit their fields.
func (m *Message) Marshal() []byte {
	b := binary.BigEndian.AppendUint16([]byte{version<<4 | byte(m.Type), byte(len(m.RPs))}, uint16(m.HoldTime/time.Second))
	b = append(b, 0, 0, 0, 0)
	for _, rp := range m.RPs {
		pim := byte(pimV2)
		if rp.OnlyV1 {
			pim = pimV1
		}
		b = append(append(b, rp.Addr.AsSlice()...), pim, byte(len(rp.Ranges)))
		for _, r := range rp.Ranges {
			b = append(append(b, flagsOf(r.Mode), byte(r.Groups.Bits())), r.Groups.Addr().AsSlice()...)
		}
	}
	return b
}

// pack makes as many messages as some RPs need.
func pack(t Type, hold time.Duration, rps []RP) (messages []*Message) {
	size := room
	for _, rp := range rps {
		needed := rpSize + rangeSize*len(rp.Ranges)
		if size += needed; size > room {
			messages, size = append(messages, &Message{Type: t, HoldTime: hold}), headerSize+needed
		}
		last := messages[len(messages)-1]
		for ; len(rp.Ranges) > MaxRanges; rp.Ranges = rp.Ranges[MaxRanges:] {
			last.RPs = append(last.RPs, RP{Addr: rp.Addr, Ranges: rp.Ranges[:MaxRanges]})
		}
		last.RPs = append(last.RPs, rp)
	}
	return messages
}
