package codec

import (
	"fmt"
	"math"
	"net/netip"
	"slices"
	"time"
)

// A Code is a Forwarding Code.
type Code uint8

// The codes of section 3.2.4.
const (
	NoError Code = iota
	WrongIf
	PruneSent
	PruneRcvd
	Scoped
	NoRoute
	WrongLastHop
	NotForwarding
	ReachedRP
	RPFIf
	NoMulticast
	InfoHidden
	ReachedGW
	UnknownQuery

	FatalError  Code = 0x80
	NoSpace     Code = 0x81
	AdminProhib Code = 0x83
)

var codeNames = map[Code]string{
	NoError: "NO_ERROR", WrongIf: "WRONG_IF", PruneSent: "PRUNE_SENT", PruneRcvd: "PRUNE_RCVD", Scoped: "SCOPED", NoRoute: "NO_ROUTE",
	WrongLastHop: "WRONG_LAST_HOP", NotForwarding: "NOT_FORWARDING", ReachedRP: "REACHED_RP", RPFIf: "RPF_IF", NoMulticast: "NO_MULTICAST",
	InfoHidden: "INFO_HIDDEN", ReachedGW: "REACHED_GW", UnknownQuery: "UNKNOWN_QUERY", FatalError: "FATAL_ERROR", NoSpace: "NO_SPACE",
	AdminProhib: "ADMIN_PROHIB",
}

func (c Code) String() string {
	if name, known := codeNames[c]; known {
		return name
	}
	return fmt.Sprintf("0x%02x", uint8(c))
}

// NoCount stands for one that cannot be reported.
const NoCount = math.MaxUint64

// A Block is one router's Standard Response Block, with the Augmented ones that follow it. An address that is zero
// in the packet is the zero Addr.
type Block struct {
	Arrival Time
	// In, Out and TTL are IPv4's.
	In, Out netip.Addr
	TTL     uint8
	// InID, OutID and Local are IPv6's.
	InID, OutID uint32
	Local       netip.Addr
	Upstream    netip.Addr
	// InPackets and OutPackets are of all groups on the interfaces, and Packets of the source and the group.
	InPackets, OutPackets, Packets uint64
	// Routing and Multicast are the protocols, as the IP Multicast MIB numbers them.
	Routing, Multicast uint16
	// Network is the S bit: Packets is of all sources under Mask.
	Network   bool
	Mask      uint8
	Code      Code
	Augmented []Augmented
}

// GroupState is the Mask of a router that has no state for the source.
func GroupState(ipv6 bool) uint8 {
	if ipv6 {
		return 255
	}
	return 127
}

// Time is the middle 32 bits of an NTP timestamp.
type Time uint32

// TimeOf converts one.
func TimeOf(t time.Time) Time {
	const ntpToUnix = 2_208_988_800 // seconds
	return Time((t.Unix()+ntpToUnix)<<16 + int64(t.Nanosecond())<<16/int64(time.Second))
}

// Since is right for spans of up to 18 hours.
func (t Time) Since(earlier Time) time.Duration { return time.Duration(t-earlier) * time.Second >> 16 }

// Augmented is an Augmented Response Block.
type Augmented struct {
	Type  uint16
	Value []byte
}

const returnedBlocks = 1

// Returned makes the block that counts those which have gone to the client already.
func Returned(count int) Augmented {
	return Augmented{returnedBlocks, network.AppendUint16(nil, uint16(count))}
}

func (b Block) augmented(kind uint16) (value []byte, found bool) {
	if i := slices.IndexFunc(b.Augmented, func(a Augmented) bool { return a.Type == kind }); i >= 0 {
		return b.Augmented[i].Value, true
	}
	return nil, false
}

func blockSize(ipv6 bool) int {
	if ipv6 {
		return 80
	}
	return 52
}

func (r *reader) block() (b Block) {
	r.take(1)
	b.Arrival = Time(r.uint32())
	zero := netip.IPv4Unspecified()
	if r.ipv6 {
		zero = netip.IPv6Unspecified()
		b.InID, b.OutID, b.Local = r.uint32(), r.uint32(), r.addressUnless(zero)
	} else {
		b.In, b.Out = r.addressUnless(zero), r.addressUnless(zero)
	}
	b.Upstream = r.addressUnless(zero)
	b.InPackets, b.OutPackets, b.Packets = r.uint64(), r.uint64(), r.uint64()
	b.Routing, b.Multicast = r.uint16(), r.uint16()
	last := r.take(4)
	if b.Code = Code(last[3]); r.ipv6 {
		b.Network, b.Mask = last[1]&1 != 0, last[2]
	} else {
		b.TTL, b.Network, b.Mask = last[0], last[2]&0x80 != 0, last[2]&0x7f
	}
	return b
}

func (b Block) marshal(ipv6 bool) []byte {
	data, zero := network.AppendUint32([]byte{0}, uint32(b.Arrival)), netip.IPv4Unspecified()
	last := []byte{b.TTL, 0, bit(b.Network)<<7 | b.Mask&0x7f, byte(b.Code)}
	if ipv6 {
		zero, last = netip.IPv6Unspecified(), []byte{0, bit(b.Network), b.Mask, byte(b.Code)}
		data = appendAddress(network.AppendUint32(network.AppendUint32(data, b.InID), b.OutID), b.Local, zero)
	} else {
		data = appendAddress(appendAddress(data, b.In, zero), b.Out, zero)
	}
	data = appendAddress(data, b.Upstream, zero)
	for _, count := range []uint64{b.InPackets, b.OutPackets, b.Packets} {
		data = network.AppendUint64(data, count)
	}
	return append(network.AppendUint16(network.AppendUint16(data, b.Routing), b.Multicast), last...)
}
